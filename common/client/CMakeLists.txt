# libringcache. It has its own copy of what it needs from common/, and exports only ringcache_*.
file(GLOB sources CONFIGURE_DEPENDS *.c)
set(messages ${PROJECT_BINARY_DIR}/proto/client.pb-c.c)
set_source_files_properties(${messages} PROPERTIES GENERATED ON)
add_library(rc_client_objects OBJECT ${sources} ../buf.c ../ring_slot.c ../text.c ../log.c
            ../util.c ${messages})
add_dependencies(rc_client_objects rc_proto)
set_target_properties(rc_client_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
                      C_VISIBILITY_PRESET hidden INTERPROCEDURAL_OPTIMIZATION OFF)
target_include_directories(rc_client_objects SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/proto)
target_link_libraries(rc_client_objects PUBLIC PkgConfig::PROTOBUF_C PkgConfig::OPENSSL)

add_library(ringcache SHARED)
target_link_libraries(ringcache PRIVATE rc_client_objects)
set_target_properties(ringcache PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
if(NOT RINGCACHE_SANITIZE)
  target_link_options(ringcache PRIVATE LINKER:--no-undefined)
endif()

# An archive ignores visibility, so its objects are merged into one, whose inner names become local.
set(merged ${CMAKE_CURRENT_BINARY_DIR}/ringcache.o)
add_custom_command(
  OUTPUT ${merged}
  COMMAND ${CMAKE_LINKER} -r -o ${merged} $<TARGET_OBJECTS:rc_client_objects>
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${merged}
  DEPENDS rc_client_objects $<TARGET_OBJECTS:rc_client_objects>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(ringcache_static STATIC ${merged})
target_link_libraries(ringcache_static PUBLIC PkgConfig::PROTOBUF_C PkgConfig::OPENSSL)
set_target_properties(ringcache_static PROPERTIES OUTPUT_NAME ringcache LINKER_LANGUAGE C
                      ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
