file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(sim_cluster ${sources})
target_link_libraries(sim_cluster rc_server)

if(RINGCACHE_SANITIZE)
  add_test(NAME sim_cluster COMMAND sim_cluster --count 60)
else()
  add_test(NAME sim_cluster COMMAND sim_cluster --count 500)
  add_test(NAME sim_cluster_replay COMMAND sim_cluster --count 20 --replay)
  foreach(safeguard fencing pause-check merge)
    add_test(NAME sim_cluster_without_${safeguard}
             COMMAND sim_cluster --count 500 --without ${safeguard})
  endforeach()
endif()
