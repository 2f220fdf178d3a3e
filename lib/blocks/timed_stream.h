// SPDX-License-Identifier: GPL-3.0-or-later
// Streams whose samples have times: whole windows in, stamped rounds out.
#ifndef DPASYNC_BLOCKS_TIMED_STREAM_H
#define DPASYNC_BLOCKS_TIMED_STREAM_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>

#include <optional>

namespace gr::dpasync
{

/** Between samples and tags' (whole seconds, fraction) tuples. Nothing if `time` is not one. */
std::optional<int64_t> sample_at(const pmt::pmt_t &time, double rate_hz);
pmt::pmt_t time_of(int64_t sample, double rate_hz);

struct timed_window {
    const dpa_iq *samples;
    int64_t first; /**< On the node's own clock. */
};

/**
 * Cuts an input into windows, in place, and takes their times from tags. After a gap it goes on a
 * whole number of windows later. A call of `work` is: begin, then peek and advance, then finish.
 */
class window_reader
{
public:
    window_reader(gr::block &owner, int port, const array_config &array, const char *time_tag);

    void begin(const void *input, int count);
    std::optional<timed_window> peek();
    /** Passes the window that `peek` gave. */
    void advance();
    bool has_passed_any() const { return d_position > 0; }
    int64_t passed_count() const { return d_position; }
    /** Consumes what has been passed. */
    void finish();

private:
    void apply(const gr::tag_t &tag);
    void pass(int64_t count);

    gr::block &d_owner;
    const int d_port;
    const pmt::pmt_t d_time_tag;
    const double d_rate_hz;
    const int64_t d_window;
    gr::logger d_log;

    int64_t d_time = 0;            // Of the input's sample at d_position.
    std::optional<int64_t> d_next; // The earliest time at which a window may start.

    const dpa_iq *d_input = nullptr;
    uint64_t d_input_offset = 0;
    int64_t d_count = 0, d_position = 0;
    std::vector<gr::tag_t> d_tags; // The next is last.
};

/** Puts `tx_time` on an output's first round, and on each that does not follow the one before. */
class time_stamper
{
public:
    time_stamper(gr::block &owner, int port, const array_config &array);

    /** The round at `position` in this call's output goes on air from sample `first`. */
    void stamp(int position, int64_t first);

private:
    gr::block &d_owner;
    const int d_port;
    const double d_rate_hz;
    const int64_t d_window;
    std::optional<int64_t> d_expected;
};

} // namespace gr::dpasync

#endif
