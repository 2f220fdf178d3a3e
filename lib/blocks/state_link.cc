// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/state_link.h>

#include "complaints.h"
#include "owned.h"
#include "pdu.h"
#include "status_answer.h"
#include "status_port.h"
#include "udp_routes.h"

#include <dpasync/beam/aim.h>
#include <dpasync/beam/command.h>
#include <dpasync/envelope.h>
#include <dpasync/message.h>
#include <dpasync/payload/feed.h>
#include <dpasync/receive/block.h>

#include <boost/asio/post.hpp>
#include <sodium.h>

#include <cmath>
#include <future>
#include <thread>

namespace gr::dpasync
{
namespace
{

namespace asio = boost::asio;
using boost::system::error_code;

// Datagrams read before their newest state is handed on, and before sending gets its turn.
constexpr int batch_size = 64;
// A node's blocks that may wait to be sent.
constexpr int most_blocks_waiting = 4096;
constexpr auto stop_check_interval = std::chrono::milliseconds(10);

owned<dpa_envelope> create_envelope(const array_config &array, size_t node,
                                    const std::vector<uint8_t> &key)
{
    if (sodium_init() < 0)
        throw std::runtime_error("libsodium could not start");
    if (!key.empty() &&
        (key.size() != DPA_ENVELOPE_KEY_BYTES || sodium_is_zero(key.data(), key.size())))
        throw std::invalid_argument("the key must be 32 random bytes");
    dpa_envelope_config config{};
    config.node_count = combiner_index(array) + 1;
    config.node = node;
    config.fingerprint = array.fingerprint();
    std::copy(key.begin(), key.end(), config.key);
    randombytes_buf(config.seed, sizeof config.seed);
    owned<dpa_envelope> envelope = create(dpa_envelope_create, dpa_envelope_destroy, &config);
    sodium_memzero(&config, sizeof config);
    return envelope;
}

class state_link_impl final : public state_link
{
public:
    state_link_impl(const array_config &array, size_t node, const network_options &network)
        : gr::block("state_link", gr::io_signature::make(0, 0, 0), gr::io_signature::make(0, 0, 0)),
          d_array(array), d_node(node), d_network(network),
          d_envelope(create_envelope(array, node, network.key)),
          d_routes(open_routes(d_io, array, node, network)), d_complaints(d_logger)
    {
        d_logger->set_name(node < array.node_count() ? "node " + name_of(node)
                           : is_combiner()           ? "combiner"
                                                     : "feeder");
        message_port_register_in(d_send_port);
        message_port_register_out(d_received_port);
        set_msg_handler(d_send_port, [this](const pmt::pmt_t &message) { offer(message); });
        message_port_register_in(d_status_port);
        set_msg_handler(d_status_port, [this](const pmt::pmt_t &status) { keep_status(status); });
        listen();
    }

    ~state_link_impl() override { stop_thread(); }

    bool start() override
    {
        if (!d_routes.socket.is_open()) {
            d_routes = open_routes(d_io, d_array, d_node, d_network);
            listen();
        }
        d_io.restart();
        d_thread = std::thread([this] { serve(); });
        d_is_running = true;
        return true;
    }

    bool stop() override
    {
        stop_thread();
        send_state();
        // GNU Radio never frees what is inside a hierarchical block, so the port cannot wait for
        // that.
        d_routes.socket.close();
        return true;
    }

    // Skips GNU Radio's message queue, which has no bound.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (pmt::eq(port, d_send_port))
            offer(message);
        else if (pmt::eq(port, d_status_port))
            keep_status(message);
        else
            gr::block::post(port, message);
    }

    void set_synchronous(bool on) override { d_is_synchronous = on; }

