find_package(OpenMP REQUIRED COMPONENTS C)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(dpasync-sim SHARED ${sources})
target_link_libraries(dpasync-sim PUBLIC dpasync PRIVATE OpenMP::OpenMP_C)
target_compile_options(dpasync-sim PRIVATE -fno-math-errno -fno-semantic-interposition)
set_target_properties(dpasync-sim PROPERTIES EXPORT_NAME sim)
install_library(dpasync-sim EXPORT dpasync)
