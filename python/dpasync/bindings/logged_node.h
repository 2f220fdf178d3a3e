// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_BINDINGS_LOGGED_NODE_H
#define DPASYNC_BINDINGS_LOGGED_NODE_H

#include "correction_row.h"

#include <blocks/owned.h>
#include <dpasync/message_log.h>
#include <gnuradio/dpasync/array_config.h>

#include <pybind11/numpy.h>

#include <complex>

/** One node, run again on what it was given when live. It needs none of the others. */
class logged_node
{
public:
    using bytes_array = pybind11::array_t<uint8_t, pybind11::array::c_style>;
    using samples_array = pybind11::array_t<std::complex<float>, pybind11::array::c_style>;

    /** `origin` is the node's own time at the recording's first sample. */
    logged_node(gr::dpasync::array_config config, size_t index, int64_t origin, bytes_array entries)
        : d_config(std::move(config)), d_origin(origin), d_next(origin),
          d_entries(std::move(entries))
    {
        const dpa_node_config settings = dpa_node_defaults(index);
        d_node.reset(gr::dpasync::checked(dpa_node_create, d_config.get(), &settings));
    }

    /** Runs the whole windows in `samples`, from that position on, and returns their CSV rows. */
    pybind11::bytes run(const samples_array &samples, int64_t position)
    {
        const int64_t window = d_config.window();
        const auto *data = reinterpret_cast<const dpa_iq *>(samples.data());
        std::string rows;
        for (int64_t done = 0; done + window <= samples.size(); done += window) {
            const int64_t first = d_origin + position + done;
            follow_log_until(first, rows);
            add_row(rows, *dpa_node_step(d_node.get(), data + done, first));
            d_next = first + window;
        }
        return rows;
    }

    bool is_cut_short() const { return d_is_cut_short; }
    const dpa_node *node() const { return d_node.get(); }

private:
    size_t entries_left() const { return d_entries.size() - d_offset; }

    void follow_log_until(int64_t first, std::string &rows)
    {
        dpa_log_entry entry;
        dpa_error error;
        for (;; d_offset += entry.size) {
            if (!dpa_log_decode(d_entries.data() + d_offset, entries_left(), &entry, &error))
                throw std::invalid_argument(std::string("is damaged: ") + error.text);
            d_is_cut_short = entry.size == 0 && entries_left() > 0;
            if (entry.size == 0 || entry.first > first)
                return;
            const bool is_this_round = entry.first == first;
            const bool is_lost_round = entry.first == d_next && !is_this_round;
            if (entry.coasted ? !is_lost_round
                              : !is_this_round && !(entry.is_command && is_lost_round))
                throw std::invalid_argument("does not match the rounds of its recording");
            if (entry.is_command) {
                dpa_node_command(d_node.get(), &entry.command);
                continue;
            }
            if (!entry.coasted) {
                dpa_node_receive(d_node.get(), &entry.message);
                continue;
            }
            add_row(rows, *dpa_node_coast(d_node.get(), entry.first));
            d_next += d_config.window();
        }
    }

    void add_row(std::string &rows, const dpa_correction &correction) const
    {
        append_correction_row(rows, correction, d_origin, d_config->sample_rate_hz);
    }

    gr::dpasync::array_config d_config;
    int64_t d_origin, d_next;
    bytes_array d_entries;
    size_t d_offset = 0;
    bool d_is_cut_short = false;
    gr::dpasync::owned<dpa_node> d_node{nullptr, dpa_node_destroy};
};

#endif
