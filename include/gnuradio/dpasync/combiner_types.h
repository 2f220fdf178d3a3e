// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_COMBINER_TYPES_H
#define GNURADIO_DPASYNC_COMBINER_TYPES_H

#include <dpasync/receive/combiner.h>

#include <complex>
#include <vector>

namespace gr::dpasync
{

struct combiner_options {
    /** At the array's rate. With none, the strongest source is wanted. */
    std::vector<std::complex<float>> preamble;
    /** As in dpa_combiner_config: each one's first sample in frame 0, and its count. */
    std::vector<std::pair<int64_t, size_t>> turns;
    bool gives_streams = false;
    /** Makes a node wait while the output is behind. For nodes that have no radio to keep up with.
     */
    bool keep_step = false;
};

/** Samples that follow each other, from an array time on. */
struct combined_run {
    int64_t first;
    std::vector<std::complex<float>> samples;
};

struct combiner_report {
    dpa_combiner_status whole;
    std::vector<dpa_stream_status> nodes;
};

} // namespace gr::dpasync

#endif
