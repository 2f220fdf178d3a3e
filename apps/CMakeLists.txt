configure_file(dpasync-env.in ${PROJECT_BINARY_DIR}/bin/dpasync-env @ONLY)
configure_file(dpasync.in ${PROJECT_BINARY_DIR}/bin/dpasync @ONLY)

if(DPASYNC_TESTS)
    pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
    pybind11_add_module(dpasync_instruments NO_EXTRAS bench/instruments.cc)
    target_link_libraries(dpasync_instruments PRIVATE gnuradio-dpasync PkgConfig::FFTW)
    target_compile_options(dpasync_instruments PRIVATE -O1)
    set_target_properties(dpasync_instruments PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/python)
endif()
