# What `cmake --install` puts where, and the .deb that `cpack` makes of it.
include(GNUInstallDirs)
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME main)

install(TARGETS ringcached ringctl ringcache ringcache_static)
install(FILES common/client/ringcache.h TYPE INCLUDE)
file(GLOB protos CONFIGURE_DEPENDS proto/*.proto)
install(FILES ${protos} DESTINATION ${CMAKE_INSTALL_DATADIR}/ringcache/proto)
install(FILES deploy/ringcache.conf deploy/prometheus/alerts.yml
        DESTINATION ${CMAKE_INSTALL_DATADIR}/ringcache)
install(FILES deploy/man/ringcached.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES deploy/man/ringctl.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
install(FILES deploy/systemd/ringcache.service DESTINATION lib/systemd/system)
install(FILES deploy/systemd/ringcache.sysusers DESTINATION lib/sysusers.d RENAME ringcache.conf)

# Its paths are relative, so that it stays right under any --prefix.
foreach(kind lib include)
  string(TOUPPER ${kind}dir name)
  file(RELATIVE_PATH ${kind}dir_from_prefix ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_${name}})
endforeach()
string(REGEX REPLACE "[^/]+" ".." prefix_from_pkgconfig ${libdir_from_prefix}/pkgconfig)
configure_file(deploy/ringcache.pc.in ringcache.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/ringcache.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# Only the package writes to /etc, since dpkg knows to keep an operator's changes.
install(FILES deploy/ringcache.conf DESTINATION /etc/ringcache COMPONENT etc EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_ALL main etc)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_PACKAGE_CONTACT "The ringcache project")
set(CPACK_PACKAGE_DESCRIPTION "Any node answers for any key, and keys are rebalanced as nodes
join, leave and fail.
This package has the server, ringctl, and the C client library.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA deploy/debian/*)
include(CPack)
