// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_BINDINGS_SLOW_NETWORK_H
#define DPASYNC_BINDINGS_SLOW_NETWORK_H

#include <dpasync/sim/random.h>
#include <dpasync/sim/world.h>
#include <gnuradio/sync_block.h>

#include <cstring>
#include <map>
#include <mutex>

/**
 * Delays and loses the messages that come to a node on a virtual radio, as the world says. The
 * node's RX samples pass through it and are its clock, so a message's age is in device time.
 */
class slow_network final : public gr::sync_block
{
public:
    slow_network(const dpa_world &world, size_t node, double rate_hz)
        : gr::sync_block("slow_network", gr::io_signature::make(1, 1, sizeof(dpa_iq)),
                         gr::io_signature::make(1, 1, sizeof(dpa_iq))),
          d_delay(world.message_delay_s * rate_hz), d_jitter(world.message_jitter_s * rate_hz),
          d_loss(world.message_loss), d_random(dpa_random_seeded(world.seed, node))
    {
        message_port_register_in(d_in_port);
        message_port_register_out(d_out_port);
    }

    // On the sender's thread: waiting for ours would age the message by the machine's load.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (!pmt::eq(port, d_in_port))
            return gr::sync_block::post(port, message);
        const std::lock_guard lock(d_mutex);
        if (dpa_random_uniform(&d_random) >= d_loss && d_in_flight.size() < most_in_flight)
            d_in_flight.emplace(d_now + d_delay + d_jitter * dpa_random_uniform(&d_random),
                                message);
    }

    int work(int count, gr_vector_const_void_star &inputs, gr_vector_void_star &outputs) override
    {
        std::memcpy(outputs[0], inputs[0], count * sizeof(dpa_iq));
        const std::lock_guard lock(d_mutex);
        d_now += count;
        while (!d_in_flight.empty() && d_in_flight.begin()->first <= d_now)
            message_port_pub(d_out_port, d_in_flight.extract(d_in_flight.begin()).mapped());
        return count;
    }

private:
    static constexpr size_t most_in_flight = 1 << 20;

    const pmt::pmt_t d_in_port = pmt::intern("in"), d_out_port = pmt::intern("out");
    const double d_delay, d_jitter, d_loss; // the first two in samples
    std::mutex d_mutex;
    dpa_random d_random;
    double d_now = 0.0;
    std::multimap<double, pmt::pmt_t> d_in_flight;
};

#endif
