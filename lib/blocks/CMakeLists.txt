pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET libsodium)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(gnuradio-dpasync SHARED ${sources})
target_link_libraries(gnuradio-dpasync PUBLIC dpasync-sim gnuradio::gnuradio-runtime)
target_link_libraries(gnuradio-dpasync PRIVATE PkgConfig::SODIUM)
set_target_properties(gnuradio-dpasync PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION 0 CXX_VISIBILITY_PRESET hidden)
