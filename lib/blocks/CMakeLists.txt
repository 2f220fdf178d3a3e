find_package(Boost REQUIRED COMPONENTS chrono thread)
pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET libsodium)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(gnuradio-dpasync SHARED ${sources})
target_link_libraries(gnuradio-dpasync PUBLIC dpasync-sim gnuradio::gnuradio-runtime)
target_link_libraries(gnuradio-dpasync PRIVATE PkgConfig::SODIUM Boost::chrono Boost::thread)
target_compile_options(gnuradio-dpasync PRIVATE -O1) # the loops over samples are in the C library
target_link_options(gnuradio-dpasync PRIVATE LINKER:--no-undefined)
set_target_properties(gnuradio-dpasync PROPERTIES CXX_VISIBILITY_PRESET hidden)
install_library(gnuradio-dpasync)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/gnuradio TYPE INCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc/ DESTINATION ${grc_blocks_dir}
    FILES_MATCHING PATTERN *.yml)