    pmt::pmt_t counts() const override
    {
        const auto count = [](uint64_t value) { return pmt::from_uint64(value); };
        return make_dictionary({
            {"sent", count(d_sent)},
            {"send_failed", count(d_send_failed)},
            {"accepted", count(d_verdicts[DPA_DATAGRAM_ACCEPTED])},
            {"overtaken", count(d_overtaken)},
            {"malformed", count(d_verdicts[DPA_DATAGRAM_MALFORMED])},
            {"other_version", count(d_verdicts[DPA_DATAGRAM_OTHER_VERSION])},
            {"forged", count(d_verdicts[DPA_DATAGRAM_FORGED])},
            {"other_array", count(d_verdicts[DPA_DATAGRAM_OTHER_ARRAY])},
            {"same_node", count(d_verdicts[DPA_DATAGRAM_SAME_NODE])},
            {"unproven", count(d_verdicts[DPA_DATAGRAM_UNPROVEN])},
            {"replayed", count(d_verdicts[DPA_DATAGRAM_REPLAYED])},
        });
    }

    std::vector<std::string> problems() const override { return d_complaints.lines(); }

private:
    struct arrival {
        size_t sender;
        std::pair<uint64_t, int64_t> order;
        pmt::pmt_t pdu;
    };

    // Asio lets a handler's exception out of `run`, where it would end the process.
    void serve()
    {
        while (!d_io.stopped()) {
            try {
                d_io.run();
            } catch (const std::exception &error) {
                d_arrivals.clear();
                d_complaints.add("a message was dropped: {}", error.what());
            }
        }
    }

    void stop_thread()
    {
        d_is_running = false;
        d_io.stop();
        if (d_thread.joinable())
            d_thread.join();
    }

    void keep_status(const pmt::pmt_t &status)
    {
        if (!pmt::is_dict(status))
            return;
        const std::lock_guard lock(d_mutex);
        d_status = status;
        d_status_s = steady_now_s();
    }

    // On the sender's thread, which is spared the system calls.
    void offer(const pmt::pmt_t &message)
    {
        const std::optional<byte_view> bytes = pdu_bytes(message);
        if (bytes && dpa_is_report(bytes->data, bytes->size))
            return asio::post(d_io, [this, message] { send_report(message); });
        if (bytes && dpa_is_block(bytes->data, bytes->size))
            return offer_block(message, *bytes);
        if (dpa_note_route route; bytes && dpa_note_route_of(bytes->data, bytes->size, &route)) {
            if (route.from == d_node && !d_network.commands_only)
                asio::post(d_io, [this, message, route] { send_note(message, route); });
            return;
        }
        if (dpa_feed_route route; bytes && dpa_feed_route_of(bytes->data, bytes->size, &route)) {
            if (route.from == d_node && route.to != d_node)
                asio::post(d_io, [this, message, route] {
                    seal_and_send(DPA_KIND_FEED, pdu_bytes(message).value_or(byte_view{}),
                                  route.to);
                });
            return;
        }
        if (!bytes || d_network.commands_only)
            return;
        std::unique_lock lock(d_mutex);
        const bool was_waiting = std::exchange(d_unsent, message) != nullptr;
        lock.unlock();
        if (was_waiting)
            d_overtaken++;
        else
            asio::post(d_io, [this] { send_state(); });
        if (d_is_synchronous && d_is_running)
            await_exchange();
    }

    // One port carries the blocks of all of a radio's channels.
    void offer_block(const pmt::pmt_t &pdu, byte_view bytes)
    {
        if (dpa_block_sender(bytes.data, bytes.size) != d_node)
            return;
        if (d_network.combiner.host.empty())
            return d_complaints.add_once(
                "its blocks go nowhere: give `network: {{combiner: ...}}`");
        if (d_blocks_waiting >= most_blocks_waiting) {
            d_send_failed++;
            return;
        }
        d_blocks_waiting++;
        asio::post(d_io, [this, pdu] {
            d_blocks_waiting--;
            seal_and_send(DPA_KIND_BLOCK, pdu_bytes(pdu).value_or(byte_view{}),
                          combiner_index(d_array));
        });
    }

