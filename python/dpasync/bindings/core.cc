// SPDX-License-Identifier: GPL-3.0-or-later
// The module _core: the C library without GNU Radio.
#include "fault.h"

#include <blocks/owned.h>
#include <dpasync/sim/world.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using gr::dpasync::array_config;

namespace
{

void bind_array_settings(py::module_ &module)
{
    module.attr("MAX_NODES") = DPA_MAX_NODES;
    module.attr("MIN_WINDOW") = DPA_MIN_WINDOW;
    module.attr("MAX_WINDOW") = DPA_MAX_WINDOW;

    py::enum_<dpa_learning>(module, "Learning")
        .value("MULTI_LAG", DPA_LEARN_MULTI_LAG)
        .value("ONE_STEP", DPA_LEARN_ONE_STEP)
        .value("OFF", DPA_LEARN_OFF);

    py::class_<dpa_array>(module, "ArraySettings", "dpa_array without its nodes.")
        .def(py::init(&dpa_array_defaults))
        .def_readwrite("carrier_hz", &dpa_array::carrier_hz)
        .def_readwrite("sample_rate_hz", &dpa_array::sample_rate_hz)
        .def_readwrite("interval_s", &dpa_array::interval_s)
        .def_readwrite("lead_s", &dpa_array::lead_s)
        .def_readwrite("tolerance", &dpa_array::tolerance)
        .def_readwrite("message_interval_s", &dpa_array::message_interval_s)
        .def_readwrite("max_error_deg", &dpa_array::max_error_deg)
        .def_readwrite("pilot_amplitude", &dpa_array::pilot_amplitude)
        .def_readwrite("payload_amplitude", &dpa_array::payload_amplitude)
        .def_readwrite("payload_bandwidth_hz", &dpa_array::payload_bandwidth_hz)
        .def_readwrite("slot_period_s", &dpa_array::slot_period_s)
        .def_readwrite("slot_length_s", &dpa_array::slot_length_s)
        .def_readwrite("time_transfer", &dpa_array::time_transfer)
        .def_readwrite("cancel_paths", &dpa_array::cancel_paths)
        .def_readwrite("learning", &dpa_array::learning);
}

void bind_array_config(py::module_ &module)
{
    py::class_<array_config>(module, "ArrayConfig", "A checked array, as the C library takes it.")
        .def(py::init<const dpa_array &, std::vector<std::string>, std::vector<double>,
                      const std::vector<std::vector<size_t>> &, std::vector<double>>(),
             py::arg("settings"), py::arg("names"), py::arg("pilots_hz"), py::arg("hears"),
             py::arg("positions_m") = std::vector<double>())
        .def_property_readonly("settings", [](const array_config &self) { return *self.get(); })
        .def_property_readonly("node_count", &array_config::node_count)
        .def_property_readonly("names", &array_config::names)
        .def_property_readonly("pilots_hz", &array_config::pilots_hz)
        .def_property_readonly("window", &array_config::window)
        .def_property_readonly("lead_samples", &array_config::lead_samples)
        .def("index_of", &array_config::index_of, py::arg("name"))
        .def("neighbours", &array_config::neighbours, py::arg("node"))
        .def("lambda2", [](const array_config &self) { return dpa_array_lambda2(self.get()); })
        .def(
            "lock_time_s",
            [](const array_config &self, double message_age_s) {
                return dpa_array_lock_time_s(self.get(), message_age_s);
            },
            py::arg("message_age_s"))
        .def(
            "floor_deg",
            [](const array_config &self, double q1_s, double q2_per_s, double ahead_s) {
                return dpa_array_floor_deg(self.get(), q1_s, q2_per_s, ahead_s);
            },
            py::arg("q1_s"), py::arg("q2_per_s"), py::arg("ahead_s"));
}

std::vector<dpa_fault> faults_of(const dpa_world &world)
{
    return {world.faults, world.faults + world.fault_count};
}

void set_faults(dpa_world &world, const std::vector<dpa_fault> &faults)
{
    if (faults.size() > DPA_MAX_FAULTS)
        throw std::invalid_argument("a world has room for " + std::to_string(DPA_MAX_FAULTS) +
                                    " faults");
    world.fault_count = faults.size();
    std::copy(faults.begin(), faults.end(), world.faults);
}

void bind_world(py::module_ &module)
{
    py::class_<dpa_world>(module, "World", "The simulated truth: oscillators, air and network.")
        .def(py::init(&dpa_world_defaults))
        .def_readwrite("seed", &dpa_world::seed)
        .def_readwrite("q1_s", &dpa_world::q1_s)
        .def_readwrite("q2_per_s", &dpa_world::q2_per_s)
        .def_readwrite("start_offset", &dpa_world::start_offset)
        .def_readwrite("snr_db", &dpa_world::snr_db)
        .def_readwrite("gain_spread_db", &dpa_world::gain_spread_db)
        .def_readwrite("stranger_db", &dpa_world::stranger_db)
        .def_readwrite("own_pilot_db", &dpa_world::own_pilot_db)
        .def_readwrite("dc_db", &dpa_world::dc_db)
        .def_readwrite("image_db", &dpa_world::image_db)
        .def_readwrite("reflection_db", &dpa_world::reflection_db)
        .def_readwrite("reflection_doppler_hz", &dpa_world::reflection_doppler_hz)
        .def_readwrite("reflection_delay_s", &dpa_world::reflection_delay_s)
        .def_readwrite("regrowth_db", &dpa_world::regrowth_db)
        .def_readwrite("rx_gain_db", &dpa_world::rx_gain_db)
        .def_readwrite("adc_bits", &dpa_world::adc_bits)
        .def_readwrite("tuning_error_hz", &dpa_world::tuning_error_hz)
        .def_readwrite("message_delay_s", &dpa_world::message_delay_s)
        .def_readwrite("message_jitter_s", &dpa_world::message_jitter_s)
        .def_readwrite("message_loss", &dpa_world::message_loss)
        .def_property("faults", &faults_of, &set_faults)
        .def("check", [](const dpa_world &self) { gr::dpasync::checked(dpa_world_check, &self); });
}

} // namespace

PYBIND11_MODULE(_core, module)
{
    bind_array_settings(module);
    bind_array_config(module);
    bind_fault(module);
    bind_world(module);
}
