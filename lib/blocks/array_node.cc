// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/array_node.h>

#include "block_port.h"
#include "owned.h"
#include "payload_input.h"
#include "pdu.h"
#include "radio_port.h"
#include "state_exchange.h"
#include "status_port.h"
#include "timed_stream.h"

#include <cstring>

namespace gr::dpasync
{
namespace
{

owned<dpa_station> create_station(const array_config &array, size_t index, bool resample,
                                  const std::optional<radio_options> &radio, dpa_journal journal)
{
    dpa_station_config config = dpa_station_defaults(index);
    config.node.boot = boot_now();
    config.node.resample = resample;
    config.has_radio = radio.has_value();
    config.actuator = radio.value_or(radio_options{}).actuator;
    config.journal = journal;
    config.takes_feed = true;
    return create(dpa_station_create, dpa_station_destroy, array.get(), &config);
}

class array_node_impl final : public array_node
{
public:
    array_node_impl(const array_config &array, size_t index, const consensus_options &options,
                    const payload_options &payload, const std::optional<radio_options> &radio)
        : gr::block("array_node", gr::io_signature::make(1, 2, sizeof(dpa_iq)),
                    gr::io_signature::make(1, 1, sizeof(dpa_iq))),
          d_index(index), d_window(array.window()), d_has_radio(radio.has_value()),
          d_journal(d_window, radio ? radio->journal_bytes : 0),
          d_station(create_station(array, index, payload.resample, radio, d_journal.sink())),
          d_rx(*this, 0, array, "rx_time"), d_payload(*this, array, payload), d_tx(*this, 0, array),
          d_state(*this, array, index, options.keep_step),
          d_status(*this, array, index, options.status_interval_s,
                   status_of(d_station.get(), d_mutex, radio.has_value())),
          d_blocks(*this, index)
    {
        d_state.on_command([this](byte_view bytes) {
            dpa_is_command(bytes.data, bytes.size) ? take_command(bytes) : take_piece(bytes);
        });
        d_state.carry_notes(d_station.get(), d_mutex);
        message_port_register_out(d_command_port);
        message_port_register_out(pmt::intern("ended"));
        message_port_register_in(d_report_port);
        set_msg_handler(d_report_port, [this](const pmt::pmt_t &message) { take_report(message); });
        set_output_multiple(d_window);
        if (radio) {
            d_rx.expect_radio(radio->actuator.rx_error_hz);
            // What of the lead the radio cannot hold waits here.
            set_min_output_buffer(0, array.lead_samples() + 2L * d_window);
        }
        set_tag_propagation_policy(TPP_DONT);
    }

    pmt::pmt_t status() const override { return d_status.describe(); }
    void set_status_interval(double interval_s) override { d_status.set_interval(interval_s); }
    void set_payload_on(bool on) override { d_payload.set_on(on); }

    radio_counts counts() const override
    {
        const std::lock_guard lock(d_mutex);
        const dpa_radio_status radio = dpa_station_radio_status(d_station.get());
        return {radio.elapsed_s,
                radio.command_interval_s,
                radio.commands,
                radio.faults[DPA_RADIO_OVERFLOW],
                radio.faults[DPA_RADIO_UNDERFLOW],
                radio.faults[DPA_RADIO_LATE_PACKET],
                radio.faults[DPA_RADIO_LOST_PACKET],
                radio.bursts};
    }

    std::string problem() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_problem;
    }

    radio_journal take_journal() override
    {
        radio_journal next = d_journal.spare();
        const std::lock_guard lock(d_mutex);
        return d_journal.swap(std::move(next));
    }

    std::vector<uint8_t> command(const std::vector<uint8_t> &bytes) override
    {
        dpa_command command;
        dpa_error error;
        if (!dpa_command_decode(bytes.data(), bytes.size(), &command, &error))
            throw std::invalid_argument(std::string("a command cannot be read: ") + error.text);
        return obey(command);
    }

    // A radio reports every late packet, and GNU Radio's queue has no bound.
    void post(pmt::pmt_t port, pmt::pmt_t message) override
    {
        if (pmt::eq(port, d_report_port))
            take_report(message);
        else if (!d_state.intercept(port, message))
            gr::block::post(port, message);
    }

    bool start() override
    {
        d_blocks.begin_stream();
        return true;
    }

    bool stop() override
    {
        d_blocks.end_stream();
        d_state.end_stream();
        return true;
    }

