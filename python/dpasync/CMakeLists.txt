# The build tree holds gnuradio.dpasync as links to the source, beside the compiled modules.
set(package_dir ${PROJECT_BINARY_DIR}/python/gnuradio/dpasync)
file(MAKE_DIRECTORY ${package_dir})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} [a-z]* __*.py)
list(REMOVE_ITEM entries bindings)
foreach(entry IN LISTS entries)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${package_dir}/${entry} SYMBOLIC)
endforeach()
file(CONFIGURE OUTPUT ${package_dir}/_version.py CONTENT "__version__ = \"@PROJECT_VERSION@\"\n")
file(CONFIGURE OUTPUT ${package_dir}/_paths.py
    CONTENT "EXAMPLES = \"@PROJECT_SOURCE_DIR@/examples\"\n")

set(installed_package_dir ${python_dir}/gnuradio/dpasync)
installed_path(examples ${installed_package_dir} ${data_dir}/examples)
file(CONFIGURE OUTPUT _paths.py CONTENT "EXAMPLES = \"@examples@\"\n")
install(DIRECTORY ./ DESTINATION ${installed_package_dir} FILES_MATCHING PATTERN *.py
    PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
install(FILES ${package_dir}/_version.py ${CMAKE_CURRENT_BINARY_DIR}/_paths.py
    DESTINATION ${installed_package_dir})

pkg_check_modules(GNURADIO_UHD REQUIRED IMPORTED_TARGET gnuradio-uhd uhd)

# Each bindings/NAME.cc is the module _NAME. Modules that need the same libraries share one file,
# so that pybind11 is compiled once for them all, and the others' names are links to it.
function(extension target)
    pybind11_add_module(${target} NO_EXTRAS ${ARGN})
    target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/lib)
    target_link_libraries(${target} PRIVATE dpasync-sim)
    target_compile_options(${target} PRIVATE -O1) # glue has no hot loops
    set_target_properties(${target} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package_dir})
    install_binary(${target} ${installed_package_dir})

    get_target_property(suffix ${target} SUFFIX)
    foreach(source IN LISTS ARGN)
        get_filename_component(name ${source} NAME_WE)
        if(NOT _${name} STREQUAL target)
            file(CREATE_LINK ${target}${suffix} ${package_dir}/_${name}${suffix} SYMBOLIC)
            install(FILES ${package_dir}/_${name}${suffix} DESTINATION ${installed_package_dir})
        endif()
    endforeach()
endfunction()

file(GLOB plain CONFIGURE_DEPENDS bindings/*.cc)
set(with_gnuradio ${plain})
list(FILTER plain EXCLUDE REGEX "/blocks[^/]*$")
list(FILTER with_gnuradio INCLUDE REGEX "/blocks[^/]*$")
list(FILTER with_gnuradio EXCLUDE REGEX "/blocks_uhd.cc$")

extension(_core ${plain})
extension(_blocks ${with_gnuradio})
target_link_libraries(_blocks PRIVATE gnuradio-dpasync dpasync-virtual-air)
extension(_blocks_uhd bindings/blocks_uhd.cc)
target_link_libraries(_blocks_uhd PRIVATE gnuradio-dpasync PkgConfig::GNURADIO_UHD)
