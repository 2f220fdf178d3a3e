# The launchers find everything from where they stand, in the build tree and once installed.
function(write_launchers folder to_python to_package to_grc_blocks to_uhd_modules)
    configure_file(dpasync.in ${folder}/bin/dpasync @ONLY)
    configure_file(dpasync-env.in ${folder}/bin/dpasync-env @ONLY)
    configure_file(gnuradio_first.py.in ${folder}/python/gnuradio/__init__.py @ONLY)
endfunction()

file(RELATIVE_PATH to_grc_blocks ${PROJECT_BINARY_DIR}/bin ${PROJECT_SOURCE_DIR}/grc)
write_launchers(${PROJECT_BINARY_DIR} ../python . ${to_grc_blocks} ../lib/uhd/modules)

set(staged ${CMAKE_CURRENT_BINARY_DIR}/installed)
installed_path(to_python ${CMAKE_INSTALL_BINDIR} ${data_dir}/python)
installed_path(to_package ${data_dir}/python/gnuradio ${python_dir}/gnuradio)
installed_path(to_grc_blocks ${CMAKE_INSTALL_BINDIR} ${grc_blocks_dir})
installed_path(to_uhd_modules ${CMAKE_INSTALL_BINDIR} ${uhd_modules_dir})
write_launchers(${staged} ${to_python} ${to_package} ${to_grc_blocks} ${to_uhd_modules})
install(PROGRAMS ${staged}/bin/dpasync ${staged}/bin/dpasync-env TYPE BIN)
install(DIRECTORY ${staged}/python DESTINATION ${data_dir})

# Examples leave behind what GRC generates beside them, and what they record.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples DESTINATION ${data_dir}
    REGEX "/examples/([^/]*\\.py|iq|__pycache__|c/build|methods/[^/]*\\.so)$" EXCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/deploy DESTINATION ${data_dir} OPTIONAL)
file(GLOB units CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/deploy/*.service)
install(FILES ${units} DESTINATION lib/systemd/system)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CITATION.cff TYPE DOC)

if(DPASYNC_TESTS)
    pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
    pybind11_add_module(dpasync_instruments NO_EXTRAS bench/instruments.cc)
    target_link_libraries(dpasync_instruments PRIVATE gnuradio-dpasync PkgConfig::FFTW)
    target_compile_options(dpasync_instruments PRIVATE -O1)
    add_library(dpasync_meter MODULE bench/meter.c)
    target_link_libraries(dpasync_meter PRIVATE dpasync ${CMAKE_DL_LIBS})
    set_target_properties(dpasync_instruments dpasync_meter PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/python)
endif()
