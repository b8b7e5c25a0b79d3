// Fuzzes memcached's text protocol, with its meta commands.
#include "server/protocol/memcached/memcached.h"
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_memcached_text)
