pkg_check_modules(CORE_DEPENDENCIES REQUIRED IMPORTED_TARGET volk fftw3f libsodium)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(dpasync SHARED ${sources})
target_include_directories(dpasync PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(dpasync PRIVATE PkgConfig::CORE_DEPENDENCIES PUBLIC m)
# No flag changes a result: they let sqrt and rint be inlined, and our functions be called directly.
target_compile_options(dpasync PRIVATE
    -fno-math-errno -fno-trapping-math -fno-semantic-interposition -fopenmp-simd)
install_library(dpasync EXPORT dpasync)
