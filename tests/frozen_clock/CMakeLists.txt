# The library that tests/integration/harness/faults.py preloads, to stop a node's clocks.
add_library(frozen_clock MODULE frozen_clock.c)
set_target_properties(frozen_clock PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
