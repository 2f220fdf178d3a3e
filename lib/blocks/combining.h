// SPDX-License-Identifier: GPL-3.0-or-later
// A dpa_combiner, as C++ has it. The Python bindings use this too.
#ifndef DPASYNC_BLOCKS_COMBINING_H
#define DPASYNC_BLOCKS_COMBINING_H

#include "owned.h"

#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/combiner_types.h>

namespace gr::dpasync
{

inline owned<dpa_combiner> create_combiner(const array_config &array,
                                           const combiner_options &options)
{
    if (!array->receives)
        throw std::invalid_argument("the array file needs `receive: true`");
    dpa_combiner_config config = dpa_combiner_defaults(array.get());
    if (!options.preamble.empty())
        config.preamble = reinterpret_cast<const dpa_iq *>(options.preamble.data());
    config.preamble_length = options.preamble.size();
    std::vector<dpa_span> turns;
    turns.reserve(options.turns.size());
    for (const auto &[first, count] : options.turns)
        turns.push_back({first, count});
    config.turns = turns.data();
    config.turn_count = turns.size();
    config.gives_streams = options.gives_streams;
    return create(dpa_combiner_create, dpa_combiner_destroy, array.get(), &config);
}

/** Appends all that is ready. */
inline void drain(dpa_combiner *combiner, std::vector<combined_run> &runs)
{
    while (const dpa_combined *next = dpa_combiner_next(combiner)) {
        if (runs.empty() ||
            runs.back().first + static_cast<int64_t>(runs.back().samples.size()) != next->first)
            runs.push_back({next->first, {}});
        const auto *samples = reinterpret_cast<const std::complex<float> *>(next->samples);
        runs.back().samples.insert(runs.back().samples.end(), samples, samples + next->count);
    }
}

inline combiner_report report_of(const dpa_combiner *combiner, size_t node_count)
{
    combiner_report report{dpa_combiner_report(combiner), {}};
    for (size_t node = 0; node < node_count; node++)
        report.nodes.push_back(dpa_combiner_stream(combiner, node));
    return report;
}

} // namespace gr::dpasync

#endif
