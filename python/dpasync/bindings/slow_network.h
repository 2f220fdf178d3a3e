// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_BINDINGS_SLOW_NETWORK_H
#define DPASYNC_BINDINGS_SLOW_NETWORK_H

#include <dpasync/beam/aim.h>
#include <dpasync/message.h>
#include <dpasync/sim/world.h>
#include <gnuradio/sync_block.h>

#include <cstring>
#include <map>
#include <mutex>

/**
 * Delays and loses the state that comes to a node on a virtual radio, as the world says. The
 * node's RX samples pass through it and are its clock, so a message's age is in device time.
 * Commands pass at once, since their consoles wait by the wall clock.
 */
class slow_network final : public gr::sync_block
{
public:
    slow_network(const dpa_world &world, size_t node, double rate_hz, double air_start_s)
        : gr::sync_block("slow_network", gr::io_signature::make(1, 1, sizeof(dpa_iq)),
                         gr::io_signature::make(1, 1, sizeof(dpa_iq))),
          d_world(world), d_node(node), d_sample_s(1.0 / rate_hz),
          d_random(dpa_random_seeded(world.seed, node)),
          d_note_random(dpa_random_seeded(world.seed, DPA_MAX_NODES + node)), d_now_s(air_start_s)
    {
        message_port_register_in(d_in_port);
        message_port_register_out(d_out_port);
    }

    // On the sender's thread: waiting for ours would age the message by the machine's load.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (!pmt::eq(port, d_in_port))
            return gr::sync_block::post(port, message);
        size_t size = 0;
        const uint8_t *bytes = pmt::u8vector_elements(pmt::cdr(message), size);
        if (dpa_note_route route; dpa_note_route_of(bytes, size, &route))
            return carry_note(route.from, message);
        dpa_message state;
        if (!dpa_message_decode(bytes, size, &state, nullptr))
            return message_port_pub(d_out_port, message);
        const std::lock_guard lock(d_mutex);
        const dpa_message_fate fate =
            dpa_world_message_fate(&d_world, &d_random, state.sender, d_node, d_now_s);
        if (fate.is_lost || d_in_flight.size() >= most_in_flight)
            return;
        if (d_world.fault_count > 0) {
            uint8_t spoilt[DPA_MESSAGE_MAX_BYTES];
            dpa_world_spoil(&d_world, &d_random, d_now_s, &state);
            message = pmt::cons(pmt::car(message),
                                pmt::init_u8vector(dpa_message_encode(&state, spoilt), spoilt));
        }
        d_in_flight.emplace(d_now_s + fate.delay_s, message);
        if (fate.is_repeated)
            d_in_flight.emplace(
                d_now_s + fate.delay_s + latest_repeat_s * dpa_random_uniform(&d_random), message);
    }

    int work(int count, gr_vector_const_void_star &inputs, gr_vector_void_star &outputs) override
    {
        std::memcpy(outputs[0], inputs[0], count * sizeof(dpa_iq));
        const std::lock_guard lock(d_mutex);
        d_now_s += count * d_sample_s;
        while (!d_in_flight.empty() && d_in_flight.begin()->first <= d_now_s)
            message_port_pub(d_out_port, d_in_flight.extract(d_in_flight.begin()).mapped());
        return count;
    }

private:
    void carry_note(size_t sender, const pmt::pmt_t &note)
    {
        const std::lock_guard lock(d_mutex);
        const dpa_message_fate fate =
            dpa_world_message_fate(&d_world, &d_note_random, sender, d_node, d_now_s);
        if (!fate.is_lost && d_in_flight.size() < most_in_flight)
            d_in_flight.emplace(d_now_s + fate.delay_s, note);
    }

    static constexpr size_t most_in_flight = 1 << 20;
    static constexpr double latest_repeat_s = 2e-3;

    const pmt::pmt_t d_in_port = pmt::intern("in"), d_out_port = pmt::intern("out");
    const dpa_world d_world;
    const size_t d_node;
    const double d_sample_s;
    std::mutex d_mutex;
    dpa_random d_random, d_note_random;
    double d_now_s;
    std::multimap<double, pmt::pmt_t> d_in_flight;
};

#endif
