// SPDX-License-Identifier: GPL-3.0-or-later
// The module _core: the C library without GNU Radio.
#include "fault.h"
#include "payload.h"

#include <blocks/owned.h>
#include <dpasync/outlook.h>
#include <dpasync/plan.h>
#include <dpasync/sim/oracle.h>
#include <dpasync/sim/world.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using gr::dpasync::array_config;

namespace
{

py::tuple choices_of(const dpa_setting &setting)
{
    py::list names;
    for (const char *const *name = setting.choices; name && *name; name++)
        names.append(*name);
    return names;
}

py::object typed(const dpa_setting &setting, double value)
{
    if (setting.choices)
        return choices_of(setting)[static_cast<size_t>(value)];
    if (setting.type == DPA_SETTING_REAL)
        return py::float_(value);
    if (setting.type == DPA_SETTING_FLAG)
        return py::bool_(value != 0.0);
    return py::int_(static_cast<unsigned>(value));
}

/** Gives the class a property for each setting, and `SETTINGS`, which describes them. */
template <typename Owner> void bind_settings(py::class_<Owner> &owner, dpa_settings table)
{
    py::list described;
    for (const dpa_setting *each = table.each; each < table.each + table.count; each++) {
        owner.def_property(
            each->field,
            [each](const Owner &self) { return typed(*each, dpa_setting_get(each, &self)); },
            [each](Owner &self, const py::object &value) {
                const py::object number =
                    each->choices ? choices_of(*each).attr("index")(value) : value;
                if (!dpa_setting_set(each, &self, py::float_(number * py::int_(1))))
                    throw std::invalid_argument(std::string(each->field) +
                                                " cannot hold that value");
            });
        described.append(py::dict("field"_a = each->field, "key"_a = each->key,
                                  "unit"_a = each->unit, "usual"_a = typed(*each, each->usual),
                                  "low"_a = each->low, "high"_a = each->high, "help"_a = each->help,
                                  "may_be_off"_a = each->least == -INFINITY,
                                  "choices"_a = choices_of(*each)));
    }
    owner.attr("SETTINGS") = py::tuple(described);
}

/** `pilots_hz` has NaN for those to choose. Returns whether they fit, and all the pilots. */
py::tuple plan_pilots(const dpa_room &room, std::vector<double> pilots_hz,
                      const std::vector<std::vector<size_t>> &hears)
{
    const size_t count = pilots_hz.size();
    std::vector<uint8_t> matrix(count * count);
    for (size_t node = 0; node < count; node++)
        for (const size_t other : hears.at(node))
            matrix.at(node * count + other) = 1;
    dpa_array array{};
    array.node_count = count;
    array.pilot_hz = pilots_hz.data();
    array.hears = matrix.data();
    std::vector<double> planned_hz(count);
    const bool fits = dpa_plan_pilots(&array, &room, planned_hz.data());
    return py::make_tuple(fits, planned_hz);
}

py::list check_pilots(const dpa_room &room, const std::vector<double> &pilots_hz)
{
    static const char *const troubles[] = {"centre", "pilot", "image", "sampled", "band", "flat"};
    std::vector<dpa_pilot_finding> findings(3 * pilots_hz.size() + 1);
    findings.resize(dpa_plan_check(&room, pilots_hz.data(), pilots_hz.size(), findings.data()));
    py::list found;
    for (const dpa_pilot_finding &each : findings)
        found.append(py::make_tuple(troubles[each.trouble], each.is_fatal, each.node, each.other,
                                    each.short_hz));
    return found;
}

void bind_plan(py::module_ &module)
{
    module.attr("FLAT_FRACTION") = DPA_FLAT_FRACTION;
    module.attr("RECIPROCAL_HZ") = DPA_RECIPROCAL_HZ;
    py::class_<dpa_room>(module, "PilotRoom")
        .def(py::init(&dpa_plan_room))
        .def_readonly("bin_hz", &dpa_room::bin_hz)
        .def_readonly("carrier_error_hz", &dpa_room::carrier_error_hz)
        .def_readonly("drift_hz", &dpa_room::drift_hz)
        .def_readonly("flat_reach_hz", &dpa_room::flat_reach_hz)
        .def_readonly("sampled_reach_hz", &dpa_room::sampled_reach_hz)
        .def_readonly("band_reach_hz", &dpa_room::band_reach_hz)
        .def("plan", &plan_pilots)
        .def("check", &check_pilots);
}

template <typename Owner> void bind_channels(py::class_<Owner> &owner)
{
    owner.def("add_further_channel", [](Owner &self, size_t node) {
        if (node == 0 || node >= DPA_MAX_NODES)
            throw std::invalid_argument("no node comes before that one");
        dpa_node_set_add(&self.further_channels, node);
    });
}

void bind_array_settings(py::module_ &module)
{
    module.attr("MAX_NODES") = DPA_MAX_NODES;
    module.attr("MIN_WINDOW") = DPA_MIN_WINDOW;
    module.attr("MAX_WINDOW") = DPA_MAX_WINDOW;

    py::class_<dpa_array> settings(module, "ArraySettings", "dpa_array without its nodes.");
    bind_settings(settings.def(py::init(&dpa_array_defaults)), dpa_array_settings());
    bind_channels(settings);
}

array_config make_config(const dpa_array &settings, std::vector<std::string> names,
                         std::vector<double> pilots_hz,
                         const std::vector<std::vector<size_t>> &hears,
                         std::vector<double> positions_m,
                         const std::vector<std::array<double, 3>> &given,
                         std::shared_ptr<owned_programme> programme,
                         std::vector<gr::dpasync::aim_target> targets)
{
    std::vector<dpa_weight> weights(given.size());
    for (size_t node = 0; node < given.size(); node++)
        weights[node] = {given[node][0], given[node][1], given[node][2]};
    return {settings,
            std::move(names),
            std::move(pilots_hz),
            hears,
            std::move(positions_m),
            std::move(weights),
            std::move(programme),
            std::move(targets)};
}

py::dict outlook_of(const array_config &array, const dpa_world &world)
{
    const dpa_conditions conditions = dpa_world_conditions(&world);
    dpa_outlook outlook;
    dpa_error error;
    if (!dpa_array_outlook(array.get(), &conditions, &outlook, &error))
        throw std::invalid_argument(error.text);
    const char *const prospects[] = {"will lock", "may not stay locked", "cannot lock"};
    return py::dict("error_deg"_a = outlook.error_deg,
                    "worst_error_deg"_a = outlook.worst_error_deg,
                    "worst_node"_a = outlook.worst_node, "limit"_a = dpa_reason_text(outlook.limit),
                    "lock_time_s"_a = outlook.lock_time_s, "depth"_a = outlook.depth,
                    "depth_floor_deg"_a = outlook.depth_floor_deg, "keeper"_a = outlook.keeper,
                    "is_thin"_a = outlook.is_thin, "prospect"_a = prospects[outlook.prospect]);
}

void bind_array_config(py::module_ &module)
{
    py::class_<array_config>(module, "ArrayConfig", "A checked array, as the C library takes it.")
        .def(py::init(&make_config), "settings"_a, "names"_a, "pilots_hz"_a, "hears"_a,
             "positions_m"_a = py::tuple(), "weights"_a = py::tuple(), "programme"_a = py::none(),
             "targets"_a = py::tuple())
        .def("longest_packet_s",
             [](const array_config &self, const dpa_world &world) {
                 const dpa_conditions conditions = dpa_world_conditions(&world);
                 return dpa_array_longest_packet_s(self.get(), &conditions);
             })
        .def("turn",
             [](const array_config &self, size_t target) {
                 const dpa_span turn = dpa_aim_turn(self.get(), target);
                 return std::pair(turn.first, turn.count);
             })
        .def_property_readonly("fingerprint", &array_config::fingerprint)
        .def(
            "oracle_deg",
            [](const array_config &self, const dpa_world &world, double from_s, double to_s) {
                return dpa_oracle_deg(self.get(), &world, from_s, to_s);
            },
            py::call_guard<py::gil_scoped_release>())
        .def_property_readonly("settings", [](const array_config &self) { return *self.get(); })
        .def_property_readonly("node_count", &array_config::node_count)
        .def_property_readonly("names", &array_config::names)
        .def_property_readonly("pilots_hz", &array_config::pilots_hz)
        .def_property_readonly("window", &array_config::window)
        .def_property_readonly("lead_samples", &array_config::lead_samples)
        .def("index_of", &array_config::index_of, py::arg("name"))
        .def("neighbours", &array_config::neighbours, py::arg("node"))
        .def("outlook", &outlook_of, py::arg("world"))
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
    module.attr("MAX_RECORD") = DPA_MAX_RECORD;
    py::class_<dpa_world> world(module, "World",
                                "The simulated truth: oscillators, air and network.");
    bind_settings(world, dpa_world_settings());
    bind_channels(world);
    world.def(py::init(&dpa_world_defaults))
        .def_readwrite("seed", &dpa_world::seed)
        .def(
            "set_record",
            [](dpa_world &self, const py::array_t<double, py::array::c_style> &errors_s,
               double step_s) {
                self.record_s = errors_s.data();
                self.record_count = errors_s.size();
                self.record_step_s = step_s;
            },
            "errors_s"_a.noconvert(), "step_s"_a, py::keep_alive<1, 2>())
        .def_property("faults", &faults_of, &set_faults)
        .def("check", [](const dpa_world &self) { gr::dpasync::checked(dpa_world_check, &self); });
}

} // namespace

PYBIND11_MODULE(_core, module)
{
    bind_array_settings(module);
    bind_plan(module);
    bind_fault(module);
    bind_world(module);
    bind_payload(module);
    bind_array_config(module);
}
