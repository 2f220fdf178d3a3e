// SPDX-License-Identifier: GPL-3.0-or-later
// The module _blocks. blocks.py gives these classes the arguments that users see.
#include <gnuradio/dpasync/array.h>
#include <gnuradio/dpasync/array_node.h>
#include <gnuradio/dpasync/combiner.h>
#include <gnuradio/dpasync/corrector.h>
#include <gnuradio/dpasync/em_kalman_filter.h>
#include <gnuradio/dpasync/packet_feeder.h>
#include <gnuradio/dpasync/probe.h>
#include <gnuradio/dpasync/push_sum.h>
#include <gnuradio/dpasync/simulated_air.h>
#include <gnuradio/dpasync/state_link.h>
#include <gnuradio/dpasync/tone_estimator.h>

#include <dpasync/consensus.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::dpasync;

namespace
{

template <typename Block> auto bind_block(py::module_ &module, const char *name)
{
    return py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>(module, name)
        .def(py::init(&Block::make));
}

/** Builds the NumPy type of a stream's items. */
template <typename Item> class item_layout
{
public:
    template <typename Field> item_layout &field(const char *name, Field Item::*member)
    {
        const Item item{};
        d_names.append(name);
        d_formats.append(py::dtype::of<Field>());
        d_offsets.append(reinterpret_cast<const char *>(&(item.*member)) -
                         reinterpret_cast<const char *>(&item));
        return *this;
    }

    py::dtype dtype() const { return py::dtype(d_names, d_formats, d_offsets, sizeof(Item)); }

private:
    py::list d_names, d_formats, d_offsets;
};

void bind_item_types(py::module_ &module)
{
    module.attr("tone_dtype") = item_layout<dpa_tone>()
                                    .field("sample", &dpa_tone::sample)
                                    .field("phase_rad", &dpa_tone::phase_rad)
                                    .field("offset_hz", &dpa_tone::offset_hz)
                                    .field("amplitude", &dpa_tone::amplitude)
                                    .field("noise_power", &dpa_tone::noise_power)
                                    .field("present", &dpa_tone::present)
                                    .field("is_covered", &dpa_tone::is_covered)
                                    .field("phase_variance", &dpa_tone::phase_variance)
                                    .field("offset_variance", &dpa_tone::offset_variance)
                                    .field("age_s", &dpa_tone::age_s)
                                    .field("wander", &dpa_tone::wander)
                                    .dtype();
    module.attr("link_dtype") = item_layout<dpa_link>()
                                    .field("sample", &dpa_link::sample)
                                    .field("offset_s", &dpa_link::offset_s)
                                    .field("rate", &dpa_link::rate)
                                    .field("q1_s", &dpa_link::q1_s)
                                    .field("q2_per_s", &dpa_link::q2_per_s)
                                    .field("snr", &dpa_link::snr)
                                    .field("settled", &dpa_link::settled)
                                    .field("offset_variance", &dpa_link::offset_variance)
                                    .field("rate_variance", &dpa_link::rate_variance)
                                    .field("r_s2", &dpa_link::r_s2)
                                    .field("flutter", &dpa_link::flutter)
                                    .field("silent_s", &dpa_link::silent_s)
                                    .field("slip_rad", &dpa_link::slip_rad)
                                    .field("absorbed_s", &dpa_link::absorbed_s)
                                    .field("upsets", &dpa_link::upsets)
                                    .field("jumps", &dpa_link::jumps)
                                    .field("level", &dpa_link::level)
                                    .field("measured_s", &dpa_link::measured_s)
                                    .field("measured_variance", &dpa_link::measured_variance)
                                    .field("covered_s", &dpa_link::covered_s)
                                    .field("is_covered", &dpa_link::is_covered)
                                    .field("reference_rad", &dpa_link::reference_rad)
                                    .dtype();
    module.attr("correction_dtype") = item_layout<dpa_correction>()
                                          .field("sample", &dpa_correction::sample)
                                          .field("phase_rad", &dpa_correction::phase_rad)
                                          .field("freq_hz", &dpa_correction::freq_hz)
                                          .field("error_deg", &dpa_correction::error_deg)
                                          .field("state", &dpa_correction::state)
                                          .field("array_offset_s", &dpa_correction::array_offset_s)
                                          .field("rate", &dpa_correction::rate)
                                          .field("has_burst", &dpa_correction::has_burst)
                                          .field("burst_sample", &dpa_correction::burst_sample)
                                          .field("seeks_frame", &dpa_correction::seeks_frame)
                                          .dtype();
}

void bind_options(py::module_ &module)
{
    py::class_<consensus_options>(module, "ConsensusOptions")
        .def(py::init<bool, double>(), py::arg("keep_step"), py::arg("status_interval_s"));
    py::class_<payload_options>(module, "PayloadOptions")
        .def(py::init<bool, double, uint64_t, bool>(), py::arg("resample"), py::arg("start_s"),
             py::arg("period"), py::arg("wait"));
    py::class_<radio_options>(module, "RadioOptions")
        .def(py::init([](double tuning_error_hz, size_t queue_depth, double dsp_clock_hz,
                         double dsp_freq_hz, double command_interval_s, double rx_error_hz,
                         size_t journal_bytes) {
                 return radio_options{{tuning_error_hz, queue_depth, dsp_clock_hz, dsp_freq_hz,
                                       command_interval_s, rx_error_hz},
                                      journal_bytes};
             }),
             py::kw_only(), py::arg("tuning_error_hz") = 0.0, py::arg("queue_depth") = 0,
             py::arg("dsp_clock_hz") = 0.0, py::arg("dsp_freq_hz") = 0.0,
             py::arg("command_interval_s") = 0.0, py::arg("rx_error_hz") = 0.0,
             py::arg("journal_bytes") = 0);
    py::class_<udp_address>(module, "UdpAddress").def(py::init<std::string, uint16_t>());
    py::class_<network_options>(module, "NetworkOptions")
        .def(py::init<std::vector<udp_address>, udp_address, std::vector<uint8_t>, bool,
                      udp_address, bool, udp_address, udp_address>(),
             py::arg("addresses"), py::arg("multicast"), py::arg("key"), py::arg("insecure"),
             py::arg("console"), py::arg("commands_only"), py::arg("feeder") = udp_address{},
             py::arg("combiner") = udp_address{});
    py::class_<feeder_options>(module, "FeederOptions")
        .def(py::init<std::string, std::string, double, double>());
}

} // namespace

