cmake_minimum_required(VERSION 3.18)
file(STRINGS RELEASE version REGEX "^version = ")
string(REPLACE "version = " "" version "${version}")
project(ringcache VERSION ${version} LANGUAGES C
        DESCRIPTION "A replicated in-memory cache cluster for Redis and memcached clients")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS RELEASE)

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
