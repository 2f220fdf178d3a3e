// SPDX-License-Identifier: GPL-3.0-or-later
// Streams whose samples have times: whole windows in, stamped rounds out.
#ifndef DPASYNC_BLOCKS_TIMED_STREAM_H
#define DPASYNC_BLOCKS_TIMED_STREAM_H

#include <dpasync/station.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>

#include <optional>

namespace gr::dpasync
{

/** Between a node's samples and tags' (whole seconds, fraction) tuples. */
class sample_clock
{
public:
    struct position {
        int64_t sample;
        double late; /**< By up to half a sample, either way. */
    };

    explicit sample_clock(double rate_hz) : d_rate_hz(rate_hz) {}

    /** Counts on from a radio's first sample at its true rate, which may be a little off. */
    void follow_radio(const pmt::pmt_t &time, double true_rate_hz);
    /** Nothing if `time` is no such tuple. */
    std::optional<position> position_at(const pmt::pmt_t &time) const;
    pmt::pmt_t time_of(int64_t sample) const;

private:
    double d_rate_hz;
    // One sample, and its time.
    int64_t d_sample = 0;
    long double d_whole_s = 0.0L;
    double d_fraction_s = 0.0;
};

struct timed_window {
    const dpa_iq *samples;
    int64_t first;     /**< On the node's own clock. */
    double late = 0.0; /**< See dpa_station_regrid. Unless it is 0, the margins can be read. */
};

/**
 * Cuts an input into windows, in place, and takes their times from tags. After a gap it goes on a
 * whole number of windows later. A call of `work` is: begin, then peek and advance, then finish.
 */
class window_reader
{
public:
    window_reader(gr::block &owner, int port, const array_config &array, const char *time_tag);

    /** The stream is a radio's, tuned so far from the carrier. Its times are then not rounded. */
    void expect_radio(double rx_error_hz) { d_rx_error_hz = rx_error_hz; }
    const sample_clock &clock() const { return d_clock; }
    /** For the block's forecast. */
    int needed() const { return static_cast<int>(d_window + 2 * margin()); }
    /** Empty, unless a radio's tags contradict the array file. It has been logged. */
    const std::string &problem() const { return d_problem; }

    void begin(const void *input, int count);
    std::optional<timed_window> peek();
    /** Passes the window that `peek` gave. */
    void advance();
    bool has_passed_any() const { return d_position > 0; }
    int64_t passed_count() const { return d_position; }
    /** Consumes what has been passed. */
    void finish();

private:
    int64_t margin() const;
    void check_radio(const gr::tag_t &tag);
    void apply(const gr::tag_t &tag);
    void pass(int64_t count);

    gr::block &d_owner;
    const int d_port;
    const pmt::pmt_t d_time_tag;
    const pmt::pmt_t d_rate_tag = pmt::intern("rx_rate"), d_freq_tag = pmt::intern("rx_freq");
    const array_config d_array;
    const int64_t d_window;
    gr::logger d_log;
    sample_clock d_clock;
    std::optional<double> d_rx_error_hz;
    std::string d_problem;
    double d_late = 0.0;
    bool d_follows_radio = false;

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
    /** Likewise for the part of it that is on air, with the ends of bursts. */
    void stamp(int position, const dpa_output &round, const sample_clock &clock);

private:
    gr::block &d_owner;
    const int d_port;
    const sample_clock d_clock;
    const int64_t d_window;
    std::optional<int64_t> d_expected;
};

} // namespace gr::dpasync

#endif
