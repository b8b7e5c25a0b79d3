// Fuzzes the native protocol's parser, and what its commands do.
#include "server/protocol/native/native.h"
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_native)
