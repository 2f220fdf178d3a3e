// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/array_node.h>

#include "owned.h"
#include "payload_input.h"
#include "pdu.h"
#include "radio_port.h"
#include "state_exchange.h"
#include "status_port.h"
#include "timed_stream.h"

namespace gr::dpasync
{
namespace
{

owned<dpa_node> create_node(const array_config &array, size_t index, bool resample)
{
    dpa_node_config config = dpa_node_defaults(index);
    config.boot = boot_now();
    config.resample = resample;
    return create(dpa_node_create, dpa_node_destroy, array.get(), &config);
}

class array_node_impl final : public array_node
{
public:
    array_node_impl(const array_config &array, size_t index, const consensus_options &options,
                    const payload_options &payload, const std::optional<radio_options> &radio)
        : gr::block("array_node", gr::io_signature::make(1, 2, sizeof(dpa_iq)),
                    gr::io_signature::make(1, 1, sizeof(dpa_iq))),
          d_index(index), d_window(array.window()),
          d_node(create_node(array, index, payload.resample)), d_rx(*this, 0, array, "rx_time"),
          d_payload(*this, array, payload), d_tx(*this, 0, array),
          d_state(*this, array, index, options.keep_step),
          d_status(*this, array, index, options.status_interval_s,
                   status_of(d_node.get(), d_mutex, radio ? radio_counter() : nullptr)),
          d_radio(*this, array, radio)
    {
        d_state.on_command([this](byte_view bytes) { take_command(bytes); });
        set_output_multiple(d_window);
        set_tag_propagation_policy(TPP_DONT);
    }

    pmt::pmt_t status() const override { return d_status.describe(); }
    void set_status_interval(double interval_s) override { d_status.set_interval(interval_s); }
    void set_payload_on(bool on) override { d_payload.set_on(on); }
    radio_counts counts() const override { return d_radio.counts(); }
    radio_journal take_journal() override { return d_radio.journal().take(); }

    std::vector<uint8_t> command(const std::vector<uint8_t> &bytes) override
    {
        dpa_command command;
        dpa_error error;
        if (!dpa_command_decode(bytes.data(), bytes.size(), &command, &error))
            throw std::invalid_argument(std::string("a command cannot be read: ") + error.text);
        return obey(command);
    }

    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (!d_state.intercept(port, message))
            gr::block::post(port, message);
    }

    bool stop() override
    {
        d_state.end_stream();
        return true;
    }

    void forecast(int, gr_vector_int &required) override { d_payload.forecast(d_window, required); }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        d_rx.begin(inputs[0], counts[0]);
        d_payload.begin(inputs, counts);
        int produced = 0;
        for (; produced + d_window <= room; produced += d_window) {
            if (!d_unsent && !step(produced == 0))
                break;
            if (!transmit(static_cast<dpa_iq *>(outputs[0]), produced))
                break;
        }
        watch_tuning(d_rx.passed_count());
        d_rx.finish();
        d_payload.finish();
        return produced;
    }

private:
    std::function<radio_counts()> radio_counter() const
    {
        return [this] { return d_radio.counts(); };
    }

    std::vector<uint8_t> obey(const dpa_command &command)
    {
        const std::lock_guard lock(d_mutex);
        const dpa_report report = dpa_node_command(d_node.get(), &command);
        if (report.is_accepted && command.verb != DPA_ASK)
            d_radio.journal().add_command(command);
        std::vector<uint8_t> bytes(DPA_COMMAND_MAX_BYTES);
        bytes.resize(dpa_report_encode(&report, bytes.data()));
        return bytes;
    }

    // One source may feed every node. A command with no id wants no report.
    void take_command(byte_view bytes)
    {
        dpa_command command;
        dpa_error error;
        if (!dpa_command_decode(bytes.data, bytes.size, &command, &error))
            return d_logger->warn("ignoring a command: {:s}", error.text);
        if (command.node != d_index)
            return;
        const std::vector<uint8_t> report = obey(command);
        if (command.id != 0)
            d_state.publish_report({report.data(), report.size()});
    }

    // gr-uhd repeats the tag after an overflow, so only another value is a retune.
    void watch_tuning(int64_t item_count)
    {
        get_tags_in_window(d_tuning_tags, 0, 0, item_count, d_tuning_key);
        for (const gr::tag_t &tag : d_tuning_tags) {
            const pmt::pmt_t before = std::exchange(d_tuning, tag.value);
            const std::lock_guard lock(d_mutex);
            if (before && !pmt::equal(before, tag.value))
                dpa_node_note_retune(d_node.get());
        }
    }

    // Runs the next round, if its window has come.
    bool step(bool may_wait)
    {
        const std::optional<timed_window> window = d_rx.peek();
        if (window && coast_until(window->first))
            return true;
        if (!window || !d_state.ready(window->first, may_wait && !d_rx.has_passed_any()))
            return false;
        const dpa_iq *samples = d_radio.recentre(window->samples, window->first);
        {
            const std::lock_guard lock(d_mutex);
            d_radio.journal().date_commands(window->first);
            d_state.deliver(window->first, [&](const dpa_message *message) {
                d_radio.journal().add_message(window->first, *message);
                dpa_node_receive(d_node.get(), message);
            });
            d_unsent = dpa_node_step(d_node.get(), samples, window->first);
        }
        d_radio.after_round(window->first, samples, *d_unsent);
        d_radio.watch_own_pilot(*dpa_node_own_pilot(d_node.get()));
        d_rx.advance();
        d_state.publish(dpa_node_message(d_node.get()), window->first);
        d_status.after_round(*d_unsent);
        return true;
    }

    // Runs the rounds that the radio lost. Stops early, and returns true, at one that is to be
    // sent.
    bool coast_until(int64_t first)
    {
        while (const auto lost = d_radio.next_lost_round(first)) {
            const std::lock_guard lock(d_mutex);
            d_radio.journal().date_commands(lost->first);
            const dpa_correction *correction = dpa_node_coast(d_node.get(), lost->first);
            d_radio.after_round(lost->first, nullptr, *correction);
            if (lost->is_sent) {
                d_unsent = correction;
                return true;
            }
        }
        return false;
    }

    // Writes that round's samples, unless it must wait for the payload.
    bool transmit(dpa_iq *output, int position)
    {
        const auto payload = d_payload.read(dpa_node_payload_span(d_node.get()), d_unsent->state);
        if (!payload)
            return false;
        const dpa_rotation hardware = d_radio.actuate(*d_unsent);
        dpa_node_transmit(d_node.get(), d_radio.screen(*payload, *d_unsent), &hardware,
                          output + position);
        d_tx.stamp(position, d_unsent->sample);
        d_unsent = nullptr;
        return true;
    }

    const pmt::pmt_t d_tuning_key = pmt::intern("rx_freq");
    pmt::pmt_t d_tuning;
    std::vector<gr::tag_t> d_tuning_tags;
    const size_t d_index;
    const int d_window;
    std::mutex d_mutex;
    const owned<dpa_node> d_node;
    window_reader d_rx;
    payload_input d_payload;
    time_stamper d_tx;
    state_exchange d_state;
    status_port d_status;
    radio_port d_radio;
    const dpa_correction *d_unsent = nullptr;
};

} // namespace

array_node::sptr array_node::make(const array_config &array, const std::string &node,
                                  const consensus_options &options, const payload_options &payload,
                                  const std::optional<radio_options> &radio)
{
    payload_options settled = payload;
    settled.wait |= options.keep_step;
    return gnuradio::make_block_sptr<array_node_impl>(array, array.index_of(node), options, settled,
                                                      radio);
}

} // namespace gr::dpasync
