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

# Each bindings/NAME.cc is the module _NAME. Those named blocks* also link GNU Radio.
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
foreach(source IN LISTS bindings)
    get_filename_component(name ${source} NAME_WE)
    pybind11_add_module(_${name} NO_EXTRAS ${source})
    target_include_directories(_${name} PRIVATE ${PROJECT_SOURCE_DIR}/lib)
    target_link_libraries(_${name} PRIVATE dpasync-sim)
    if(name MATCHES "^blocks")
        target_link_libraries(_${name} PRIVATE gnuradio-dpasync)
    endif()
    if(name STREQUAL "blocks_radio")
        target_link_libraries(_${name} PRIVATE dpasync-virtual-air)
    endif()
    if(name STREQUAL "blocks_uhd")
        target_link_libraries(_${name} PRIVATE PkgConfig::GNURADIO_UHD)
    endif()
    # Glue has no hot loops, and compiles in half the time.
    target_compile_options(_${name} PRIVATE -O1)
    set_target_properties(_${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package_dir})
    install_binary(_${name} ${installed_package_dir})
endforeach()
