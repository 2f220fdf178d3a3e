# The two C libraries. The top-level file adds the C++ folders, which need GNU Radio.
pkg_check_modules(CORE_DEPENDENCIES REQUIRED IMPORTED_TARGET volk fftw3f libsodium)
find_package(OpenMP REQUIRED COMPONENTS C)

# They export the functions that a public header declares, and nothing else.
file(GLOB_RECURSE headers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/include/dpasync/*.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${headers})
foreach(header IN LISTS headers)
    file(READ ${header} text)
    string(REGEX MATCHALL "dpa_[a-z0-9_]+\\(" calls "${text}")
    list(APPEND declared ${calls})
endforeach()
string(REPLACE "(" "" declared "${declared}")
set(exports ${CMAKE_CURRENT_BINARY_DIR}/exports.map)
file(CONFIGURE OUTPUT ${exports} CONTENT "{ global: @declared@; local: *; };\n")

# GCC clears and copies small arrays with `rep`, which takes longer to start than libc to finish.
include(CheckCCompilerFlag)
check_c_compiler_flag(-mstringop-strategy=libcall DPASYNC_HAS_STRINGOP_STRATEGY)
if(DPASYNC_HAS_STRINGOP_STRATEGY)
    add_compile_options(-mstringop-strategy=libcall)
endif()

# c_library(NAME GLOB...) makes NAME from NAME-objects, which the tests link too.
function(c_library name)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${ARGN})
    add_library(${name}-objects OBJECT ${sources})
    set_target_properties(${name}-objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_include_directories(${name}-objects PUBLIC . ../include)
    # No flag changes a result: they let sqrt be inlined, and our functions be called directly.
    target_compile_options(${name}-objects PRIVATE -fno-math-errno -fno-semantic-interposition)
    add_library(${name} SHARED $<TARGET_OBJECTS:${name}-objects>)
    target_link_options(${name} PRIVATE LINKER:--version-script=${exports})
    set_target_properties(${name} PROPERTIES LINK_DEPENDS ${exports})
    install_library(${name} EXPORT dpasync)
endfunction()

c_library(dpasync core/*.c analysis/*.c)
target_compile_options(dpasync-objects PRIVATE -fno-trapping-math -fopenmp-simd)
target_link_libraries(dpasync-objects PUBLIC PkgConfig::CORE_DEPENDENCIES m)
target_link_libraries(dpasync PRIVATE PkgConfig::CORE_DEPENDENCIES PUBLIC m)
target_include_directories(dpasync PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

c_library(dpasync-sim sim/*.c)
target_link_libraries(dpasync-sim-objects PUBLIC OpenMP::OpenMP_C)
target_link_libraries(dpasync-sim PUBLIC dpasync PRIVATE OpenMP::OpenMP_C)
set_target_properties(dpasync-sim PROPERTIES EXPORT_NAME sim)
