# The program through which tests/integration/test_library*.py use the shared library.
add_executable(library_driver driver.c)
target_link_libraries(library_driver ringcache)
add_dependencies(library_driver ringcache_static)
