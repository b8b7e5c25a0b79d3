# The simulators.
add_subdirectory(membership)
