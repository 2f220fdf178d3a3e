// SPDX-License-Identifier: GPL-3.0-or-later
// The module _blocks_recording. recording/block.py gives it the arguments that users see.
#include <gnuradio/dpasync/recording_source.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::dpasync;

PYBIND11_MODULE(_blocks_recording, module)
{
    py::module_::import("gnuradio.gr");
    py::class_<recording_extent>(module, "Extent")
        .def(py::init<int64_t, std::optional<double>, int64_t, int64_t, int64_t, int64_t>());
    py::class_<recording_layout>(module, "Layout")
        .def(py::init<std::string, int, dpa_encoding, double, uint64_t, double,
                      std::vector<recording_extent>>());
    py::class_<recording_source, gr::sync_block, gr::block, gr::basic_block,
               recording_source::sptr>(module, "RecordingSource")
        .def(py::init(&recording_source::make));
}
