# Each fuzz_*.c is a libFuzzer program, for ./dev fuzz. Other builds only compile it.
option(DPASYNC_FUZZ "Link the fuzzers (needs Clang)" OFF)

file(GLOB fuzzers CONFIGURE_DEPENDS fuzz_*.c)
foreach(source IN LISTS fuzzers)
    get_filename_component(name ${source} NAME_WE)
    if(DPASYNC_FUZZ)
        add_executable(${name} ${source})
        target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    else()
        add_library(${name} OBJECT ${source})
    endif()
    target_link_libraries(${name} PRIVATE dpasync)
endforeach()
