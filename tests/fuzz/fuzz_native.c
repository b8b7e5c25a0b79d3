// Fuzzes the native protocol's parser, and what its commands do.
#include "tests/fuzz/harness.h"

FUZZ_PROTOCOL(protocol_native)
