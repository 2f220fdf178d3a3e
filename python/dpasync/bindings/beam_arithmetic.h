// SPDX-License-Identifier: GPL-3.0-or-later
// Calibrating, steering and judging a beam. Python sees dpa_weight and the like as NumPy records.
#ifndef DPASYNC_BINDINGS_BEAM_ARITHMETIC_H
#define DPASYNC_BINDINGS_BEAM_ARITHMETIC_H

#include "array_of.h"

#include <blocks/owned.h>
#include <dpasync/beam/judge.h>
#include <dpasync/beam/weights.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <complex>
#include <optional>

using complex_array = array_of<std::complex<float>>;
using point = std::array<double, 3>;

template <typename Item> const Item *exactly(size_t count, const array_of<Item> &items)
{
    if (static_cast<size_t>(items.size()) != count)
        throw std::invalid_argument("every node needs one value");
    return items.data();
}

inline dpa_target make_target(const point &xyz, bool is_direction)
{
    return {{xyz[0], xyz[1], xyz[2]}, is_direction};
}

inline array_of<dpa_weight> find_paths(const array_of<dpa_reading> &readings,
                                       const std::optional<array_of<dpa_weight>> &before)
{
    array_of<dpa_weight> paths(readings.size());
    dpa_find_paths(readings.data(), readings.size(),
                   before ? exactly(readings.size(), *before) : nullptr, paths.mutable_data());
    return paths;
}

inline array_of<dpa_weight> undo_paths(const array_of<dpa_weight> &paths, bool equalise)
{
    array_of<dpa_weight> weights(paths.size());
    dpa_undo_paths(paths.data(), paths.size(), equalise, weights.mutable_data());
    return weights;
}

/** The nodes' `own` weights, on top of those that steer to the target. */
inline array_of<dpa_weight> steer(const gr::dpasync::array_config &array, const point &probe_m,
                                  const point &xyz, bool is_direction,
                                  const array_of<dpa_weight> &own)
{
    const dpa_weight *given = exactly(array.node_count(), own);
    array_of<dpa_weight> steered(own.size());
    dpa_weight *weights = steered.mutable_data();
    gr::dpasync::checked(dpa_steer, array.get(), probe_m.data(), make_target(xyz, is_direction),
                         weights);
    std::transform(weights, weights + own.size(), given, weights, dpa_weight_join);
    return steered;
}

inline array_of<double> gains_at(const gr::dpasync::array_config &array, const point &probe_m,
                                 const std::vector<point> &places, bool are_directions,
                                 const complex_array &amplitudes)
{
    const auto *heard = reinterpret_cast<const dpa_iq *>(exactly(array.node_count(), amplitudes));
    array_of<double> gains(places.size());
    std::transform(places.begin(), places.end(), gains.mutable_data(), [&](const point &xyz) {
        return dpa_gain_at(array.get(), probe_m.data(), make_target(xyz, are_directions), heard);
    });
    return gains;
}

/** Takes each capture's readings and trace, and returns the fields of a dpa_judgement. */
inline pybind11::tuple
judge_beam(const gr::dpasync::array_config &array,
           const std::vector<std::pair<array_of<dpa_reading>, complex_array>> &given)
{
    const size_t count = array.node_count();
    std::vector<dpa_capture> captures;
    size_t instants = 0;
    for (const auto &[readings, trace] : given) {
        captures.push_back({exactly(count, readings),
                            reinterpret_cast<const dpa_iq *>(trace.data()),
                            trace.size() / (count + 1)});
        instants += captures.back().instant_count;
    }
    array_of<dpa_judged_node> nodes(count);
    array_of<double> gain(instants), wander_rad({instants, count}), noise_rad({instants, count});
    dpa_judgement judgement{nodes.mutable_data(), gain.mutable_data(), wander_rad.mutable_data(),
                            noise_rad.mutable_data(), NAN};
    gr::dpasync::checked(dpa_judge_beam, array.get(), captures.data(), captures.size(), &judgement);
    return pybind11::make_tuple(nodes, gain, wander_rad, noise_rad, judgement.error_rad);
}

inline void bind_beam_arithmetic(pybind11::module_ &module)
{
    PYBIND11_NUMPY_DTYPE(dpa_weight, gain, phase_rad, delay_s);
    PYBIND11_NUMPY_DTYPE(dpa_judged_node, amplitude, offset_rad, delay_s, error_rad);
    module.attr("WEIGHT") = pybind11::dtype::of<dpa_weight>();
    module.def("find_paths", find_paths);
    module.def("undo_paths", undo_paths);
    module.def("steer_weights", steer);
    module.def("gains_at", gains_at);
    module.def("judge_beam", judge_beam);
}

#endif