    // Jobs run in order, so the state has gone by the time that this one has read the socket.
    void await_exchange()
    {
        const auto job = std::make_shared<std::packaged_task<void()>>([this] { receive_batch(); });
        const std::future<void> done = job->get_future();
        asio::post(d_io, [job] { (*job)(); });
        while (done.wait_for(stop_check_interval) != std::future_status::ready)
            if (!d_is_running)
                return;
    }

    // From here on, all runs on our own thread.
    void send_state()
    {
        std::unique_lock lock(d_mutex);
        const pmt::pmt_t pdu = std::move(d_unsent);
        lock.unlock();
        if (!pdu)
            return;
        const byte_view body = pdu_bytes(pdu).value_or(byte_view{});
        dpa_message state;
        if (!dpa_message_decode(body.data, body.size, &state, nullptr) || state.sender != d_node) {
            d_send_failed++;
            return d_complaints.add("a PDU on the port `send` is not node {}'s state",
                                    name_of(d_node));
        }
        uint8_t datagram[DPA_ENVELOPE_MAX_BYTES];
        const size_t size =
            dpa_envelope_seal(d_envelope.get(), DPA_KIND_STATE, body.data, body.size, datagram);
        for (const udp::endpoint &listener : d_routes.listeners)
            send({datagram, size}, listener);
    }

    // A multicast group is every node's address, and takes a note once.
    void send_note(const pmt::pmt_t &pdu, dpa_note_route route)
    {
        const byte_view body = pdu_bytes(pdu).value_or(byte_view{});
        uint8_t datagram[DPA_ENVELOPE_MAX_BYTES];
        const size_t size =
            dpa_envelope_seal(d_envelope.get(), DPA_KIND_NOTE, body.data, body.size, datagram);
        for (size_t node = 0; node < d_array.node_count(); node++) {
            if (!dpa_note_is_for(d_array.get(), route, node))
                continue;
            send({datagram, size}, d_routes.by_node[node]);
            if (d_routes.by_node[node].address().is_multicast())
                return;
        }
    }

    void send_report(const pmt::pmt_t &pdu)
    {
        const byte_view body = pdu_bytes(pdu).value_or(byte_view{});
        dpa_report report;
        if (dpa_report_decode(body.data, body.size, &report, nullptr))
            seal_and_send(DPA_KIND_REPORT, body, d_array.node_count() + report.console);
    }

    void seal_and_send(uint8_t kind, byte_view body, size_t to)
    {
        uint8_t datagram[DPA_ENVELOPE_MAX_BYTES];
        const size_t size =
            dpa_envelope_seal(d_envelope.get(), kind, body.data, body.size, datagram);
        send_to_sender({datagram, size}, to);
    }

    void send_status(size_t console)
    {
        std::unique_lock lock(d_mutex);
        pmt::pmt_t answer = d_status;
        const double age_s = steady_now_s() - d_status_s;
        lock.unlock();
        answer = pmt::acons(pmt::intern("problems"), d_complaints.as_pmt(), answer);
        answer = pmt::acons(pmt::intern("datagrams"), counts(), answer);
        answer = pmt::acons(pmt::intern("status_age_s"), pmt::from_double(age_s), answer);
        for (const std::vector<uint8_t> &body : split_answer(to_json(answer), d_answers++))
            seal_and_send(DPA_KIND_STATUS, {body.data(), body.size()}, console);
    }

    void send_to_sender(byte_view datagram, size_t sender)
    {
        if (sender < d_routes.by_node.size() && d_routes.by_node[sender].port() != 0)
            send(datagram, d_routes.by_node[sender]);
        else if (sender != combiner_index(d_array))
            d_complaints.add(
                "a console is calling, but this host's array file has no network.console");
    }

