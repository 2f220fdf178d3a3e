# Each tests/FOLDER/test_*.c is one cmocka program, labelled with its folder. It links the
# libraries' objects, and so can test their private parts.
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

file(GLOB programs CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */test_*.c)
foreach(source IN LISTS programs)
    get_filename_component(folder ${source} DIRECTORY)
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_include_directories(${name} PRIVATE .)
    target_link_libraries(${name} PRIVATE dpasync-objects dpasync-sim-objects PkgConfig::CMOCKA)
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES LABELS ${folder} ENVIRONMENT OMP_WAIT_POLICY=passive)
endforeach()

# The long ones start first, so that no core waits for them at the end.
set_tests_properties(test_room test_conditions PROPERTIES COST 100)
set_tests_properties(test_late_start test_lock test_endurance PROPERTIES COST 10)

# The same loops as narrower CPUs run them.
set(kernels avx2.c limiter.c resampler.c rotator.c tone_fit.c)
list(TRANSFORM kernels PREPEND ${PROJECT_SOURCE_DIR}/lib/core/)
foreach(bits 128 256)
    set(name test_kernels_${bits})
    add_executable(${name} core/test_kernels.c ${kernels})
    target_include_directories(${name} PRIVATE . ../lib)
    target_compile_definitions(${name} PRIVATE DPASYNC_VECTOR_BITS=${bits})
    target_compile_options(${name} PRIVATE $<TARGET_PROPERTY:dpasync-objects,COMPILE_OPTIONS>)
    target_link_libraries(${name} PRIVATE dpasync PkgConfig::CMOCKA)
    set_target_properties(${name} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
    add_test(NAME ${name} COMMAND ${name})
    add_test(NAME ${name}_gives_the_same_bits COMMAND sh -c
        [[widest=$("$0" | grep ^digest) && "$1" | grep -x "$widest"]]
        $<TARGET_FILE:test_kernels> $<TARGET_FILE:${name}>)
endforeach()

# Each public header compiles alone, and all of them together.
file(GLOB_RECURSE headers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/include/dpasync/*.h)
set(compile ${CMAKE_C_COMPILER} -std=c11 -Wall -Werror -fsyntax-only
    -I${PROJECT_SOURCE_DIR}/include -x c)
add_test(NAME headers_alone COMMAND ${compile} ${headers})
list(TRANSFORM headers PREPEND --include=)
add_test(NAME headers_together COMMAND ${compile} ${headers} /dev/null)

add_subdirectory(fuzz)
