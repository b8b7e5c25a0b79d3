# Everything but main() is a library, so that tests link the production code.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/server/main\\.c$")
add_library(rc_server STATIC ${sources})
target_link_libraries(rc_server PUBLIC rc_common PkgConfig::EVENT PkgConfig::OPENSSL)
