// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_OPTIONS_H
#define GNURADIO_DPASYNC_OPTIONS_H

#include <cstdint>

namespace gr::dpasync
{

/** For the blocks that run push-sum. */
struct consensus_options {
    /**
     * For simulated time: wait for each neighbour's previous round, so that the result does not
     * depend on the scheduler. A live node never waits.
     */
    bool keep_step = false;
    double status_interval_s = 0.1; /**< Of sample time. */
};

/** For the blocks that transmit. */
struct payload_options {
    bool resample = true; /**< Otherwise the payload is only rotated. */
    double start_s = 0.0; /**< The array time of the payload's first sample. */
    /** The payload repeats after so many samples, so whole periods need not be read to skip them.
     */
    uint64_t period = 0;
    bool wait = false; /**< For a late payload. Otherwise the pilot goes on without it. */
};

} // namespace gr::dpasync

#endif
