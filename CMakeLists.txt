cmake_minimum_required(VERSION 3.18)
project(ringcache VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "An in-memory cache cluster that never returns a stale value")

option(RINGCACHE_TESTS "Build the tests, the simulator and the benchmarks" OFF)
option(RINGCACHE_FUZZ "With the tests and clang: build the fuzzers, under ASan and UBSan" OFF)
option(RINGCACHE_WERROR "Treat warnings as errors" OFF)
set(RINGCACHE_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)

add_subdirectory(proto)
add_subdirectory(common)
add_subdirectory(server)
add_subdirectory(deploy/ringctl)
include(cmake/install.cmake)
if(RINGCACHE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