    void send(byte_view datagram, const udp::endpoint &to)
    {
        error_code error;
        d_routes.socket_for(to).send_to(asio::buffer(datagram.data, datagram.size), to, 0, error);
        (error ? d_send_failed : d_sent)++;
        if (error && error != asio::error::would_block)
            d_complaints.add("cannot send to {}: {}", to_text(to), error.message());
    }

    void listen()
    {
        d_routes.socket.async_wait(udp::socket::wait_read, [this](const error_code &error) {
            if (error == asio::error::operation_aborted)
                return;
            listen(); // First, so that it outlives an exception.
            receive_batch();
        });
    }

    void receive_batch()
    {
        for (int taken = 0; taken < batch_size; taken++) {
            error_code error;
            const size_t size =
                d_routes.socket.receive_from(asio::buffer(d_datagram), d_source, 0, error);
            if (error && error != asio::error::would_block)
                d_complaints.add("cannot receive: {}", error.message());
            if (error)
                break;
            take(size);
        }
        for (const arrival &newest : d_arrivals)
            message_port_pub(d_received_port, newest.pdu);
        d_arrivals.clear();
    }

    void take(size_t size)
    {
        dpa_opened opened =
            dpa_envelope_open(d_envelope.get(), d_datagram.data(), size, steady_now_s());
        // Never to the datagram's source address, which anyone can forge.
        if (opened.reply_size)
            send_to_sender({opened.reply, opened.reply_size}, opened.sender);
        if (opened.verdict != DPA_DATAGRAM_ACCEPTED)
            explain(opened);
        else if (!take_body(opened))
            opened.verdict = DPA_DATAGRAM_MALFORMED;
        d_verdicts[opened.verdict]++;
    }

    // False if it is malformed.
    bool take_body(const dpa_opened &opened)
    {
        if (opened.kind == DPA_KIND_FEED)
            return take_feed(opened);
        if (opened.kind == DPA_KIND_BLOCK && is_combiner())
            return take_block(opened);
        if (d_node >= d_array.node_count()) // A multicast group brings a feeder everything.
            return true;
        if (opened.kind == DPA_KIND_NOTE)
            return take_note(opened);
        if (opened.sender < d_array.node_count())
            return opened.kind != DPA_KIND_STATE || d_network.commands_only || take_state(opened);
        if (opened.kind == DPA_KIND_STATUS_REQUEST)
            send_status(opened.sender);
        if (opened.kind != DPA_KIND_COMMAND)
            return true;
        dpa_command command;
        dpa_error error;
        if (!dpa_command_decode(opened.body, opened.body_size, &command, &error)) {
            d_complaints.add("a console's command cannot be read: {}", error.text);
            return false;
        }
        if (command.node == d_node)
            message_port_pub(d_received_port, make_pdu({opened.body, opened.body_size}));
        return true;
    }

    // Any console signs its notes as the first.
    bool take_note(const dpa_opened &opened)
    {
        const size_t from = std::min(opened.sender, d_array.node_count());
        dpa_note_route route;
        if (!dpa_note_route_of(opened.body, opened.body_size, &route) || route.from != from)
            return false;
        if (dpa_note_is_for(d_array.get(), route, d_node))
            message_port_pub(d_received_port, make_pdu({opened.body, opened.body_size}));
        return true;
    }

    bool take_feed(const dpa_opened &opened)
    {
        dpa_feed_route route;
        if (!dpa_feed_route_of(opened.body, opened.body_size, &route) ||
            route.from != opened.sender)
            return false;
        if (route.to == d_node)
            message_port_pub(d_received_port, make_pdu({opened.body, opened.body_size}));
        return true;
    }

    // What else is wrong with a block is for the combiner to count.
    bool take_block(const dpa_opened &opened)
    {
        if (dpa_block_sender(opened.body, opened.body_size) != opened.sender)
            return false;
        message_port_pub(d_received_port, make_pdu({opened.body, opened.body_size}));
        return true;
    }

