// SPDX-License-Identifier: GPL-3.0-or-later
// A payload stream, read by array time.
#ifndef DPASYNC_BLOCKS_PAYLOAD_INPUT_H
#define DPASYNC_BLOCKS_PAYLOAD_INPUT_H

#include <dpasync/corrector.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/options.h>

#include <atomic>
#include <optional>

namespace gr::dpasync
{

/**
 * Serves spans of a block's optional second input. It keeps a ring: half history, for overlapping
 * spans and small steps back in array time, and half read ahead, so that a node that never waits
 * rides out its source's scheduling. A call of `work` is: begin, then read, then finish.
 */
class payload_input
{
public:
    static constexpr int port = 1;

    payload_input(gr::block &owner, const array_config &array, const payload_options &options);

    void set_on(bool on) { d_on = on; }
    /** The block's forecast, given how many items of its first input make a round. */
    void forecast(int round_items, gr_vector_int &required) const;

    void begin(const gr_vector_const_void_star &inputs, const gr_vector_int &counts);
    /** What dpa_corrector_step takes as its payload, or nothing if the block must wait for it. */
    std::optional<const dpa_iq *> read(dpa_span span, dpa_state state);
    /** The samples that the last round lacked, though it was sent. */
    size_t late_count() const { return d_late; }
    void finish();

private:
    int64_t capacity() const { return static_cast<int64_t>(d_ring.size()); }
    int64_t seek(int64_t array_sample);
    const dpa_iq *take_in_place(int64_t count);
    void fill(int64_t ahead);
    const dpa_iq *gather(int64_t first, int64_t count);

    gr::block &d_owner;
    const payload_options d_options;
    const double d_rate_hz;
    const int64_t d_start;
    gr::logger d_log;
    std::atomic<bool> d_on{true};
    const int64_t d_window;
    size_t d_late = 0;
    bool d_waiting = false, d_warned = false;

    // Positions count the stream's samples. The ring holds those from d_oldest up to d_taken.
    std::vector<dpa_iq> d_ring, d_scratch;
    int64_t d_oldest = 0, d_taken = 0, d_wanted = 0;
    int64_t d_skipped = 0; // Whole periods that were not read, in samples.

    const dpa_iq *d_input = nullptr;
    int64_t d_count = 0, d_used = 0;
};

} // namespace gr::dpasync

#endif
