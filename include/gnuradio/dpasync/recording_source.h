// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_RECORDING_SOURCE_H
#define GNURADIO_DPASYNC_RECORDING_SOURCE_H

#include <dpasync/recording/decoder.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/sync_block.h>

#include <optional>
#include <string>
#include <vector>

namespace gr::dpasync
{

/** Equal blocks of samples, `stride` bytes apart in the file and unbroken in time. */
struct recording_extent {
    int64_t position; /**< Samples since the recording's first, missing ones included. */
    std::optional<double> center_hz;
    int64_t byte_offset, block_samples, block_count, stride;
};

/** Where a recording's samples lie. Python's `open_recording` works it out from the metadata. */
struct recording_layout {
    std::string name; /**< For messages. */
    int descriptor;   /**< Of the open file. The block keeps a duplicate. */
    dpa_encoding encoding;
    double sample_rate_hz;
    uint64_t start_s; /**< The first sample's time, as in `rx_time`. */
    double start_fraction_s;
    std::vector<recording_extent> extents;
};

/**
 * Plays a recording as a USRP Source would have given it: the first sample, and each after a gap
 * or a retune, has the tags `rx_time`, `rx_rate` and, if it is known, `rx_freq`.
 */
class DPASYNC_API recording_source : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<recording_source>;
    /** `fill_gaps` sends zeros for missing samples. Time runs on through a repeat. */
    static sptr make(const recording_layout &layout, bool repeat = false, bool fill_gaps = false);
};

} // namespace gr::dpasync

#endif