    bool take_state(const dpa_opened &opened)
    {
        dpa_message state;
        dpa_error error = {"it names another sender"};
        if (!dpa_message_decode(opened.body, opened.body_size, &state, &error) ||
            state.sender != opened.sender) {
            d_complaints.add("node {}'s state cannot be read: {}", name_of(opened.sender),
                             error.text);
            return false;
        }
        if (!dpa_array_hears(d_array.get(), d_node, opened.sender))
            return true;
        arrival latest{
            opened.sender, {state.boot, state.sample}, make_pdu({opened.body, opened.body_size})};
        for (arrival &earlier : d_arrivals) {
            if (earlier.sender != latest.sender)
                continue;
            if (latest.order > earlier.order)
                earlier = std::move(latest);
            d_overtaken++;
            return true;
        }
        d_arrivals.push_back(std::move(latest));
        return true;
    }

    void explain(const dpa_opened &opened)
    {
        const char *cause = nullptr;
        if (opened.verdict == DPA_DATAGRAM_FORGED)
            cause = "datagrams from {} fail authentication: that host's key differs from this "
                    "one's, or they are forged";
        else if (opened.verdict == DPA_DATAGRAM_OTHER_ARRAY)
            cause = "the array file at {} differs from this host's, or its payload file does; copy "
                    "the same files to every host";
        else if (opened.verdict == DPA_DATAGRAM_OTHER_VERSION)
            cause = "datagrams from {} have another format version; run the same dpasync there";
        else if (opened.verdict == DPA_DATAGRAM_SAME_NODE)
            cause = "datagrams from {} claim to be from this node; is it running twice?";
        if (cause)
            d_complaints.add(cause, describe_source());
    }

    // Another host sends from a port that is in no array file.
    std::string describe_source() const
    {
        const bool is_here = d_source.address() == d_routes.by_node[d_node].address();
        return is_here ? to_text(d_source) : d_source.address().to_string();
    }

    bool is_combiner() const { return d_node == combiner_index(d_array); }
    const std::string &name_of(size_t node) const { return d_array.names()[node]; }

    const array_config d_array;
    const size_t d_node;
    const network_options d_network;
    const pmt::pmt_t d_send_port = pmt::intern("send"), d_received_port = pmt::intern("received");
    const pmt::pmt_t d_status_port = pmt::intern("status");
    const owned<dpa_envelope> d_envelope;
    asio::io_context d_io;
    udp_routes d_routes;
    complaints d_complaints;
    std::thread d_thread;

    // A byte over the limit, so that a longer datagram is seen to be too long.
    std::array<uint8_t, DPA_ENVELOPE_MAX_BYTES + 1> d_datagram{};
    udp::endpoint d_source;
    std::vector<arrival> d_arrivals; // At most one from each neighbour.
    uint16_t d_answers = 0;

    std::atomic<bool> d_is_synchronous{false}, d_is_running{false};
    std::atomic<int> d_blocks_waiting{0};
    std::atomic<uint64_t> d_sent{0}, d_send_failed{0}, d_overtaken{0};
    std::array<std::atomic<uint64_t>, DPA_DATAGRAM_VERDICTS> d_verdicts{};
    mutable std::mutex d_mutex; // Guards what follows.
    pmt::pmt_t d_unsent, d_status = pmt::make_dict();
    double d_status_s = NAN;
};

} // namespace

state_link::sptr state_link::make(const array_config &array, const std::string &node,
                                  const network_options &network)
{
    return gnuradio::make_block_sptr<state_link_impl>(array, array.index_of(node), network);
}

state_link::sptr state_link::make_for_combiner(const array_config &array,
                                               const network_options &network)
{
    return gnuradio::make_block_sptr<state_link_impl>(array, combiner_index(array), network);
}

state_link::sptr state_link::make_for_feeder(const array_config &array,
                                             const network_options &network)
{
    return gnuradio::make_block_sptr<state_link_impl>(
        array, array.node_count() + DPA_FEEDER_CONSOLE, network);
}

} // namespace gr::dpasync
