// SPDX-License-Identifier: GPL-3.0-or-later
// The module _receive: the combiner, for simulations and replays.
#include "combining.h"
#include "simulation.h"

#include <pybind11/complex.h>

PYBIND11_MODULE(_receive, module)
{
    using namespace gr::dpasync;
    using namespace py::literals;
    py::module_::import("gnuradio.dpasync._runner");

    py::class_<combiner_options>(module, "CombinerOptions")
        .def(py::init<std::vector<std::complex<float>>, std::vector<std::pair<int64_t, size_t>>,
                      bool, bool>(),
             "preamble"_a, "turns"_a, "gives_streams"_a = false, "keep_step"_a = false);
    py::class_<combined_run>(module, "CombinedRun")
        .def_readonly("first", &combined_run::first)
        .def_property_readonly("samples", [](const py::object &self) {
            const auto &samples = self.cast<const combined_run &>().samples;
            return samples_array(static_cast<py::ssize_t>(samples.size()), samples.data(), self);
        });
    py::class_<combiner_report>(module, "CombinerReport")
        .def_property_readonly("start",
                               [](const combiner_report &self) {
                                   return self.whole.has_started ? std::optional(self.whole.start)
                                                                 : std::nullopt;
                               })
        .def_property_readonly("whole",
                               [](const combiner_report &self) {
                                   const dpa_combiner_status &all = self.whole;
                                   return py::dict("snr_db"_a = all.snr_db, "blocks"_a = all.blocks,
                                                   "preambles"_a = all.preambles,
                                                   "overflowed"_a = all.overflowed,
                                                   "malformed"_a = all.malformed);
                               })
        .def_property_readonly("nodes", [](const combiner_report &self) {
            py::list nodes;
            for (const dpa_stream_status &node : self.nodes)
                nodes.append(py::dict("share"_a = node.share, "used"_a = node.used,
                                      "deaf"_a = node.deaf, "missing"_a = node.missing,
                                      "late"_a = node.late, "early"_a = node.early,
                                      "repeated"_a = node.repeated));
            return nodes;
        });
    const py::class_<block_line> lines(module, "BlockLine");
    py::class_<batch_combiner>(module, "BatchCombiner")
        .def(py::init<const array_config &, const combiner_options &>())
        .def(
            "listen_to",
            [](batch_combiner &self, simulation &source) {
                dpa_simulation_set_block_sink(
                    source.get(),
                    [](void *context, const uint8_t *bytes, size_t size) {
                        static_cast<batch_combiner *>(context)->offer(bytes, size);
                    },
                    &self);
            },
            py::keep_alive<2, 1>())
        .def(
            "listen_to", [](batch_combiner &self, replay &source) { source.set_combiner(&self); },
            py::keep_alive<2, 1>())
        .def("merge", &batch_combiner::merge)
        .def("take", &batch_combiner::take, "is_last"_a)
        .def("report", &batch_combiner::report);
}
