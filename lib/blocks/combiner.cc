// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/combiner.h>

#include "combining.h"
#include "complaints.h"
#include "pdu.h"
#include "state_exchange.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/io_signature.h>

#include <set>

namespace gr::dpasync
{
namespace
{

gr::io_signature::sptr combiner_outputs(const array_config &array, bool gives_streams)
{
    const int most = gives_streams ? 1 + static_cast<int>(array.node_count()) : 1;
    return gr::io_signature::make(0, most, sizeof(dpa_iq));
}

class combiner_impl final : public combiner
{
public:
    combiner_impl(const array_config &array, const combiner_options &options)
        : gr::block("combiner", gr::io_signature::make(0, 0, 0),
                    combiner_outputs(array, options.gives_streams)),
          d_array(array), d_keeps_step(options.keep_step), d_complaints(d_logger),
          d_combiner(create_combiner(array, options)), d_told(array.node_count())
    {
        message_port_register_in(d_blocks_port);
        set_msg_handler(d_blocks_port, [this](const pmt::pmt_t &message) { offer(message); });
        message_port_register_out(d_ended_port);
    }

    // Skips GNU Radio's message queue, which has no bound. GNU Radio would also end this block
    // with the first of its nodes.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (pmt::eq(port, d_blocks_port))
            offer(message);
        else if (!pmt::eq(port, d_system_port) || !has_outputs())
            gr::block::post(port, message);
    }

    bool start() override
    {
        d_is_read = detail()->noutputs() > 0;
        return true;
    }

    bool stop() override
    {
        message_port_pub(d_ended_port, end_of_payload());
        const gr::thread::scoped_lock lock(d_mutex);
        d_has_stopped = true;
        d_room.notify_all();
        return true;
    }

    combiner_report report() const override
    {
        const gr::thread::scoped_lock lock(d_mutex);
        return report_of(d_combiner.get(), d_array.node_count());
    }

    std::vector<combined_run> take(bool is_last) override
    {
        if (has_outputs())
            throw std::invalid_argument("this combiner's samples go to its output");
        std::vector<combined_run> runs;
        const gr::thread::scoped_lock lock(d_mutex);
        if (is_last)
            dpa_combiner_finish(d_combiner.get());
        drain(d_combiner.get(), runs);
        d_room.notify_all();
        return runs;
    }

    int general_work(int room, gr_vector_int &, gr_vector_const_void_star &,
                     gr_vector_void_star &outputs) override
    {
        size_t produced = 0;
        while (produced < static_cast<size_t>(room) && (d_left > 0 || fetch(produced == 0))) {
            const size_t done = d_current->count - d_left;
            const size_t count = std::min(d_left, room - produced);
            if (d_current->first + static_cast<int64_t>(done) != d_next)
                tag(produced, outputs.size());
            for (size_t output = 0; output < outputs.size(); output++) {
                const dpa_iq *from = output == 0
                                         ? d_current->samples
                                         : d_current->streams + (output - 1) * d_current->count;
                std::copy_n(from + done, count, static_cast<dpa_iq *>(outputs[output]) + produced);
            }
            d_next = d_current->first + static_cast<int64_t>(done + count);
            d_left -= count;
            produced += count;
        }
        return produced > 0 ? static_cast<int>(produced) : WORK_DONE;
    }

private:
    bool has_outputs() const { return d_is_read; }

    // On the sender's thread.
    void offer(const pmt::pmt_t &message)
    {
        gr::thread::scoped_lock lock(d_mutex);
        if (pmt::is_pair(message) && pmt::is_integer(pmt::car(message))) {
            note_presence(pmt::to_long(pmt::car(message)), pmt::is_eof_object(pmt::cdr(message)));
        } else {
            d_room.wait(lock, [&] { return !must_wait(); });
            const byte_view bytes = pdu_bytes(message).value_or(byte_view{});
            if (dpa_error error;
                !dpa_combiner_take(d_combiner.get(), bytes.data, bytes.size, &error))
                d_complaints.add("a block is ignored: {}", error.text);
        }
        d_arrived.notify_one();
    }

