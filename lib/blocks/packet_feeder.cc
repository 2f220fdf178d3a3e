// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/packet_feeder.h>

#include "complaints.h"
#include "owned.h"
#include "packet_cutter.h"
#include "pdu.h"
#include "state_exchange.h"
#include "status_port.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <condition_variable>
#include <deque>
#include <thread>

namespace gr::dpasync
{
namespace
{

constexpr auto tick = std::chrono::milliseconds(2);
// PDUs cannot be held back at their source, so this much of them waits here.
constexpr double most_waiting_s = 10.0;
constexpr size_t most_waiting_packets = 65536;
constexpr double patience_s = 5.0;

owned<dpa_feeder> create_feeder(const array_config &array, const feeder_options &options)
{
    dpa_feeder_config config = dpa_feeder_defaults(array.get());
    config.sender = options.node.empty() ? config.sender : array.index_of(options.node);
    config.id = boot_now();
    config.notice_s = options.notice_s;
    config.longest_packet_s = options.longest_packet_s;
    return create(dpa_feeder_create, dpa_feeder_destroy, array.get(), &config);
}

// Boost's sleep, unlike the standard one, ends when the flowgraph is stopped.
void pause()
{
    boost::this_thread::sleep_for(boost::chrono::milliseconds(tick.count()));
}

class packet_feeder_impl final : public packet_feeder
{
public:
    packet_feeder_impl(const array_config &array, const feeder_options &options)
        : gr::block("packet_feeder", gr::io_signature::make(0, 1, sizeof(dpa_iq)),
                    gr::io_signature::make(0, 0, 0)),
          d_array(array), d_options(options), d_feeder(create_feeder(array, options)),
          d_cutter(options.length_tag, array->sample_rate_hz), d_complaints(d_logger)
    {
        message_port_register_out(d_pieces_port);
        for (const pmt::pmt_t &port : {d_pdus_port, d_receipts_port}) {
            message_port_register_in(port);
            set_msg_handler(port, [this, port](const pmt::pmt_t &message) { post(port, message); });
        }
    }

    ~packet_feeder_impl() override { stop_thread(); }

    bool start() override
    {
        d_is_running = true;
        d_thread = std::thread([this] { serve(); });
        return true;
    }

    bool stop() override
    {
        stop_thread();
        return true;
    }

    // Skips GNU Radio's message queue, which has no bound, and is not read during `work`.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (pmt::eq(port, d_pdus_port))
            return add(d_cutter.from_pdu(message));
        if (!pmt::eq(port, d_receipts_port))
            return gr::block::post(port, message);
        const byte_view bytes = pdu_bytes(message).value_or(byte_view{});
        if (dpa_feed_route route; !dpa_feed_route_of(bytes.data, bytes.size, &route))
            return;
        const std::lock_guard lock(d_mutex);
        dpa_feeder_hear(d_feeder.get(), bytes.data, bytes.size, steady_now_s());
        d_news.notify_one();
    }

    pmt::pmt_t status() const override
    {
        const std::lock_guard lock(d_mutex);
        const dpa_feeder_status now = dpa_feeder_report(d_feeder.get(), steady_now_s());
        return make_dictionary({
            {"time_s", pmt::from_double(now.time_s)},
            {"answering", pmt::from_uint64(now.answering)},
            {"sending", pmt::from_uint64(now.sending)},
            {"packets", pmt::from_uint64(now.packets)},
            {"waiting", pmt::from_uint64(d_waiting.size())},
            {"refused", pmt::from_uint64(now.refused + d_refused)},
            {"discarded", pmt::from_uint64(now.discarded)},
            {"underruns", pmt::from_uint64(now.underruns)},
            {"resendings", pmt::from_uint64(now.resendings)},
            {"has_ended", pmt::from_bool(d_has_ended)},
            {"problems", d_complaints.as_pmt()},
        });
    }

    // The last item is left unconsumed, or the block would be stopped with packets still to go.
    int general_work(int, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &) override
    {
        const bool is_input_done = detail()->input(0)->done();
        const uint64_t end = nitems_read(0) + counts[0];
        if (d_next == end && is_input_done && detail()->input(0)->items_available() == counts[0])
            return finish();
        if (d_next == end || is_backed_up()) {
            pause();
            return 0;
        }
        get_tags_in_range(d_tags, 0, d_next, end);
        std::stable_sort(d_tags.begin(), d_tags.end(), gr::tag_t::offset_compare);
        const auto *samples = static_cast<const dpa_iq *>(inputs[0]) + (d_next - nitems_read(0));
        d_next += d_cutter.take(samples, end - d_next, d_next, d_tags);
        if (std::optional<cut_packet> packet = d_cutter.pop())
            add_from_stream(std::move(*packet));
        consume_each(static_cast<int>(std::max<uint64_t>(d_next, 1) - 1 - nitems_read(0)));
        return 0;
    }

private:
    size_t samples_in(double seconds) const { return seconds * d_array->sample_rate_hz; }

    bool is_backed_up() const
    {
        const std::lock_guard lock(d_mutex);
        return d_waiting_samples > samples_in(d_options.notice_s) ||
               d_waiting.size() > most_waiting_packets / 2;
    }

