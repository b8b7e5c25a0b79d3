pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)
pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
# A password file must read here exactly as it does on a node, and import must check certificates
# as the library does, which keeps that code to itself.
add_executable(ringctl ${sources} ${PROJECT_SOURCE_DIR}/server/config/file.c
               ${PROJECT_SOURCE_DIR}/common/client/tls.c)
target_link_libraries(ringctl PRIVATE ringcache_static rc_common PkgConfig::CJSON
                      PkgConfig::HIREDIS)
