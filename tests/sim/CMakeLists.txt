# The simulators.
add_subdirectory(membership)
add_subdirectory(cluster)
