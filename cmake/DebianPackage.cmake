# `cpack` makes one .deb of all that `make install` installs, at the configured prefix.
set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_PACKAGING_INSTALL_PREFIX ${CMAKE_INSTALL_PREFIX})
set(CPACK_PACKAGE_CONTACT "The gr-dpasync developers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "GNU Radio blocks, the dpasync command, the C library and a virtual USRP for UHD.")
# Packed as a component, it leaves alone the install_manifest.txt that uninstall reads.
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)

# dpkg-shlibdeps finds the libraries. The Python packages are those that ./dev build installs.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(package_list ${PROJECT_SOURCE_DIR}/scripts/packages.txt)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${package_list})
file(STRINGS ${package_list} depends REGEX "^(python3|gir1.2)-.* build$")
list(TRANSFORM depends REPLACE " build$" "")
list(REMOVE_ITEM depends python3-dev)
execute_process(COMMAND ${DPASYNC_PYTHON} -c "import sys; print(sys.version_info.minor, end='')"
    OUTPUT_VARIABLE minor)
math(EXPR next_minor "${minor} + 1")
list(APPEND depends "python3 (>= 3.${minor}~)" "python3 (<< 3.${next_minor})"
    "gnuradio (>= ${Gnuradio_VERSION})")
list(JOIN depends ", " CPACK_DEBIAN_PACKAGE_DEPENDS)

set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/*)
include(CPack)
