# The membership simulator: one test per test_*.c file, and a program that measures scaling.
add_library(rc_sim_membership STATIC world.c scenario.c)
target_link_libraries(rc_sim_membership PUBLIC rc_unit)

foreach(topic joining failures schedules)
  add_executable(sim_membership_${topic} test_${topic}.c)
  target_link_libraries(sim_membership_${topic} rc_sim_membership)
  add_test(NAME sim_membership_${topic} COMMAND sim_membership_${topic})
endforeach()

add_executable(sim_membership_scale scale.c)
target_link_libraries(sim_membership_scale rc_sim_membership)
