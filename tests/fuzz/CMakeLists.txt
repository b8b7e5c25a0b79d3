# One libFuzzer program for each fuzz_NAME.c, whose seeds are in corpus/NAME/. They need clang:
#   CC=clang cmake -S . -B build-fuzz -DRINGCACHE_TESTS=ON -DRINGCACHE_FUZZ=ON
#   cmake --build build-fuzz --target fuzzers
#   ctest --test-dir build-fuzz -L fuzz      # a short run of each, with a fixed seed
# For a long run, give a program -max_total_time=600, an empty folder, and then its seeds' folder.
# Other builds only compile the targets, so that they do not rot.
set(RINGCACHE_FUZZ_RUNS 2000 CACHE STRING "Inputs that each fuzzer tries under ctest")
file(GLOB targets CONFIGURE_DEPENDS fuzz_*.c)
file(GLOB support CONFIGURE_DEPENDS *.c)
list(FILTER support EXCLUDE REGEX "/fuzz_[^/]*$")

add_library(rc_fuzz STATIC ${support})
target_link_libraries(rc_fuzz PUBLIC rc_unit)
add_custom_target(fuzzers)
foreach(source ${targets})
  get_filename_component(target ${source} NAME_WE)
  if(RINGCACHE_FUZZ)
    string(REGEX REPLACE "^fuzz_" "" name ${target})
    file(GLOB seeds ${CMAKE_CURRENT_SOURCE_DIR}/corpus/${name})
    set(found ${CMAKE_CURRENT_BINARY_DIR}/${name})
    file(MAKE_DIRECTORY ${found})
    add_executable(${target} ${source})
    target_link_options(${target} PRIVATE -fsanitize=fuzzer)
    add_test(NAME ${target}
             COMMAND ${target} -seed=1 -runs=${RINGCACHE_FUZZ_RUNS} -max_total_time=10 -timeout=60
                     -max_len=4096 ${found} ${seeds})
    set_tests_properties(${target} PROPERTIES LABELS fuzz)
  else()
    add_library(${target} OBJECT ${source})
  endif()
  target_link_libraries(${target} rc_fuzz)
  add_dependencies(fuzzers ${target})
endforeach()
