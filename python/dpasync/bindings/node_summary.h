// SPDX-License-Identifier: GPL-3.0-or-later
// Nodes and simulations, as the package `runner` reads them.
#ifndef DPASYNC_BINDINGS_NODE_SUMMARY_H
#define DPASYNC_BINDINGS_NODE_SUMMARY_H

#include <dpasync/sim/simulation.h>

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

/** The state, the lock time, each neighbour with the use of its link, and why it is not sending. */
inline pybind11::tuple describe(const dpa_node *node, const dpa_status &status)
{
    pybind11::list links;
    for (size_t index = 0; index < status.link_count; index++) {
        const dpa_link_status link = dpa_node_link_status(node, index);
        links.append(pybind11::make_tuple(link.node, dpa_link_use_name(link.use)));
    }
    return pybind11::make_tuple(dpa_state_name(status.state), status.lock_time_s, links,
                                dpa_reason_text(status.reason));
}

inline pybind11::tuple describe(const dpa_node *node)
{
    return describe(node, dpa_node_status(node));
}

/** For a node's first few links, a row each: listener, sender, sample, offset, q1 and q2. */
inline void add_link_rows(const dpa_node *node, size_t index, std::vector<double> &rows)
{
    constexpr size_t most_rows = 64, columns = 6;
    const size_t count = dpa_node_status(node).link_count;
    for (size_t each = 0; each < count && rows.size() < most_rows * columns; each++) {
        const dpa_link_status link = dpa_node_link_status(node, each);
        const dpa_link &estimate = link.estimate;
        rows.insert(rows.end(), {static_cast<double>(index), static_cast<double>(link.node),
                                 static_cast<double>(estimate.sample),
                                 link.use == DPA_LINK_ACTIVE ? estimate.offset_s : NAN,
                                 estimate.q1_s, estimate.q2_per_s});
    }
}

/** For plots: the time on air, every node's true phase, frequency correction and state, and links.
 */
inline pybind11::tuple take_snapshot(dpa_simulation *simulation, size_t count)
{
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    pybind11::array_t<double> phase_deg(count), freq_hz(count);
    pybind11::array_t<uint8_t> states(count);
    std::vector<double> links;
    const double time_s = dpa_probe_phases(probe, phase_deg.mutable_data());
    if (std::isnan(dpa_probe_score(probe).start_s)) // The phases have no reference yet.
        std::fill_n(phase_deg.mutable_data(), count, NAN);
    for (size_t index = 0; index < count; index++) {
        const dpa_node *node = dpa_simulation_node(simulation, index);
        const dpa_status status = dpa_node_status(node);
        freq_hz.mutable_data()[index] = status.freq_hz;
        states.mutable_data()[index] = dpa_simulation_correction(simulation, index)->state;
        add_link_rows(node, index, links);
    }
    return pybind11::make_tuple(
        time_s, phase_deg, freq_hz, states,
        pybind11::array_t<double>({links.size() / 6, size_t{6}}, links.data()));
}

inline void
score_at_target(dpa_probe *probe, size_t node_count,
                const pybind11::array_t<std::complex<float>, pybind11::array::c_style> &paths)
{
    if (static_cast<size_t>(paths.size()) != node_count)
        throw std::invalid_argument("each node needs one path");
    dpa_probe_calibrate(probe, reinterpret_cast<const dpa_iq *>(paths.data()));
}

inline pybind11::dict score_of(const dpa_probe *probe)
{
    using namespace pybind11::literals;
    const dpa_score score = dpa_probe_score(probe);
    return pybind11::dict(
        "scored_s"_a = score.scored_s, "phase_error_deg"_a = score.phase_error_deg,
        "coherent_gain"_a = score.coherent_gain, "muted_fraction"_a = score.muted_fraction,
        "carrier_error_hz"_a = score.carrier_error_hz, "start_s"_a = score.start_s,
        "false_lock_s"_a = score.false_lock.duration_s);
}

#endif
