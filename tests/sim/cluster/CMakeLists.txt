file(GLOB sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/(main|scale)\\.c$")
add_library(sim_cluster_parts STATIC ${sources})
target_link_libraries(sim_cluster_parts PUBLIC rc_server)

add_executable(sim_cluster main.c)
target_link_libraries(sim_cluster sim_cluster_parts)

add_executable(sim_cluster_scale scale.c)
target_link_libraries(sim_cluster_scale sim_cluster_parts)

if(RINGCACHE_SANITIZE)
  add_test(NAME sim_cluster COMMAND sim_cluster --count 60)
else()
  add_test(NAME sim_cluster COMMAND sim_cluster --count 500)
  add_test(NAME sim_cluster_replay COMMAND sim_cluster --count 20 --replay)
  add_test(NAME sim_cluster_scale COMMAND sim_cluster_scale 7)
  foreach(safeguard fencing pause-check merge)
    add_test(NAME sim_cluster_without_${safeguard}
             COMMAND sim_cluster --count 500 --without ${safeguard})
  endforeach()
endif()
