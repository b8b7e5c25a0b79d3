# Generates C from every .proto file here, into the build folder.
file(GLOB protos CONFIGURE_DEPENDS *.proto)
foreach(proto ${protos})
  get_filename_component(name ${proto} NAME_WE)
  set(stem ${CMAKE_CURRENT_BINARY_DIR}/${name}.pb-c)
  add_custom_command(
    OUTPUT ${stem}.c ${stem}.h
    COMMAND ${PROTOC_C} -I${CMAKE_CURRENT_SOURCE_DIR} --c_out=${CMAKE_CURRENT_BINARY_DIR} ${proto}
    DEPENDS ${protos})
  list(APPEND generated ${stem}.c)
endforeach()

add_library(rc_proto STATIC ${generated})
set_target_properties(rc_proto PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(rc_proto SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(rc_proto PUBLIC PkgConfig::PROTOBUF_C)
