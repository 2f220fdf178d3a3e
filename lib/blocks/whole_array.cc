// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks that have a port for every node: Simulated Air, Array and Scorer.
#include <gnuradio/dpasync/array.h>
#include <gnuradio/dpasync/probe.h>
#include <gnuradio/dpasync/simulated_air.h>

#include "block_port.h"
#include "owned.h"
#include "status_port.h"
#include "timed_stream.h"

#include <dpasync/sim/air.h>
#include <dpasync/sim/driver.h>
#include <dpasync/sim/probe.h>

#include <cmath>
#include <deque>

namespace gr::dpasync
{
namespace
{

gr::io_signature::sptr no_ports()
{
    return gr::io_signature::make(0, 0, 0);
}

// Any number, so that check_ports can say what is wrong in the array's terms.
gr::io_signature::sptr node_ports(int least)
{
    return gr::io_signature::make(least, gr::io_signature::IO_INFINITE, sizeof(dpa_iq));
}

bool check_ports(const gr::block &block, int connected, size_t node_count)
{
    if (static_cast<size_t>(connected) != node_count)
        throw std::invalid_argument(fmt::format("{:s} has {:d} ports connected, but the array file "
                                                "has {:d} nodes",
                                                block.name(), connected, node_count));
    return true;
}

/** An input for each node, read a round at a time. */
class round_reader
{
public:
    round_reader(gr::block &owner, const array_config &array, const char *time_tag)
        : windows(array.node_count()), first(array.node_count()), d_window(array.window())
    {
        for (size_t node = 0; node < array.node_count(); node++)
            d_readers.emplace_back(owner, node, array, time_tag);
    }

    void begin(const gr_vector_const_void_star &inputs, const gr_vector_int &counts)
    {
        for (size_t node = 0; node < d_readers.size(); node++)
            d_readers[node].begin(inputs[node], counts[node]);
    }

    /** Passes the earliest round. A node whose next window comes later has NULL in it. */
    bool next()
    {
        for (size_t node = 0; node < d_readers.size(); node++) {
            const std::optional<timed_window> window = d_readers[node].peek();
            if (!window)
                return false;
            windows[node] = window->samples;
            first[node] = window->first;
        }
        start = *std::min_element(first.begin(), first.end());
        for (size_t node = 0; node < d_readers.size(); node++) {
            if (first[node] < start + d_window)
                d_readers[node].advance();
            else
                windows[node] = nullptr;
        }
        return true;
    }

    void finish()
    {
        for (window_reader &reader : d_readers)
            reader.finish();
    }

    std::vector<const dpa_iq *> windows;
    std::vector<int64_t> first;
    int64_t start = 0;

private:
    const int64_t d_window;
    std::deque<window_reader> d_readers;
};

class simulated_air_impl final : public simulated_air
{
public:
    simulated_air_impl(const array_config &array, const dpa_world &world, double seconds)
        : gr::block("simulated_air", no_ports(), node_ports(1)), d_node_count(array.node_count()),
          d_window(array.window()),
          d_air(create(dpa_air_create, dpa_air_destroy, array.get(), &world)),
          d_rounds_left(seconds > 0 ? std::round(seconds / dpa_array_round_s(array.get()))
                                    : INFINITY)
    {
        if (!(seconds >= 0))
            throw std::invalid_argument("the duration must be 0 s, for no end, or more");
        set_output_multiple(d_window);
    }

    bool check_topology(int, int outputs) override
    {
        return check_ports(*this, outputs, d_node_count);
    }

    int general_work(int room, gr_vector_int &, gr_vector_const_void_star &,
                     gr_vector_void_star &outputs) override
    {
        int produced = 0;
        for (; produced + d_window <= room && d_rounds_left > 0; produced += d_window) {
            for (size_t node = 0; node < d_node_count; node++)
                dpa_air_receive(d_air.get(), node, static_cast<dpa_iq *>(outputs[node]) + produced);
            d_rounds_left--;
        }
        return produced ? produced : WORK_DONE;
    }

private:
    const size_t d_node_count;
    const int d_window;
    const owned<dpa_air> d_air;
    double d_rounds_left;
};

class array_impl final : public array
{
public:
    array_impl(const array_config &config, const dpa_world &world, double status_interval_s)
        : gr::block("array", node_ports(1), node_ports(0)), d_config(config),
          d_window(config.window()),
          d_driver(create(dpa_driver_create, dpa_driver_destroy, config.get(), &world)),
          d_rx(*this, config, "rx_time"), d_corrections(config.node_count()),
          d_produced(config.node_count()), d_blocks(*this, 0)
    {
        for (size_t node = 0; node < config.node_count(); node++) {
            d_tx.emplace_back(*this, node, config);
            d_status.emplace_back(*this, config, node, status_interval_s,
                                  status_of(dpa_driver_station(d_driver.get(), node), d_mutex));
        }
        set_output_multiple(d_window);
        set_tag_propagation_policy(TPP_DONT);
    }

    bool start() override
    {
        d_blocks.begin_stream();
        return true;
    }

    bool stop() override
    {
        d_blocks.end_stream();
        return true;
    }

    pmt::pmt_t status(const std::string &node) const override
    {
        return d_status[d_config.index_of(node)].describe();
    }

    void set_status_interval(double interval_s) override
    {
        for (status_port &port : d_status)
            port.set_interval(interval_s);
    }

