// SPDX-License-Identifier: GPL-3.0-or-later
// The referee of a simulation, and what its nodes say of themselves.
#ifndef DPASYNC_BINDINGS_REFEREE_H
#define DPASYNC_BINDINGS_REFEREE_H

#include "fault.h"

#include <blocks/owned.h>
#include <dpasync/sim/referee.h>

class referee
{
public:
    explicit referee(dpa_simulation *simulation) : d_simulation(simulation)
    {
        d_referee.reset(gr::dpasync::checked(dpa_referee_create, simulation));
    }

    void watch(const std::vector<size_t> &nodes, double from_s, double to_s)
    {
        const dpa_node_set set = make_node_set(nodes);
        gr::dpasync::checked(dpa_referee_watch, d_referee.get(), &set, from_s, to_s);
    }

    pybind11::dict verdict(size_t watch) const
    {
        using namespace pybind11::literals;
        const dpa_group_score found = dpa_referee_verdict(d_referee.get(), watch);
        return pybind11::dict("phase_error_deg"_a = found.phase_error_deg,
                              "muted_fraction"_a = found.muted_fraction,
                              "unlocked_fraction"_a = found.unlocked_fraction,
                              "calibration_shift_deg"_a = found.calibration_shift_deg,
                              "common_step_deg"_a = found.common_step_deg);
    }

    /** The longest one's node, duration and end. */
    pybind11::tuple false_lock() const
    {
        const dpa_false_lock longest = dpa_referee_false_lock(d_referee.get());
        return pybind11::make_tuple(longest.node, longest.duration_s, longest.end_s);
    }

    pybind11::dict belief(size_t index) const
    {
        using namespace pybind11::literals;
        const dpa_node *node = dpa_simulation_node(d_simulation, index);
        if (!node)
            throw std::out_of_range("the array has no node " + std::to_string(index));
        const dpa_status status = dpa_node_status(node);
        pybind11::dict links;
        for (size_t each = 0; each < status.link_count; each++) {
            const dpa_link_status link = dpa_node_link_status(node, each);
            links[pybind11::int_(link.node)] =
                pybind11::dict("use"_a = dpa_link_use_name(link.use), "gap_deg"_a = link.gap_deg,
                               "invalid"_a = link.invalid, "q1_s"_a = link.estimate.q1_s);
        }
        return pybind11::dict("state"_a = dpa_state_name(status.state),
                              "error_deg"_a = status.error_deg,
                              "phase_breaks"_a = status.phase_breaks, "links"_a = links);
    }

private:
    dpa_simulation *d_simulation;
    gr::dpasync::owned<dpa_referee> d_referee{nullptr, dpa_referee_destroy};
};

template <typename Simulation> void bind_referee(pybind11::module_ &module)
{
    using namespace pybind11::literals;
    pybind11::class_<referee>(module, "Referee")
        .def(pybind11::init([](Simulation &simulation) { return referee(simulation.get()); }),
             "simulation"_a, pybind11::keep_alive<1, 2>())
        .def("watch", &referee::watch, "nodes"_a, "from_s"_a, "to_s"_a)
        .def("verdict", &referee::verdict, "watch"_a)
        .def("false_lock", &referee::false_lock)
        .def("belief", &referee::belief, "node"_a);
}

#endif
