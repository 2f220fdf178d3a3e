// SPDX-License-Identifier: GPL-3.0-or-later
// The module _runner: whole arrays, simulated or replayed, many rounds to a call.
#include "correction_row.h"
#include "logged_node.h"
#include "node_summary.h"
#include "referee.h"

#include <blocks/owned.h>
#include <dpasync/sim/simulation.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>
#include <optional>

namespace py = pybind11;
using namespace py::literals;
using gr::dpasync::array_config;

namespace
{

using samples_array = py::array_t<std::complex<float>, py::array::c_style>;

/** Each node's corrections, as the rows of its CSV file. */
class csv_rows
{
public:
    explicit csv_rows(const array_config &config)
        : d_rate_hz(config->sample_rate_hz), d_text(config.node_count())
    {
    }

    /** `origin` is the sample that `time_s` counts from. */
    void add(size_t node, const dpa_correction &correction, int64_t origin)
    {
        append_correction_row(d_text[node], correction, origin, d_rate_hz);
    }

    py::list to_python() const
    {
        py::list rows;
        for (const std::string &text : d_text)
            rows.append(py::bytes(text));
        return rows;
    }

private:
    double d_rate_hz;
    std::vector<std::string> d_text;
};

size_t checked_node(const array_config &config, size_t node)
{
    if (node >= config.node_count())
        throw std::out_of_range("the array has no node " + std::to_string(node));
    return node;
}

class simulation
{
public:
    simulation(array_config config, const dpa_world &world, bool lock_step, bool skip_samples)
        : d_config(std::move(config)), d_lock_step(lock_step)
    {
        dpa_simulation_config settings = dpa_simulation_defaults();
        settings.lock_step = lock_step;
        settings.skip_samples = skip_samples;
        d_simulation.reset(
            gr::dpasync::checked(dpa_simulation_create, d_config.get(), &world, &settings));
    }

    dpa_simulation *get() { return d_simulation.get(); }

    void run(size_t rounds)
    {
        const py::gil_scoped_release release;
        dpa_simulation_run(d_simulation.get(), rounds, nullptr, nullptr);
    }

    /** Runs, and returns what each node received and its CSV rows. */
    py::tuple record(size_t rounds)
    {
        if (!d_lock_step)
            throw std::logic_error("only a simulation in lock-step can be recorded");
        const size_t count = d_config.node_count();
        samples_array received({count, rounds * d_config.window()});
        auto *samples = reinterpret_cast<dpa_iq *>(received.mutable_data());
        csv_rows rows(d_config);
        {
            const py::gil_scoped_release release;
            std::vector<dpa_correction> corrections(count * rounds);
            dpa_simulation_run(d_simulation.get(), rounds, samples, corrections.data());
            for (size_t index = 0; index < corrections.size(); index++)
                rows.add(index / rounds, corrections[index], 0);
        }
        return py::make_tuple(received, rows.to_python());
    }

    py::tuple snapshot() { return take_snapshot(d_simulation.get(), d_config.node_count()); }
    py::dict score() { return score_of(dpa_simulation_probe(d_simulation.get())); }

    py::tuple status(size_t node)
    {
        return describe(dpa_simulation_node(d_simulation.get(), checked_node(d_config, node)));
    }

private:
    array_config d_config;
    bool d_lock_step;
    gr::dpasync::owned<dpa_simulation> d_simulation{nullptr, dpa_simulation_destroy};
};

class replay
{
public:
    /** Node i's file starts at its sample `origins[i]`, and in the array's `first_rounds[i]`. */
    replay(array_config config, const std::optional<dpa_world> &world, std::vector<int64_t> origins,
           std::vector<int64_t> first_rounds)
        : d_config(std::move(config)), d_origins(std::move(origins)),
          d_first_rounds(std::move(first_rounds)), d_windows(d_config.node_count()),
          d_firsts(d_config.node_count()), d_corrections(d_config.node_count())
    {
        if (d_origins.size() != d_windows.size() || d_first_rounds.size() != d_windows.size())
            throw std::invalid_argument("every node needs an origin and a first round");
        d_driver.reset(
            gr::dpasync::checked(dpa_driver_create, d_config.get(), world ? &*world : nullptr));
    }

