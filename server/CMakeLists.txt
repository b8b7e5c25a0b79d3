# Everything but main() is a library, so that tests link the production code.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/server/main\\.c$")
add_library(rc_server STATIC ${sources})
target_link_libraries(rc_server PUBLIC rc_common PkgConfig::EVENT PkgConfig::OPENSSL
                                       PkgConfig::URING PkgConfig::LUA m)

# The dashboard is compiled in.
set(dashboard ${CMAKE_CURRENT_SOURCE_DIR}/admin/dashboard)
file(GLOB pages CONFIGURE_DEPENDS ${dashboard}/*)
add_custom_command(
  OUTPUT assets.c
  COMMAND ${CMAKE_COMMAND} -DFOLDER=${dashboard} -DOUTPUT=assets.c
          -P ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
  DEPENDS ${pages} ${PROJECT_SOURCE_DIR}/cmake/embed.cmake)
target_sources(rc_server PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/assets.c)

add_executable(ringcached main.c)
target_link_libraries(ringcached rc_server)
