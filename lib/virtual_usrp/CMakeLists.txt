find_package(Threads REQUIRED)
pkg_check_modules(UHD_LIBRARY REQUIRED IMPORTED_TARGET uhd)

# The radios and their air know nothing of UHD, so that an observer can link them alone.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
list(FILTER sources EXCLUDE REGEX "/uhd_[^/]*$")
add_library(dpasync-virtual-air SHARED ${sources})
target_link_libraries(dpasync-virtual-air PUBLIC dpasync-sim PRIVATE Threads::Threads rt)
install_library(dpasync-virtual-air LIBRARY NAMELINK_SKIP)

# UHD loads every file in a folder of modules, so this one has a folder to itself.
add_library(dpasync-virtual-usrp MODULE uhd_device.cc)
target_link_libraries(dpasync-virtual-usrp PRIVATE dpasync-virtual-air PkgConfig::UHD_LIBRARY)
target_compile_options(dpasync-virtual-usrp PRIVATE -O1)
set_target_properties(dpasync-virtual-usrp PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/uhd/modules)
install_binary(dpasync-virtual-usrp ${uhd_modules_dir})