    void add_from_stream(cut_packet packet)
    {
        const auto sounds = [](dpa_iq sample) { return sample.re != 0.0F || sample.im != 0.0F; };
        if (packet.is_stream && d_has_packets &&
            std::any_of(packet.samples.begin(), packet.samples.end(), sounds))
            d_complaints.add("samples follow a packet's end, and go as a plain stream; after a "
                             "change of rate, correct the tag `{}` with a Tagged Stream Multiply "
                             "Length Tag block",
                             d_options.length_tag);
        d_has_packets |= !packet.is_stream;
        add(std::move(packet));
    }

    void add(cut_packet packet)
    {
        const std::lock_guard lock(d_mutex);
        if (d_waiting_samples > samples_in(most_waiting_s) ||
            d_waiting.size() >= most_waiting_packets)
            packet.flaw = "packets come faster than the array sends them";
        if (!packet.flaw.empty()) {
            d_refused++;
            return d_complaints.add("a packet is not sent: {}", packet.flaw);
        }
        d_waiting_samples += packet.samples.size();
        d_waiting.push_back(std::move(packet));
        d_news.notify_one();
    }

    int finish()
    {
        if (d_cutter.is_within_packet())
            d_complaints.add("the input ends within a packet, which is not sent");
        while (is_on_air())
            pause();
        if (!d_options.node.empty())
            message_port_pub(d_pieces_port, end_of_payload());
        d_has_ended = true;
        return WORK_DONE;
    }

    // Another sink may be the one that feeds, and be up to a notice behind this one.
    bool is_on_air() const
    {
        const std::lock_guard lock(d_mutex);
        const double now_s = steady_now_s();
        const dpa_feeder_status now = dpa_feeder_report(d_feeder.get(), now_s);
        return !d_waiting.empty() ||
               (now_s - d_sending_s < patience_s &&
                !(now.time_s > now.booked_s + 2.0 * d_array->lead_s + d_options.notice_s));
    }

    void stop_thread()
    {
        d_is_running = false;
        if (d_thread.joinable())
            d_thread.join();
    }

    void serve()
    {
        std::unique_lock lock(d_mutex);
        for (d_sending_s = steady_now_s(); d_is_running;) {
            offer_waiting();
            uint8_t bytes[DPA_FEED_MAX_BYTES];
            const size_t size = dpa_feeder_next(d_feeder.get(), steady_now_s(), bytes);
            if (size == 0) {
                explain();
                d_news.wait_for(lock, tick);
                continue;
            }
            lock.unlock(); // A node in this flowgraph answers on this very thread.
            message_port_pub(d_pieces_port, make_pdu({bytes, size}));
            lock.lock();
        }
    }

    void offer_waiting()
    {
        for (dpa_error error; !d_waiting.empty(); d_waiting.pop_front()) {
            const dpa_packet packet = d_waiting.front().view();
            const dpa_offer answer =
                dpa_feeder_offer(d_feeder.get(), &packet, steady_now_s(), &error);
            if (answer == DPA_OFFER_WAIT)
                return;
            if (answer == DPA_OFFER_REFUSED)
                d_complaints.add("a packet is not sent: {}", error.text);
            d_waiting_samples -= d_waiting.front().samples.size();
        }
    }

    void explain()
    {
        const double now_s = steady_now_s();
        const dpa_feeder_status now = dpa_feeder_report(d_feeder.get(), now_s);
        d_sending_s = now.sending > 0 ? now_s : d_sending_s;
        if (now_s - d_sending_s > patience_s && now.answering == 0)
            d_complaints.add("packets wait, since no node answers; check that they run, with the "
                             "same array file and key");
        if (now.is_passed_over && now.sending > 0)
            d_complaints.add_once("{} feeds the array, so what comes in here is not sent",
                                  now.followed < d_array.node_count()
                                      ? "node " + d_array.names()[now.followed] + "'s Array Sink"
                                      : "a Packet Feeder");
        if (dpa_error error; !dpa_payload_check(d_array.get(), &now.verdict, &error))
            d_complaints.add_once("{}", error.text);
    }

    const array_config d_array;
    const feeder_options d_options;
    const pmt::pmt_t d_pdus_port = pmt::intern("pdus"), d_receipts_port = pmt::intern("receipts");
    const pmt::pmt_t d_pieces_port = pmt::intern("pieces");
    const owned<dpa_feeder> d_feeder;
    packet_cutter d_cutter;
    complaints d_complaints;
    std::vector<gr::tag_t> d_tags;
    uint64_t d_next = 0; // The first item that has not been cut.
    bool d_has_packets = false;
    std::thread d_thread;
    std::atomic<bool> d_is_running{false}, d_has_ended{false};

    mutable std::mutex d_mutex; // Guards the feeder, and what follows.
    std::condition_variable d_news;
    std::deque<cut_packet> d_waiting;
    size_t d_waiting_samples = 0;
    uint64_t d_refused = 0;
    double d_sending_s = 0.0; // When a node was last known to send.
};

} // namespace

packet_feeder::sptr packet_feeder::make(const array_config &array, const feeder_options &options)
{
    return gnuradio::make_block_sptr<packet_feeder_impl>(array, options);
}

} // namespace gr::dpasync
