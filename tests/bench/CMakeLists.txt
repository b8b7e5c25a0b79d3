# The benchmarks' programs. tests/bench/run drives them.
add_library(rc_workload STATIC workload.c)
target_link_libraries(rc_workload PUBLIC rc_common m)

file(GLOB load_sources CONFIGURE_DEPENDS load/*.c)
add_executable(bench_load ${load_sources})
target_link_libraries(bench_load rc_workload)

add_executable(bench_workers workers.c)
target_link_libraries(bench_workers rc_workload rc_server)

add_executable(bench_copies copies.c)
target_link_libraries(bench_copies rc_workload rc_server)
