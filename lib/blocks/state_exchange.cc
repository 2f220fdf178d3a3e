// SPDX-License-Identifier: GPL-3.0-or-later
#include "state_exchange.h"

#include <dpasync/payload/feed.h>

#include <algorithm>
#include <chrono>

namespace gr::dpasync
{
namespace
{

// In step, a neighbour can lead by one round for each hop on the way back to it.
constexpr size_t queue_length = 64;
constexpr int longest_silence_s = 5;

} // namespace

uint64_t boot_now()
{
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return std::chrono::duration_cast<std::chrono::microseconds>(now).count();
}

pmt::pmt_t end_of_payload()
{
    static const pmt::pmt_t symbol = pmt::intern("end_of_payload");
    return symbol;
}

state_exchange::state_exchange(gr::block &owner, const array_config &array, size_t node,
                               bool keep_step)
    : d_owner(owner), d_array(array), d_node(node), d_window(array.window()),
      d_keep_step(keep_step), d_log("node " + array.names()[node])
{
    const size_t length = keep_step ? std::max(queue_length, array.node_count()) : queue_length;
    for (const size_t index : array.neighbours(node))
        d_neighbours.push_back({index, boost::circular_buffer<dpa_message>(length)});
    owner.message_port_register_in(d_in_port);
    owner.message_port_register_out(d_out_port);
    // `_post` goes round `intercept`.
    owner.set_msg_handler(d_in_port, [this](const pmt::pmt_t &message) { take(message); });
}

bool state_exchange::intercept(const pmt::pmt_t &port, const pmt::pmt_t &message)
{
    if (!pmt::eq(port, d_in_port))
        return false;
    take(message);
    return true;
}

void state_exchange::take(const pmt::pmt_t &message)
{
    dpa_error error = {"it is not a byte PDU"};
    if (const std::optional<byte_view> bytes = pdu_bytes(message)) {
        if (dpa_note_route way; dpa_note_route_of(bytes->data, bytes->size, &way))
            return take_note(*bytes, way);
        dpa_feed_route route;
        const bool is_feed = dpa_feed_route_of(bytes->data, bytes->size, &route);
        const bool is_order = is_feed ? route.is_piece : dpa_is_command(bytes->data, bytes->size);
        if (d_take_command && is_order)
            return d_take_command(*bytes);
        if (!is_order && (is_feed || dpa_is_report(bytes->data, bytes->size)))
            return; // A neighbour's answer, on its way elsewhere.
        dpa_message state;
        if (is_order)
            dpa_fail(&error, "only an Array Node takes commands and packets");
        else if (dpa_message_decode(bytes->data, bytes->size, &state, &error))
            return note(state.sender, state.sample, &state);
    } else if (pmt::eq(message, end_of_payload())) {
        d_has_payload_ended = true;
        return;
    } else if (pmt::is_pair(message) && pmt::is_integer(pmt::car(message)) &&
               pmt::is_uint64(pmt::cdr(message))) {
        return note(pmt::to_long(pmt::car(message)),
                    static_cast<int64_t>(pmt::to_uint64(pmt::cdr(message))), nullptr);
    }
    const gr::thread::scoped_lock lock(d_mutex);
    if (!std::exchange(d_warned_of_bad_state, true))
        d_log.warn("ignoring a message on state_in: {:s}", error.text);
}

void state_exchange::take_note(byte_view bytes, dpa_note_route route)
{
    if (!d_station || !dpa_note_is_for(d_array.get(), route, d_node))
        return;
    const std::lock_guard lock(*d_station_mutex);
    dpa_station_take_note(d_station, bytes.data, bytes.size);
}

void state_exchange::publish_notes()
{
    for (uint8_t bytes[DPA_NOTE_MAX_BYTES]; d_station;) {
        std::unique_lock lock(*d_station_mutex);
        const size_t size = dpa_station_next_note(d_station, bytes);
        lock.unlock();
        if (size == 0)
            return;
        d_owner.message_port_pub(d_out_port, make_pdu({bytes, size}));
    }
}

void state_exchange::note(size_t sender, int64_t reached, const dpa_message *state)
{
    gr::thread::scoped_lock lock(d_mutex);
    const auto from = std::partition_point(d_neighbours.begin(), d_neighbours.end(),
                                           [&](const neighbour &n) { return n.node < sender; });
    if (from == d_neighbours.end() || from->node != sender)
        return;
    if (state)
        from->queue.push_back(*state);
    from->reached = reached;
    from->silent_s = 0;
    if (d_waiting_for && !any_awaited(*d_waiting_for)) {
        lock.unlock();
        d_arrived.notify_one();
    }
}

bool state_exchange::is_awaited(const neighbour &from, int64_t first) const
{
    return from.silent_s < longest_silence_s && from.reached <= first - d_window;
}

bool state_exchange::any_awaited(int64_t first) const
{
    return std::any_of(d_neighbours.begin(), d_neighbours.end(),
                       [&](const neighbour &from) { return is_awaited(from, first); });
}

bool state_exchange::ready(int64_t first, bool may_wait)
{
    if (!d_keep_step)
        return true;
    if (d_published != first) // At the start, or after a gap.
        promise(first);

    gr::thread::scoped_lock lock(d_mutex);
    if (!any_awaited(first))
        return true;
    if (!may_wait)
        return false;
    d_waiting_for = first;
    // Boost's wait, unlike the standard one, ends when the flowgraph is stopped.
    while (
        !d_arrived.wait_for(lock, boost::chrono::seconds(1), [&] { return !any_awaited(first); })) {
        count_silent_second(first);
        // A sign of life, or our own listeners would give up on us for another's fault.
        lock.unlock();
        promise(first);
        lock.lock();
    }
    d_waiting_for.reset();
    return true;
}

void state_exchange::count_silent_second(int64_t first)
{
    for (neighbour &from : d_neighbours)
        if (is_awaited(from, first) && ++from.silent_s == longest_silence_s)
            d_log.warn("going on without node {:s}, whose state has not come for {:d} s. "
                       "Is its state_out connected, and does it keep step?",
                       d_array.names()[from.node], longest_silence_s);
}

void state_exchange::publish(const dpa_message *message, int64_t first)
{
    publish_notes();
    if (message) {
        uint8_t bytes[DPA_MESSAGE_MAX_BYTES];
        d_owner.message_port_pub(d_out_port, make_pdu({bytes, dpa_message_encode(message, bytes)}));
        d_published = first + d_window;
    } else if (d_keep_step) {
        promise(first + d_window);
    }
}

void state_exchange::publish_report(byte_view report)
{
    d_owner.message_port_pub(d_out_port, make_pdu(report));
}

void state_exchange::end_stream()
{
    if (d_keep_step)
        promise(std::numeric_limits<int64_t>::max());
}

void state_exchange::promise(int64_t sample)
{
    d_owner.message_port_pub(
        d_out_port, pmt::cons(pmt::from_long(static_cast<long>(d_node)), pmt::from_uint64(sample)));
    d_published = sample;
}

} // namespace gr::dpasync
