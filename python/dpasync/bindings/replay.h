// SPDX-License-Identifier: GPL-3.0-or-later
// Recordings, run again: as a whole array, or one node at a time from its log.
#ifndef DPASYNC_BINDINGS_REPLAY_H
#define DPASYNC_BINDINGS_REPLAY_H

#include "combining.h"
#include "correction_row.h"
#include "node_summary.h"

#include <blocks/owned.h>
#include <dpasync/message_log.h>
#include <dpasync/sim/driver.h>
#include <gnuradio/dpasync/array_config.h>

#include <complex>
#include <optional>

namespace py = pybind11;
using gr::dpasync::array_config;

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

inline size_t checked_node(const array_config &config, size_t node)
{
    if (node >= config.node_count())
        throw std::out_of_range("the array has no node " + std::to_string(node));
    return node;
}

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

    using flags = py::array_t<bool, py::array::c_style>;

    /**
     * Takes `samples[node][round][sample]`, and for each node and round whether it has them all and
     * whether it waits. Returns CSV rows.
     */
    py::list run(const samples_array &samples, const flags &whole, const flags &waits)
    {
        const size_t count = d_config.node_count(), window = d_config.window();
        const size_t rounds = whole.size() / count;
        if (static_cast<size_t>(samples.size()) != count * rounds * window ||
            waits.size() != whole.size())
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
                    d_first_rounds[node] += waits.data()[index];
                }
                step(rows, waits.data() + round, rounds);
            }
        }
        return rows.to_python();
    }

    void set_combiner(batch_combiner *combiner) { d_combiner = combiner; }

    py::tuple status(size_t node)
    {
        return describe(dpa_driver_node(d_driver.get(), checked_node(d_config, node)));
    }

private:
    void step(csv_rows &rows, const bool *waits, size_t stride)
    {
        const auto window = static_cast<int64_t>(d_config.window());
        for (size_t node = 0; node < d_firsts.size(); node++)
            d_firsts[node] = d_origins[node] + (d_round - d_first_rounds[node]) * window;
        dpa_driver_step(d_driver.get(), d_windows.data(), d_firsts.data(), d_corrections.data());
        for (size_t node = 0; node < d_firsts.size(); node++)
            if (d_round >= d_first_rounds[node] && !waits[node * stride])
                rows.add(node, d_windows[node] ? d_corrections[node] : coast(node),
                         d_origins[node]);
        for (size_t node = 0; d_combiner && node < d_firsts.size(); node++)
            d_combiner->collect(dpa_driver_station(d_driver.get(), node));
        d_round++;
    }

    /** A round in a gap, in which no tone is present: the node predicts, and says how well. */
    const dpa_correction &coast(size_t node)
    {
        return *dpa_station_coast(dpa_driver_station(d_driver.get(), node), d_firsts[node]);
    }

    array_config d_config;
    std::vector<int64_t> d_origins, d_first_rounds;
    int64_t d_round = 0;
    batch_combiner *d_combiner = nullptr;
    std::vector<const dpa_iq *> d_windows;
    std::vector<int64_t> d_firsts;
    std::vector<dpa_correction> d_corrections;
    gr::dpasync::owned<dpa_driver> d_driver{nullptr, dpa_driver_destroy};
};

class logged_node
{
public:
    using bytes_array = py::array_t<uint8_t, py::array::c_style>;

    /** `origin` is the node's own time at the recording's first sample. */
    logged_node(array_config config, size_t index, int64_t origin, bytes_array entries)
        : d_config(std::move(config)), d_origin(origin),
          d_entries(std::move(entries)), d_log{d_entries.data(),
                                               static_cast<size_t>(d_entries.size()), false}
    {
        dpa_station_config settings = dpa_station_defaults(index);
        settings.node.boot = dpa_log_boot(d_log.bytes, d_log.size);
        settings.journal.context = this;
        settings.journal.round = [](void *context, int64_t, const dpa_iq *,
                                    const dpa_correction *correction) {
            auto &self = *static_cast<logged_node *>(context);
            append_correction_row(self.d_rows, *correction, self.d_origin,
                                  self.d_config->sample_rate_hz);
            self.d_line.collect(self.d_station.get());
        };
        d_station.reset(gr::dpasync::checked(dpa_station_create, d_config.get(), &settings));
    }

    /** Runs the whole windows in `samples`, from that position on, and returns their CSV rows. */
    py::bytes run(const samples_array &samples, int64_t position)
    {
        const int64_t window = d_config.window();
        const auto *data = reinterpret_cast<const dpa_iq *>(samples.data());
        for (int64_t done = 0; done + window <= samples.size(); done += window)
            gr::dpasync::checked(dpa_station_replay, d_station.get(), &d_log, data + done,
                                 d_origin + position + done);
        return std::exchange(d_rows, {});
    }

    block_line &line() { return d_line; }
    bool is_cut_short() const { return d_log.is_cut_short; }
    py::tuple status() const { return describe(dpa_station_node(d_station.get())); }

private:
    array_config d_config;
    int64_t d_origin;
    bytes_array d_entries;
    dpa_log_reader d_log;
    std::string d_rows;
    block_line d_line;
    gr::dpasync::owned<dpa_station> d_station{nullptr, dpa_station_destroy};
};

inline void bind_replay(py::module_ &module)
{
    using namespace py::literals;
    py::class_<replay>(module, "Replay")
        .def(py::init<array_config, const std::optional<dpa_world> &, std::vector<int64_t>,
                      std::vector<int64_t>>(),
             "config"_a, "world"_a, "origins"_a, "first_rounds"_a)
        .def("run", &replay::run, "samples"_a, "whole"_a, "waits"_a)
        .def("status", &replay::status, "node"_a);

    module.attr("LOG_HEADER") = py::bytes(DPA_LOG_HEADER);
    py::class_<logged_node>(module, "LoggedNode")
        .def(py::init<array_config, size_t, int64_t, logged_node::bytes_array>(), "config"_a,
             "node"_a, "origin"_a, "entries"_a)
        .def("run", &logged_node::run, "samples"_a, "position"_a)
        .def_property_readonly("line", &logged_node::line)
        .def_property_readonly("is_cut_short", &logged_node::is_cut_short)
        .def("status", &logged_node::status);
}

#endif
