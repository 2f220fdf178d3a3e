# Where things are installed, the functions that put them there, and the uninstall target.
include(GNUInstallDirs)
set(data_dir ${CMAKE_INSTALL_DATADIR}/dpasync)
set(grc_blocks_dir ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
set(uhd_modules_dir ${CMAKE_INSTALL_LIBDIR}/uhd/modules)

# The path from one installed folder to another. Each is absolute, or relative to the prefix.
function(installed_path result from to)
    get_filename_component(from ${from} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    get_filename_component(to ${to} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH path ${from} ${to})
    string(REGEX REPLACE "/$" "" path "${path}")
    if(NOT path)
        set(path .)
    endif()
    set(${result} ${path} PARENT_SCOPE)
endfunction()

# install_binary(TARGET FOLDER [OPTION OF install(TARGETS)...])
# It finds our libraries from where it stands, so it needs neither ldconfig nor LD_LIBRARY_PATH.
function(install_binary target folder)
    if(NOT CMAKE_INSTALL_PREFIX STREQUAL "/usr")
        installed_path(to_libraries ${folder} ${CMAKE_INSTALL_LIBDIR})
        set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH $ORIGIN/${to_libraries})
        set_property(TARGET ${target} PROPERTY INSTALL_RPATH_USE_LINK_PATH ON)
    endif()
    install(TARGETS ${target} ${ARGN} DESTINATION ${folder})
endfunction()

# Before 1.0 a minor version may change a public struct, so it is part of the SONAME.
function(install_library target)
    set_target_properties(${target} PROPERTIES
        VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
    install_binary(${target} ${CMAKE_INSTALL_LIBDIR} ${ARGN})
endfunction()

install(FILES ${PROJECT_SOURCE_DIR}/LICENSE TYPE DOC)

add_custom_target(uninstall VERBATIM
    COMMAND ${CMAKE_COMMAND} -Dmanifest=${PROJECT_BINARY_DIR}/install_manifest.txt
        -P ${CMAKE_CURRENT_LIST_DIR}/uninstall.cmake)
