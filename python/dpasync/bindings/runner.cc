// SPDX-License-Identifier: GPL-3.0-or-later
// The module _runner: whole arrays, simulated or replayed, many rounds to a call.
#include "correction_row.h"
#include "node_summary.h"
#include "referee.h"
#include "replay.h"

#include <blocks/owned.h>
#include <dpasync/sim/simulation.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using gr::dpasync::array_config;

namespace
{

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

    bind_replay(module);
}
