// Fuzzes memcached's binary protocol.
#include "server/protocol/memcached/memcached.h"
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_memcached_binary)