    bool must_wait() const
    {
        return d_keeps_step && !d_has_stopped && dpa_combiner_report(d_combiner.get()).is_crowded;
    }

    void note_presence(long node, bool has_ended)
    {
        if (!has_ended) {
            d_running.insert(node);
        } else if (d_running.erase(node) > 0 && d_running.empty()) {
            d_has_ended = true;
            dpa_combiner_finish(d_combiner.get());
        }
    }

    // False if there is nothing, which after waiting means the end. Boost's wait, unlike the
    // standard one, ends when the flowgraph is stopped.
    bool fetch(bool may_wait)
    {
        gr::thread::scoped_lock lock(d_mutex);
        while (!(d_current = dpa_combiner_next(d_combiner.get()))) {
            if (!may_wait || d_has_ended)
                return false;
            d_arrived.wait(lock);
        }
        d_left = d_current->count;
        d_room.notify_all();
        complain();
        return true;
    }

    void complain()
    {
        const uint64_t overflowed = dpa_combiner_report(d_combiner.get()).overflowed;
        if (std::exchange(d_overflowed, overflowed) != overflowed)
            d_complaints.add("samples were lost: what reads this block is too slow, or array time "
                             "has jumped");
        for (size_t node = 0; node < d_told.size(); node++) {
            const dpa_stream_status now = dpa_combiner_stream(d_combiner.get(), node);
            const dpa_stream_status before = std::exchange(d_told[node], now);
            const std::string &name = d_array.names()[node];
            if (now.early != before.early || (now.late != before.late && now.missing > 0))
                d_complaints.add("node {}'s blocks come too late or too early: its network is "
                                 "slow, or its clock is not the array's",
                                 name);
            else if (now.missing != before.missing)
                d_complaints.add("going on without some of node {}'s blocks", name);
        }
    }

    void tag(size_t position, size_t output_count)
    {
        // Whole seconds first, so that the fraction is exact at any time. A tag has no sign.
        const double rate_hz = d_array->sample_rate_hz;
        const auto first = static_cast<long double>(std::max<int64_t>(d_current->first, 0));
        const long double whole_s = std::floor(first / rate_hz);
        const pmt::pmt_t time = pmt::make_tuple(
            pmt::from_uint64(static_cast<uint64_t>(whole_s)),
            pmt::from_double(static_cast<double>((first - whole_s * rate_hz) / rate_hz)));
        for (unsigned output = 0; output < output_count; output++)
            for (const auto &[key, value] :
                 {std::pair{"rx_time", time}, std::pair{"rx_rate", pmt::from_double(rate_hz)},
                  std::pair{"rx_freq", pmt::from_double(d_array->carrier_hz)}})
                add_item_tag(output, nitems_written(output) + position, pmt::intern(key), value,
                             alias_pmt());
    }

    const array_config d_array;
    const bool d_keeps_step;
    const pmt::pmt_t d_blocks_port = pmt::intern("blocks"), d_ended_port = pmt::intern("ended");
    const pmt::pmt_t d_system_port = pmt::intern("system");
    complaints d_complaints;
    std::atomic<bool> d_is_read{false};
    const dpa_combined *d_current = nullptr;
    size_t d_left = 0; // Of its samples.
    std::optional<int64_t> d_next;

    mutable gr::thread::mutex d_mutex; // Guards what follows.
    gr::thread::condition_variable d_arrived, d_room;
    const owned<dpa_combiner> d_combiner;
    std::vector<dpa_stream_status> d_told;
    uint64_t d_overflowed = 0;
    std::set<long> d_running; // The nodes that are wired here.
    bool d_has_ended = false, d_has_stopped = false;
};

} // namespace

combiner::sptr combiner::make(const array_config &array, const combiner_options &options)
{
    return gnuradio::make_block_sptr<combiner_impl>(array, options);
}

} // namespace gr::dpasync
