pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
# A password file must read here exactly as it does on a node.
add_executable(ringctl ${sources} ${PROJECT_SOURCE_DIR}/server/config/file.c)
target_link_libraries(ringctl PRIVATE ringcache_static rc_common PkgConfig::CJSON)
