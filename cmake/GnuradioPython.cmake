# Finds the Python that GNU Radio was built for. A pyenv or venv one often comes first on PATH and
# cannot import it, so look beside GNU Radio's own programs first.
find_program(GNURADIO_CONFIG_INFO gnuradio-config-info REQUIRED)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --prefix
    OUTPUT_VARIABLE gnuradio_prefix OUTPUT_STRIP_TRAILING_WHITESPACE)
find_program(DPASYNC_PYTHON python3 HINTS ${gnuradio_prefix}/bin REQUIRED)
execute_process(COMMAND ${DPASYNC_PYTHON} -c "import gnuradio.gr"
    RESULT_VARIABLE import_failed ERROR_QUIET)
if(import_failed)
    message(FATAL_ERROR "${DPASYNC_PYTHON} cannot import gnuradio. "
        "Name the Python that GNU Radio was built for with -DDPASYNC_PYTHON=...")
endif()

# Where gnuradio/dpasync goes: the folder under the prefix that this Python searches, if any.
# GR_PYTHON_DIR overrides that, as in other modules. GNU Radio's own package sets it below.
set(python_dir "${GR_PYTHON_DIR}")
if(NOT python_dir)
    execute_process(
        COMMAND ${DPASYNC_PYTHON} ${CMAKE_CURRENT_LIST_DIR}/python_dir.py ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE python_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

set(PYTHON_EXECUTABLE ${DPASYNC_PYTHON})
find_package(pybind11 REQUIRED)
find_package(Gnuradio 3.10 REQUIRED)

# pybind11 shares types only between modules with the same compiler tags. conda-forge builds GNU
# Radio without them; unless we do too, no block can derive from gr::block.
file(STRINGS ${Gnuradio_DIR}/GrPybind.cmake drops_tags REGEX "PYBIND11_BUILD_ABI=\"\"")
if(drops_tags)
    set_property(TARGET pybind11::module APPEND PROPERTY INTERFACE_COMPILE_DEFINITIONS
        PYBIND11_COMPILER_TYPE="" PYBIND11_BUILD_ABI="")
endif()