    void forecast(int, gr_vector_int &required) override
    {
        d_payload.forecast(dpa_station_has_output(d_station.get()) ? 0 : d_rx.needed(), required);
    }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        if (!begin_input(inputs[0], counts[0]) || d_state.has_payload_ended())
            return WORK_DONE;
        d_payload.begin(inputs, counts);
        int produced = 0;
        while (produced + d_window <= room && step_until_output(produced == 0))
            if (!transmit(static_cast<dpa_iq *>(outputs[0]), produced))
                break;
        watch_tuning(d_rx.passed_count());
        d_rx.finish();
        d_payload.finish();
        return produced;
    }

private:
    std::vector<uint8_t> obey(const dpa_command &command)
    {
        const std::lock_guard lock(d_mutex);
        const dpa_report report = dpa_station_command(d_station.get(), &command);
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

    void take_piece(byte_view bytes)
    {
        uint8_t receipt[DPA_FEED_MAX_BYTES];
        std::unique_lock lock(d_mutex);
        const size_t size = dpa_station_feed(d_station.get(), bytes.data, bytes.size, receipt);
        lock.unlock();
        if (size > 0)
            d_state.publish_report({receipt, size});
    }

    // gr-uhd repeats the tag after an overflow, so only another value is a retune.
    void watch_tuning(int64_t item_count)
    {
        get_tags_in_window(d_tuning_tags, 0, 0, item_count, d_tuning_key);
        for (const gr::tag_t &tag : d_tuning_tags) {
            const pmt::pmt_t before = std::exchange(d_tuning, tag.value);
            const std::lock_guard lock(d_mutex);
            if (before && !pmt::equal(before, tag.value))
                dpa_node_note_retune(dpa_station_node(d_station.get()));
        }
    }

    void take_report(const pmt::pmt_t &message)
    {
        const radio_report report(message);
        const std::lock_guard lock(d_mutex);
        const auto when = d_rx.clock().position_at(report.time);
        for (const dpa_radio_fault fault : report.faults)
            dpa_station_report(d_station.get(), fault, when ? &when->sample : nullptr);
    }

    // False if the node cannot go on.
    bool begin_input(const void *input, int count)
    {
        const std::lock_guard lock(d_mutex);
        d_rx.begin(input, count);
        d_problem = d_rx.problem();
        const dpa_radio_status radio = dpa_station_radio_status(d_station.get());
        if (radio.has_failed) {
            d_problem = fmt::format(
                "the radio has kept no burst going for {:g} s (overflows: {}, underflows: {}, late "
                "packets: {}, lost packets: {}); lengthen lead, lower sample_rate, or see what "
                "dpasync doctor says of this host",
                DPA_STATION_PATIENCE_S, radio.faults[DPA_RADIO_OVERFLOW],
                radio.faults[DPA_RADIO_UNDERFLOW], radio.faults[DPA_RADIO_LATE_PACKET],
                radio.faults[DPA_RADIO_LOST_PACKET]);
            d_logger->error("stopping: {:s}", d_problem);
        }
        return d_problem.empty();
    }

    // False if the input runs out first, or a neighbour must be waited for.
    bool step_until_output(bool may_wait)
    {
        while (!dpa_station_has_output(d_station.get())) {
            const std::optional<timed_window> window = d_rx.peek();
            if (!window)
                return false;
            if (const std::lock_guard lock(d_mutex);
                dpa_station_catch_up(d_station.get(), window->first))
                continue;
            if (!d_state.ready(window->first, may_wait && !d_rx.has_passed_any()))
                return false;
            step(*window);
        }
        return true;
    }

    void step(const timed_window &window)
    {
        const dpa_iq *samples = dpa_station_regrid(d_station.get(), window.samples, window.late);
        std::unique_lock lock(d_mutex);
        d_state.deliver(window.first, [&](const dpa_message *message) {
            dpa_station_receive(d_station.get(), message);
        });
        const dpa_correction *correction = dpa_station_step(d_station.get(), samples, window.first);
        lock.unlock();
        d_rx.advance();
        d_state.publish(dpa_station_message(d_station.get()), window.first);
        d_status.after_round(*correction);
        d_blocks.publish(d_station.get());
    }

    // False if it must wait for the payload. A radio is given only what is on air.
    bool transmit(dpa_iq *output, int &position)
    {
        const auto payload = d_payload.read(dpa_station_payload_span(d_station.get()),
                                            dpa_station_correction(d_station.get())->state);
        if (!payload)
            return false;
        std::unique_lock lock(d_mutex);
        dpa_station_count_late(d_station.get(), d_payload.late_count());
        dpa_output sent = dpa_station_transmit(d_station.get(), *payload, output + position);
        lock.unlock();
        if (sent.command_due)
            message_port_pub(d_command_port,
                             timed_dsp_tune(d_rx.clock().time_of(sent.first), sent.dsp_freq_hz));
        if (!d_has_radio)
            sent.on_air = {sent.first, static_cast<size_t>(d_window)};
        if (sent.on_air.count == 0)
            return true;
        if (const int64_t skipped = sent.on_air.first - sent.first)
            std::memmove(output + position, output + position + skipped,
                         sent.on_air.count * sizeof *output);
        d_tx.stamp(position, sent, d_rx.clock());
        position += static_cast<int>(sent.on_air.count);
        return true;
    }

    const pmt::pmt_t d_command_port = pmt::intern("command");
    const pmt::pmt_t d_report_port = pmt::intern("async_msgs");
    const pmt::pmt_t d_tuning_key = pmt::intern("rx_freq");
    pmt::pmt_t d_tuning;
    std::vector<gr::tag_t> d_tuning_tags;
    const size_t d_index;
    const int d_window;
    const bool d_has_radio;
    // Held to change the next four, or to read them from another thread.
    mutable std::mutex d_mutex;
    std::string d_problem;
    journal_buffer d_journal;
    const owned<dpa_station> d_station;
    window_reader d_rx;
    payload_input d_payload;
    time_stamper d_tx;
    state_exchange d_state;
    status_port d_status;
    block_port d_blocks;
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
