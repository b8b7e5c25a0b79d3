// Fuzzes RESP: arrays, inline commands, transactions and the commands behind them.
#include "server/protocol/resp/resp.h"
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_resp)
