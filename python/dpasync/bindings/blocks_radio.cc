// SPDX-License-Identifier: GPL-3.0-or-later
// The module _blocks_radio: what the package `radio` needs besides the public blocks.
#include "correction_row.h"
#include "node_summary.h"
#include "slow_network.h"

#include <gnuradio/dpasync/array_node.h>
#include <gnuradio/dpasync/channel_joiner.h>
#include <virtual_usrp/observer.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::dpasync;
namespace virtual_usrp = ::dpasync::virtual_usrp;

namespace
{

class tracing_observer : public virtual_usrp::observer
{
public:
    tracing_observer(const virtual_usrp::arguments &given, const array_config &array)
        : observer(given, *array.get()), d_columns(1 + array.node_count())
    {
    }

    void start_trace() { dpa_probe_observe(probe(), add_instant, this); }

    py::array_t<double> take_trace()
    {
        const std::vector<double> rows = std::exchange(d_rows, {});
        return py::array_t<double>({rows.size() / d_columns, d_columns}, rows.data());
    }

private:
    static void add_instant(void *context, double time_s, const double *phase_rad)
    {
        auto &self = *static_cast<tracing_observer *>(context);
        self.d_rows.push_back(time_s);
        self.d_rows.insert(self.d_rows.end(), phase_rad, phase_rad + self.d_columns - 1);
    }

    size_t d_columns;
    std::vector<double> d_rows;
};

py::array_t<std::complex<float>> to_python(const std::vector<dpa_iq> &samples)
{
    return py::array_t<std::complex<float>>(
        samples.size(), reinterpret_cast<const std::complex<float> *>(samples.data()));
}

void bind_air(py::module_ &module)
{
    py::dict fields;
    for (const auto &[argument, setting] : virtual_usrp::world_arguments())
        fields[argument.c_str()] = setting->field;
    module.attr("WORLD_ARGUMENTS") = fields;
    py::class_<virtual_usrp::air>(module, "Air", "Sets up a virtual air, and keeps it.")
        .def(py::init([](const virtual_usrp::arguments &given, const array_config &array,
                         const dpa_world &world, std::vector<virtual_usrp::point> positions_m) {
            const virtual_usrp::scene_plan plan{*array.get(), world, std::move(positions_m)};
            return std::make_unique<virtual_usrp::air>(given, &plan);
        }))
        .def("lock", &virtual_usrp::air::lock, "Keeps every process out of the air's state.")
        .def("unlock", &virtual_usrp::air::unlock);
}

void bind_observer(py::module_ &module)
{
    py::class_<tracing_observer>(module, "Observer", "Scores an array at its virtual antennas.")
        .def(py::init<const virtual_usrp::arguments &, const array_config &>(), "arguments"_a,
             "config"_a)
        .def(
            "listen_until",
            [](tracing_observer &self, double time_s, double timeout_s) {
                return self.listen_until(time_s, virtual_usrp::deadline_after(timeout_s));
            },
            "time_s"_a, "timeout_s"_a, py::call_guard<py::gil_scoped_release>())
        .def_property_readonly("time_s", &tracing_observer::time_s)
        .def_property_readonly("world", [](const tracing_observer &self) { return self.world(); })
        .def("note_aiming", &tracing_observer::note_aiming)
        .def("aimings", &tracing_observer::aimings)
        .def("excuse", [](tracing_observer &self,
                          double since_s) { dpa_probe_excuse(self.probe(), since_s); })
        .def("start_trace", &tracing_observer::start_trace)
        .def("take_trace", &tracing_observer::take_trace,
             "Rows of true time and each node's true phase in radians, NaN while muted.")
        .def("capture", &tracing_observer::capture)
        .def("take_heard", [](tracing_observer &self,
                              size_t target) { return to_python(self.take_heard(target)); })
        .def("paths", [](const tracing_observer &self) { return to_python(self.paths()); })
        .def("score_at_target",
             [](tracing_observer &self,
                const py::array_t<std::complex<float>, py::array::c_style> &paths) {
                 score_at_target(self.probe(), self.paths().size(), paths);
             })
        .def("restart_score", [](tracing_observer &self) { dpa_probe_restart(self.probe()); })
        .def("score", [](tracing_observer &self) { return score_of(self.probe()); });
}

py::list stretches_of(const py::object &owner)
{
    const auto &journal = owner.cast<const radio_journal &>();
    const auto *samples = reinterpret_cast<const std::complex<float> *>(journal.samples.data());
    py::list stretches;
    for (const dpa_span &span : journal.spans) {
        const py::array_t<std::complex<float>> view(span.count, samples, owner);
        stretches.append(py::make_tuple(span.first, view));
        samples += span.count;
    }
    return stretches;
}

void bind_journal(py::module_ &module)
{
    py::class_<radio_journal>(module, "Journal")
        .def_readonly("overran", &radio_journal::overran)
        .def("stretches", &stretches_of,
             "Each unbroken stretch: its first sample, and the samples.")
        .def("messages",
             [](const radio_journal &self) {
                 return py::bytes(reinterpret_cast<const char *>(self.messages.data()),
                                  self.messages.size());
             })
        .def("events",
             [](const radio_journal &self) {
                 py::list events;
                 for (const radio_event &event : self.events)
                     events.append(py::make_tuple(event.what, event.when.first, event.when.count));
                 return events;
             })
        .def("rows", [](const radio_journal &self, int64_t origin, double rate_hz) {
            std::string rows;
            for (const dpa_correction &correction : self.corrections)
                append_correction_row(rows, correction, origin, rate_hz);
            return py::bytes(rows);
        });
    module.def("take_journal", [](array_node &node) { return node.take_journal(); });
}

} // namespace

PYBIND11_MODULE(_blocks_radio, module)
{
    py::module_::import("gnuradio.dpasync._core");
    py::module_::import("gnuradio.dpasync._blocks");
    bind_air(module);
    bind_observer(module);
    bind_journal(module);
    module.attr("RATE_MISMATCH") = DPA_RATE_MISMATCH;
    module.def("radio_counts", [](const array_node &node) {
        const radio_counts counts = node.counts();
        return py::dict("elapsed_s"_a = counts.elapsed_s, "commands"_a = counts.commands,
                        "command_interval_s"_a = counts.command_interval_s,
                        "overflows"_a = counts.overflows, "underflows"_a = counts.underflows,
                        "late_packets"_a = counts.late_packets,
                        "lost_packets"_a = counts.lost_packets, "bursts"_a = counts.bursts);
    });
    py::class_<channel_joiner, gr::block, gr::basic_block, channel_joiner::sptr>(module,
                                                                                 "ChannelJoiner")
        .def(py::init(&channel_joiner::make), "config"_a, "channels"_a, "true_rate_hz"_a);
    py::class_<slow_network, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<slow_network>>(module, "SlowNetwork")
        .def(py::init([](const dpa_world &world, size_t node, double rate_hz, double air_start_s) {
            return gnuradio::make_block_sptr<slow_network>(world, node, rate_hz, air_start_s);
        }));
}
