# The C headers, and the files by which pkg-config and CMake find libdpasync and libdpasync-sim.
include(CMakePackageConfigHelpers)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/dpasync TYPE INCLUDE)

# The libraries are shared and keep their dependencies to themselves, so users need find no others.
set(cmake_dir ${CMAKE_INSTALL_LIBDIR}/cmake/dpasync)
install(EXPORT dpasync NAMESPACE dpasync:: FILE dpasyncTargets.cmake DESTINATION ${cmake_dir})
write_basic_package_version_file(dpasyncConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_LIST_DIR}/dpasyncConfig.cmake
    ${PROJECT_BINARY_DIR}/dpasyncConfigVersion.cmake DESTINATION ${cmake_dir})

function(install_pkg_config name description requires)
    set(folder ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
    installed_path(to_headers ${folder} ${CMAKE_INSTALL_INCLUDEDIR})
    configure_file(${CMAKE_CURRENT_FUNCTION_LIST_DIR}/library.pc.in ${name}.pc @ONLY)
    install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${folder})
endfunction()
install_pkg_config(dpasync "${PROJECT_DESCRIPTION}" "")
install_pkg_config(dpasync-sim "Simulated arrays for libdpasync" "dpasync = ${PROJECT_VERSION}")
