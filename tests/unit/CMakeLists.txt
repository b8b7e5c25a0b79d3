# One program per test_*.c file: tests/unit/store/test_ttl.c becomes unit_store_ttl.
# Any other C file here is support code that all of them may use.
pkg_check_modules(CUNIT REQUIRED IMPORTED_TARGET cunit)
file(GLOB_RECURSE support CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.c)
set(tests ${support})
list(FILTER tests INCLUDE REGEX "(^|/)test_[^/]*$")
list(FILTER support EXCLUDE REGEX "(^|/)test_[^/]*$")

add_library(rc_unit STATIC ${support})
target_link_libraries(rc_unit PUBLIC rc_server PkgConfig::CUNIT)
add_custom_target(thread_tests)
foreach(source ${tests})
  string(REGEX REPLACE "test_([^/]*)\\.c$" "\\1" name ${source})
  string(REPLACE "/" "_" name unit_${name})
  add_executable(${name} ${source})
  target_link_libraries(${name} rc_unit)
  add_test(NAME ${name} COMMAND ${name})
  # ThreadSanitizer runs only the tests that start threads.
  file(STRINGS ${source} threaded REGEX "pthread_create")
  if(threaded)
    set_tests_properties(${name} PROPERTIES LABELS threads)
    add_dependencies(thread_tests ${name})
  endif()
endforeach()
# ringctl is no library, so the test of its checker takes the sources.
target_sources(unit_chaos_checker PRIVATE ${PROJECT_SOURCE_DIR}/deploy/ringctl/chaos/checker.c
                                          ${PROJECT_SOURCE_DIR}/deploy/ringctl/chaos/history.c)
