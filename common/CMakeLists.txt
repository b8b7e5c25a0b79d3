file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(rc_common STATIC ${sources})
set_target_properties(rc_common PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_link_libraries(rc_common PUBLIC rc_proto PkgConfig::XXHASH Threads::Threads m)

add_subdirectory(client)