    bool check_topology(int inputs, int outputs) override
    {
        return check_ports(*this, inputs, d_config.node_count()) &&
               (outputs == 0 || check_ports(*this, outputs, d_config.node_count()));
    }

    void forecast(int, gr_vector_int &required) override
    {
        std::fill(required.begin(), required.end(), d_window);
    }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        d_rx.begin(inputs, counts);
        std::fill(d_produced.begin(), d_produced.end(), 0);
        int most = 0;
        for (; most + d_window <= room && d_rx.next(); most += d_window)
            step(outputs);
        d_rx.finish();
        if (outputs.empty())
            return most;
        for (size_t node = 0; node < outputs.size(); node++)
            produce(static_cast<int>(node), d_produced[node]);
        return WORK_CALLED_PRODUCE;
    }

private:
    void step(const gr_vector_void_star &outputs)
    {
        std::unique_lock lock(d_mutex);
        dpa_driver_step(d_driver.get(), d_rx.windows.data(), d_rx.first.data(),
                        d_corrections.data());
        lock.unlock();
        for (size_t node = 0; node < d_corrections.size(); node++) {
            if (!d_rx.windows[node])
                continue;
            d_status[node].after_round(d_corrections[node]);
            d_blocks.publish(dpa_driver_station(d_driver.get(), node));
            if (outputs.empty())
                continue;
            dpa_station_transmit(dpa_driver_station(d_driver.get(), node), nullptr,
                                 static_cast<dpa_iq *>(outputs[node]) + d_produced[node]);
            d_tx[node].stamp(d_produced[node], d_corrections[node].sample);
            d_produced[node] += d_window;
        }
    }

    const array_config d_config;
    const int d_window;
    std::mutex d_mutex;
    const owned<dpa_driver> d_driver;
    round_reader d_rx;
    std::deque<time_stamper> d_tx;
    std::deque<status_port> d_status;
    std::vector<dpa_correction> d_corrections;
    std::vector<int> d_produced;
    block_port d_blocks;
};

class probe_impl final : public probe
{
public:
    probe_impl(const array_config &array, const dpa_world &world, double score_interval_s)
        : gr::block("scorer", node_ports(1), no_ports()), d_window(array.window()),
          d_floor_deg(dpa_array_floor_deg(array.get(), world.q1_s, world.q2_per_s, array->lead_s)),
          d_probe(create(dpa_probe_create, dpa_probe_destroy, array.get(), &world)),
          d_tx(*this, array, "tx_time"), d_timer(array, score_interval_s)
    {
        message_port_register_out(d_port);
        set_output_multiple(d_window);
    }

    pmt::pmt_t score() const override
    {
        const dpa_score score = read_score();
        return make_dictionary({
            {"start_s", pmt::from_double(score.start_s)},
            {"scored_s", pmt::from_double(score.scored_s)},
            {"phase_error_deg", pmt::from_double(score.phase_error_deg)},
            {"floor_deg", pmt::from_double(d_floor_deg)},
            {"coherent_gain", pmt::from_double(score.coherent_gain)},
            {"muted_fraction", pmt::from_double(score.muted_fraction)},
        });
    }

    void set_score_interval(double interval_s) override { d_timer.set_interval(interval_s); }

    bool check_topology(int inputs, int) override
    {
        return check_ports(*this, inputs, d_tx.windows.size());
    }

    bool stop() override
    {
        const dpa_score score = read_score();
        if (std::isnan(score.start_s))
            d_logger->warn("nothing was scored: the nodes never all sent a carrier");
        else
            d_logger->info("from {:.4f} s on, phase error {:.3f} deg (floor {:.3f} deg), "
                           "coherent gain {:.4f} %",
                           score.start_s, score.phase_error_deg, d_floor_deg,
                           100.0 * score.coherent_gain);
        return true;
    }

    void forecast(int, gr_vector_int &required) override
    {
        std::fill(required.begin(), required.end(), d_window);
    }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &) override
    {
        d_tx.begin(inputs, counts);
        while (d_tx.next()) {
            std::unique_lock lock(d_mutex);
            for (size_t node = 0; node < d_tx.windows.size(); node++)
                if (d_tx.windows[node])
                    dpa_probe_hear(d_probe.get(), node, d_tx.windows[node], d_tx.first[node]);
            lock.unlock();
            if (d_timer.due(d_tx.start))
                message_port_pub(d_port, score());
        }
        d_tx.finish();
        return room;
    }

private:
    dpa_score read_score() const
    {
        const std::lock_guard lock(d_mutex);
        return dpa_probe_score(d_probe.get());
    }

    const int d_window;
    const double d_floor_deg;
    const pmt::pmt_t d_port = pmt::intern("score");
    mutable std::mutex d_mutex;
    const owned<dpa_probe> d_probe;
    round_reader d_tx;
    report_timer d_timer;
};

} // namespace

simulated_air::sptr simulated_air::make(const array_config &array, const dpa_world &world,
                                        double seconds)
{
    return gnuradio::make_block_sptr<simulated_air_impl>(array, world, seconds);
}

array::sptr array::make(const array_config &config, const dpa_world &world,
                        double status_interval_s)
{
    return gnuradio::make_block_sptr<array_impl>(config, world, status_interval_s);
}

probe::sptr probe::make(const array_config &array, const dpa_world &world, double score_interval_s)
{
    return gnuradio::make_block_sptr<probe_impl>(array, world, score_interval_s);
}

} // namespace gr::dpasync
