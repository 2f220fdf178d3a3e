find_package(Boost REQUIRED COMPONENTS chrono thread)
pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET libsodium)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(gnuradio-dpasync SHARED ${sources})
target_link_libraries(gnuradio-dpasync PUBLIC dpasync-sim gnuradio::gnuradio-runtime)
target_link_libraries(gnuradio-dpasync PRIVATE PkgConfig::SODIUM Boost::chrono Boost::thread)
target_link_options(gnuradio-dpasync PRIVATE LINKER:--no-undefined)
set_target_properties(gnuradio-dpasync PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION 0 CXX_VISIBILITY_PRESET hidden)
