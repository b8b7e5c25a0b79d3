// Fuzzes memcached's binary protocol.
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_memcached_binary)
