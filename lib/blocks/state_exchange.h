// SPDX-License-Identifier: GPL-3.0-or-later
// A node's state ports.
#ifndef DPASYNC_BLOCKS_STATE_EXCHANGE_H
#define DPASYNC_BLOCKS_STATE_EXCHANGE_H

#include "pdu.h"

#include <dpasync/message.h>
#include <dpasync/station.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>

#include <boost/circular_buffer.hpp>

#include <atomic>
#include <functional>
#include <limits>
#include <mutex>
#include <optional>

namespace gr::dpasync
{

/** Tells this run of a node from earlier ones: the time of day, in microseconds. */
uint64_t boot_now();

/** What an Array Sink's feeder tells its node, once its input has ended and been sent. */
pmt::pmt_t end_of_payload();

/**
 * The ports `state_in` and `state_out`, with a bounded queue for each neighbour.
 *
 * GNU Radio's own message queue has no bound, and is not read during `work`. So the owner overrides
 * `post` to call `intercept`, and messages come straight here on their sender's thread.
 *
 * Nodes that keep step also publish (sender . sample) pairs, which promise that no state up to
 * that sample is still to come. The last, at the end of the stream, promises it for ever.
 */
class state_exchange
{
public:
    state_exchange(gr::block &owner, const array_config &array, size_t node, bool keep_step);

    /** Before the flowgraph starts. `take` gets commands and pieces, on the sender's thread. */
    void on_command(std::function<void(byte_view)> take) { d_take_command = std::move(take); }
    /** Likewise. The station's notes then come and go on these ports, under its owner's mutex. */
    void carry_notes(dpa_station *station, std::mutex &mutex)
    {
        d_station = station;
        d_station_mutex = &mutex;
    }
    void publish_report(byte_view report);
    bool has_payload_ended() const { return d_has_payload_ended; }

    /** Takes the message, and returns true, if it is for `state_in`. */
    bool intercept(const pmt::pmt_t &port, const pmt::pmt_t &message);

    /**
     * Whether the round that starts at sample `first` can run. Pass `may_wait` only while this call
     * of `work` has nothing to hand on, since the neighbours may be waiting for just that.
     */
    bool ready(int64_t first, bool may_wait);

    /** Calls `receive(const dpa_message *)` with all that this round should hear, oldest first. */
    template <typename Receive> void deliver(int64_t first, Receive receive)
    {
        const gr::thread::scoped_lock lock(d_mutex);
        for (neighbour &from : d_neighbours) {
            while (!from.queue.empty() && (!d_keep_step || from.queue.front().sample <= first)) {
                receive(&from.queue.front());
                from.queue.pop_front();
            }
        }
    }

    /** After the round that started at `first`. `message` is NULL if none is due. */
    void publish(const dpa_message *message, int64_t first);
    void end_stream();

private:
    struct neighbour {
        size_t node;
        boost::circular_buffer<dpa_message> queue;
        int64_t reached = std::numeric_limits<int64_t>::min();
        int silent_s = 0; // How long it has been waited for without a word.
    };

    void take(const pmt::pmt_t &message);
    void take_note(byte_view bytes, dpa_note_route route);
    void publish_notes();
    void note(size_t sender, int64_t reached, const dpa_message *state);
    void count_silent_second(int64_t first);
    void promise(int64_t sample);
    bool is_awaited(const neighbour &from, int64_t first) const;
    bool any_awaited(int64_t first) const;

    gr::block &d_owner;
    const array_config d_array;
    const size_t d_node;
    const int64_t d_window;
    const bool d_keep_step;
    const pmt::pmt_t d_in_port = pmt::intern("state_in"), d_out_port = pmt::intern("state_out");
    gr::logger d_log;
    std::optional<int64_t> d_published;
    std::function<void(byte_view)> d_take_command;
    dpa_station *d_station = nullptr;
    std::mutex *d_station_mutex = nullptr;
    std::atomic<bool> d_has_payload_ended{false};

    gr::thread::mutex d_mutex; // Guards what follows.
    gr::thread::condition_variable d_arrived;
    std::vector<neighbour> d_neighbours; // By rising index.
    std::optional<int64_t> d_waiting_for;
    bool d_warned_of_bad_state = false;
};

} // namespace gr::dpasync

#endif