    /** Takes `samples[node][round][sample]` and `whole[node][round]`, and returns CSV rows. */
    py::list run(const samples_array &samples, const py::array_t<bool, py::array::c_style> &whole)
    {
        const size_t count = d_config.node_count(), window = d_config.window();
        const size_t rounds = whole.size() / count;
        if (static_cast<size_t>(samples.size()) != count * rounds * window)
            throw std::invalid_argument("every node needs one window for each round");
        const auto *first = reinterpret_cast<const dpa_iq *>(samples.data());
        const bool *is_whole = whole.data();
        csv_rows rows(d_config);
        {
            const py::gil_scoped_release release;
            for (size_t round = 0; round < rounds; round++) {
                for (size_t node = 0; node < count; node++) {
                    const size_t index = node * rounds + round;
                    d_windows[node] = is_whole[index] ? first + index * window : nullptr;
                }
                step(rows);
            }
        }
        return rows.to_python();
    }

    py::tuple status(size_t node)
    {
        return describe(dpa_driver_node(d_driver.get(), checked_node(d_config, node)));
    }

private:
    void step(csv_rows &rows)
    {
        const auto window = static_cast<int64_t>(d_config.window());
        for (size_t node = 0; node < d_firsts.size(); node++)
            d_firsts[node] = d_origins[node] + (d_round - d_first_rounds[node]) * window;
        dpa_driver_step(d_driver.get(), d_windows.data(), d_firsts.data(), d_corrections.data());
        for (size_t node = 0; node < d_firsts.size(); node++)
            if (d_round >= d_first_rounds[node])
                rows.add(node, d_windows[node] ? d_corrections[node] : coast(node),
                         d_origins[node]);
        d_round++;
    }

    /** A round in a gap, in which no tone is present: the node predicts, and says how well. */
    const dpa_correction &coast(size_t node)
    {
        return *dpa_node_coast(dpa_driver_node(d_driver.get(), node), d_firsts[node]);
    }

    array_config d_config;
    std::vector<int64_t> d_origins, d_first_rounds;
    int64_t d_round = 0;
    std::vector<const dpa_iq *> d_windows;
    std::vector<int64_t> d_firsts;
    std::vector<dpa_correction> d_corrections;
    gr::dpasync::owned<dpa_driver> d_driver{nullptr, dpa_driver_destroy};
};

} // namespace

PYBIND11_MODULE(_runner, module)
{
    py::module_::import("gnuradio.dpasync._core");

    py::list states;
    for (const dpa_state state : {DPA_ACQUIRING, DPA_LOCKED, DPA_HOLDOVER, DPA_LOST})
        states.append(dpa_state_name(state));
    module.attr("STATES") = py::tuple(states);
    module.attr("CSV_HEADER") = py::bytes("time_s,phase_rad,freq_hz,state\n");

    py::class_<simulation>(module, "Simulation")
        .def(py::init<array_config, const dpa_world &, bool, bool>(), "config"_a, "world"_a,
             "lock_step"_a, "skip_samples"_a = false)
        .def("run", &simulation::run, "rounds"_a)
        .def("record", &simulation::record, "rounds"_a)
        .def("snapshot", &simulation::snapshot)
        .def("score", &simulation::score)
        .def("status", &simulation::status, "node"_a);
    bind_referee<simulation>(module);

    py::class_<replay>(module, "Replay")
        .def(py::init<array_config, const std::optional<dpa_world> &, std::vector<int64_t>,
                      std::vector<int64_t>>(),
             "config"_a, "world"_a, "origins"_a, "first_rounds"_a)
        .def("run", &replay::run, "samples"_a, "whole"_a)
        .def("status", &replay::status, "node"_a);

    module.attr("LOG_HEADER") = py::bytes(DPA_LOG_HEADER);
    py::class_<logged_node>(module, "LoggedNode")
        .def(py::init<array_config, size_t, int64_t, logged_node::bytes_array>(), "config"_a,
             "node"_a, "origin"_a, "entries"_a)
        .def("run", &logged_node::run, "samples"_a, "position"_a)
        .def_property_readonly("is_cut_short", &logged_node::is_cut_short)
        .def("status", [](const logged_node &self) { return describe(self.node()); });
}