PYBIND11_MODULE(_blocks, module)
{
    py::module_::import("gnuradio.gr");
    bind_item_types(module);
    bind_options(module);

    const py::arg interval("interval_s"), on("on");
    bind_block<tone_estimator>(module, "ToneEstimator");
    bind_block<em_kalman_filter>(module, "EmKalmanFilter");
    bind_block<push_sum>(module, "PushSum")
        .def("status", &push_sum::status)
        .def("set_status_interval", &push_sum::set_status_interval, interval);
    bind_block<corrector>(module, "Corrector")
        .def("set_payload_on", &corrector::set_payload_on, on);
    bind_block<array_node>(module, "ArrayNode")
        .def("status", &array_node::status)
        .def("problem", &array_node::problem)
        .def("_command", &array_node::command, py::call_guard<py::gil_scoped_release>())
        .def("set_status_interval", &array_node::set_status_interval, interval)
        .def("set_payload_on", &array_node::set_payload_on, on);
    bind_block<gr::dpasync::array>(module, "Array")
        .def("status", &gr::dpasync::array::status, py::arg("node"))
        .def("set_status_interval", &gr::dpasync::array::set_status_interval, interval);
    bind_block<simulated_air>(module, "SimulatedAir");
    bind_block<probe>(module, "Probe")
        .def("score", &probe::score)
        .def("set_score_interval", &probe::set_score_interval, interval);
    bind_block<packet_feeder>(module, "PacketFeeder").def("status", &packet_feeder::status);
    bind_block<combiner>(module, "Combiner")
        .def("report", &combiner::report, py::call_guard<py::gil_scoped_release>())
        .def("take", &combiner::take, py::arg("is_last"), py::call_guard<py::gil_scoped_release>());
    bind_block<state_link>(module, "StateLink")
        .def_static("for_combiner", &state_link::make_for_combiner)
        .def_static("for_feeder", &state_link::make_for_feeder)
        .def("set_synchronous", &state_link::set_synchronous, py::arg("on"))
        .def("counts", &state_link::counts)
        .def("problems", &state_link::problems);
}
