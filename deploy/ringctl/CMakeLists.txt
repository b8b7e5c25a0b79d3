pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_executable(ringctl ${sources})
target_link_libraries(ringctl PRIVATE rc_client rc_common PkgConfig::CJSON)
