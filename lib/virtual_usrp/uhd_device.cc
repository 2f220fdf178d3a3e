// SPDX-License-Identifier: GPL-3.0-or-later
// The UHD module: streamers, and the property tree that multi_usrp drives.
#include "radio.h"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>
#include <uhd/version.hpp>

#include <algorithm>
#include <thread>

namespace dpasync::virtual_usrp
{
namespace
{

using radio_pointer = std::shared_ptr<radio>;
using names = std::vector<std::string>;

uhd::time_spec_t to_uhd(instant time)
{
    return {time.whole_s, time.fraction_s};
}

instant from_uhd(const uhd::time_spec_t &time)
{
    return {time.get_full_secs(), time.get_frac_secs()};
}

std::optional<instant> time_if(bool given, const uhd::time_spec_t &time)
{
    return given ? std::optional(from_uhd(time)) : std::nullopt;
}

bool receive_report(radio &usrp, uhd::async_metadata_t &metadata, double timeout_s)
{
    const deadline limit = deadline_after(timeout_s);
    std::optional<tx_report> report;
    while (!(report = usrp.next_report())) {
        if (std::chrono::steady_clock::now() >= limit)
            return false;
        std::this_thread::sleep_until(std::min(limit, deadline_after(0.01)));
    }
    metadata = {};
    metadata.channel = report->channel;
    metadata.has_time_spec = report->time.has_value();
    metadata.time_spec = to_uhd(report->time.value_or(instant{}));
    metadata.event_code = report->what == tx_event::underflow     ? metadata.EVENT_CODE_UNDERFLOW
                          : report->what == tx_event::late_packet ? metadata.EVENT_CODE_TIME_ERROR
                          : report->what == tx_event::lost_packet ? metadata.EVENT_CODE_SEQ_ERROR
                                                                  : metadata.EVENT_CODE_BURST_ACK;
    return true;
}

class rx_stream : public uhd::rx_streamer
{
public:
    rx_stream(radio_pointer usrp, const channel_list &channels, size_t packet)
        : d_radio(std::move(usrp)), d_count(channels.size()), d_packet(packet)
    {
        d_radio->open_stream(direction::rx, channels);
    }
    ~rx_stream() override
    {
        d_radio->stop_receiving();
        d_radio->close_stream(direction::rx);
    }

    size_t get_num_channels() const override { return d_count; }
    size_t get_max_num_samps() const override { return d_packet; }

    size_t recv(const buffs_type &buffers, size_t count, uhd::rx_metadata_t &metadata,
                double timeout_s, bool one_packet) override
    {
        metadata.reset();
        const deadline limit = deadline_after(timeout_s);
        size_t done = 0;
        while (done < count && !d_deferred && !(one_packet && done > 0)) {
            const size_t wanted = std::min(count - done, d_packet);
            dpa_iq *samples[max_channels] = {};
            for (size_t each = 0; each < d_count; each++)
                samples[each] = static_cast<dpa_iq *>(buffers[each]) + done;
            const received result = d_radio->receive(samples, wanted, d_packet, limit);
            if (result.what != received::samples) {
                d_deferred = result;
            } else if (done == 0) {
                metadata.has_time_spec = true;
                metadata.time_spec = to_uhd(result.time);
            }
            done += result.count;
        }
        // An error that follows samples waits for the next call. A timeout needs no telling then.
        if (d_deferred && (done == 0 || d_deferred->what == received::timeout)) {
            if (done == 0)
                metadata.error_code = code_of(d_deferred->what);
            d_deferred.reset();
        }
        return done;
    }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override
    {
        const auto at = time_if(!command.stream_now, command.time_spec);
        if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS)
            d_radio->stop_receiving();
        else if (d_count > 1 && !at)
            throw uhd::runtime_error("virtual USRP: several channels must start at a given time");
        else if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS)
            d_radio->start_receiving(at, std::nullopt);
        else
            d_radio->start_receiving(at, command.num_samps);
    }

#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info> &, size_t) override {}
#endif

private:
    static uhd::rx_metadata_t::error_code_t code_of(received::kind what)
    {
        return what == received::overflow     ? uhd::rx_metadata_t::ERROR_CODE_OVERFLOW
               : what == received::late_start ? uhd::rx_metadata_t::ERROR_CODE_LATE_COMMAND
                                              : uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
    }

    radio_pointer d_radio;
    size_t d_count, d_packet;
    std::optional<received> d_deferred;
};

class tx_stream : public uhd::tx_streamer
{
public:
    tx_stream(radio_pointer usrp, const channel_list &channels)
        : d_radio(std::move(usrp)), d_count(channels.size())
    {
        d_radio->open_stream(direction::tx, channels);
    }
    ~tx_stream() override
    {
        d_radio->end_burst();
        d_radio->close_stream(direction::tx);
    }

    size_t get_num_channels() const override { return d_count; }
    size_t get_max_num_samps() const override { return d_radio->settings().frame_samples; }

    size_t send(const buffs_type &buffers, size_t count, const uhd::tx_metadata_t &metadata,
                double timeout_s) override
    {
        const dpa_iq *samples[max_channels] = {};
        for (size_t each = 0; count > 0 && each < d_count; each++)
            samples[each] = static_cast<const dpa_iq *>(buffers[each]);
        if (count == 0 && metadata.end_of_burst) {
            d_radio->end_burst();
            return 0;
        }
        return d_radio->send(samples, count, time_if(metadata.has_time_spec, metadata.time_spec),
                             metadata.end_of_burst, deadline_after(timeout_s));
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout_s) override
    {
        return receive_report(*d_radio, metadata, timeout_s);
    }

#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info> &, size_t) override {}
#endif

private:
    radio_pointer d_radio;
    size_t d_count;
};

class device : public uhd::device
{
public:
    explicit device(const arguments &given) : d_radio(std::make_shared<radio>(given))
    {
        _type = USRP;
        _tree = uhd::property_tree::make();
        _tree->create<std::string>("/name").set("Virtual USRP");
        add_board();
        add_time();
        add_sources();
        const profile &traits = d_radio->traits();
        add_direction(direction::rx, "rx", {traits.rx_antenna, traits.tx_antenna});
        add_direction(direction::tx, "tx", {traits.tx_antenna});
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &stream) override
    {
        const auto packet = stream.args.cast<size_t>("spp", d_radio->settings().frame_samples);
        return std::make_shared<rx_stream>(d_radio, channels_of(stream),
                                           std::clamp<size_t>(packet, 1, 16384));
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &stream) override
    {
        return std::make_shared<tx_stream>(d_radio, channels_of(stream));
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout_s) override
    {
        return receive_report(*d_radio, metadata, timeout_s);
    }

private:
    channel_list channels_of(const uhd::stream_args_t &stream) const
    {
        if (stream.cpu_format != "fc32")
            throw uhd::value_error("virtual USRP: it streams only fc32");
        channel_list channels = stream.channels.empty() ? channel_list{0} : stream.channels;
        for (const size_t each : channels)
            if (each >= d_radio->channel_count() ||
                std::count(channels.begin(), channels.end(), each) > 1)
                throw uhd::value_error("virtual USRP: channel " + std::to_string(each) +
                                       " is repeated, or is not one of its " +
                                       std::to_string(d_radio->channel_count()));
        return channels;
    }

    template <typename Value> uhd::property<Value> &add(const std::string &path)
    {
        return _tree->create<Value>("/mboards/0/" + path);
    }

    uhd::property<std::string> &add_choice(const std::string &path, const names &options)
    {
        add<names>(path + "/options").set(options);
        return add<std::string>(path + "/value")
            .set_coercer([options, path](const std::string &choice) {
                if (std::find(options.begin(), options.end(), choice) == options.end())
                    throw uhd::value_error("virtual USRP: " + path + " cannot be " + choice);
                return choice;
            })
            .set(options.front());
    }

    uhd::property<double> &add_setting(const std::string &path, direction way, size_t channel,
                                       double (radio::*apply)(direction, size_t, double),
                                       double value)
    {
        return add<double>(path + "/value")
            .set_coercer([usrp = d_radio, way, channel, apply, path](double wanted) {
                if (!std::isfinite(wanted))
                    throw uhd::value_error("virtual USRP: " + path + " must be a number");
                return (*usrp.*apply)(way, channel, wanted);
            })
            .set(value);
    }

    void add_board()
    {
        const radio_pointer usrp = d_radio;
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = usrp->settings().serial;
        add<uhd::usrp::mboard_eeprom_t>("eeprom").set(eeprom);
        add<std::string>("name").set(usrp->traits().board);
        add<double>("tick_rate").set_publisher([usrp] { return usrp->clock_hz(); });
        add<uhd::sensor_value_t>("sensors/virtual_pace")
            .set({"Pace", !usrp->wall_paced(), "virtual", "wall"});
        for (const auto &counter : usrp->counters())
            add<uhd::sensor_value_t>("sensors/" + counter.first)
                .set_publisher([usrp, name = counter.first] {
                    return uhd::sensor_value_t(name, usrp->counters().at(name), "");
                });
    }

    // Each radio keeps its own oscillator, whichever source is chosen.
    void add_sources()
    {
        auto &clock = add_choice("clock_source", {"internal", "external"});
        auto &time = add_choice("time_source", {"internal", "external"});
        const bool has_reference = d_radio->settings().has_reference;
        add<uhd::sensor_value_t>("sensors/ref_locked").set_publisher([&clock, has_reference] {
            const bool is_locked = has_reference || clock.get() == "internal";
            return uhd::sensor_value_t("Ref", is_locked, "locked", "unlocked");
        });
        if (!d_radio->traits().pps_needs_reference)
            return;
        // Setting one source changes the other to suit, without a word.
        clock.add_coerced_subscriber([&time, has_reference](const std::string &source) {
            if (source == "external" && !has_reference)
                throw uhd::runtime_error("virtual USRP: no lock to the external reference");
            if (source == "internal" && time.get() != source)
                time.set(source);
        });
        time.add_coerced_subscriber([&clock](const std::string &source) {
            if (source == "external")
                clock.set(source);
        });
    }

    void add_time()
    {
        using time = uhd::time_spec_t;
        const radio_pointer usrp = d_radio;
        add<time>("time/now")
            .set_publisher([usrp] { return to_uhd(usrp->time_now()); })
            .add_coerced_subscriber([usrp](const time &t) { usrp->set_time_now(from_uhd(t)); });
        add<time>("time/pps")
            .set_publisher([usrp] { return to_uhd(usrp->time_last_pps()); })
            .add_coerced_subscriber(
                [usrp](const time &t) { usrp->set_time_next_pps(from_uhd(t)); });
        add<time>("time/cmd")
            .add_coerced_subscriber(
                [usrp](const time &t) { usrp->set_command_time(time_if(t != time(0.0), t)); })
            .set(time(0.0));
    }

    // Channel k is the front end A:k.
    void add_direction(direction way, const std::string &x, const names &antennas)
    {
        uhd::usrp::subdev_spec_t all;
        for (size_t channel = 0; channel < d_radio->channel_count(); channel++) {
            all.emplace_back("A", std::to_string(channel));
            add_chain(way, channel, x, antennas);
        }
        add<uhd::usrp::subdev_spec_t>(x + "_subdev_spec")
            .add_desired_subscriber([all](const uhd::usrp::subdev_spec_t &wanted) {
                if (wanted.empty() || wanted.size() > all.size() ||
                    !std::equal(wanted.begin(), wanted.end(), all.begin()))
                    throw uhd::value_error("virtual USRP: its only front ends, in order, are " +
                                           all.to_string());
            })
            .set(all);
        add<int>(x + "_codecs/A/gains");
    }

    void add_chain(direction way, size_t channel, const std::string &x, const names &antennas)
    {
        using range = uhd::meta_range_t;
        const radio_pointer usrp = d_radio;
        const profile &traits = usrp->traits();
        const std::string dsp = x + "_dsps/" + std::to_string(channel);
        const std::string front = "dboards/A/" + x + "_frontends/" + std::to_string(channel);
        add_setting(dsp + "/rate", way, channel, &radio::set_rate, 1e6);
        add<range>(dsp + "/rate/range").set_publisher([usrp] {
            return range(usrp->clock_hz() / 512, usrp->clock_hz());
        });
        add_setting(dsp + "/freq", way, channel, &radio::tune_dsp, 0.0);
        add<range>(dsp + "/freq/range").set_publisher([usrp] {
            return range(-usrp->clock_hz() / 2, usrp->clock_hz() / 2);
        });
        add<std::string>(front + "/name").set("Virtual front end");
        add_setting(front + "/freq", way, channel, &radio::tune_lo, 1e9)
            .set_publisher([usrp, way, channel] { return usrp->lo_hz(way, channel); });
        add<range>(front + "/freq/range").set({traits.lowest_hz, traits.highest_hz});
        add<double>(front + "/bandwidth/value").set(40e6);
        add<range>(front + "/bandwidth/range").set({40e6, 40e6});
        add_setting(front + "/gains/PGA", way, channel, &radio::set_gain, radio::nominal_gain_db);
        add<range>(front + "/gains/PGA/range").set({0.0, traits.most_gain_db, traits.gain_step_db});
        auto &antenna = add_choice(front + "/antenna", antennas);
        if (way == direction::rx)
            antenna.add_coerced_subscriber([usrp, channel](const std::string &name) {
                usrp->receive_on_tx_port(channel, name == usrp->traits().tx_antenna);
            });
        add<uhd::sensor_value_t>(front + "/sensors/lo_locked").set_publisher([usrp, way, channel] {
            return uhd::sensor_value_t("LO", usrp->is_lo_locked(way, channel), "locked",
                                       "unlocked");
        });
    }

    radio_pointer d_radio;
};

// UHD shares a device between a source and a sink only if this gives both the same address.
uhd::device_addrs_t find(const uhd::device_addr_t &hint)
{
    if (hint.get("type", "") != "virtual")
        return {};
    uhd::device_addr_t address;
    address["type"] = "virtual";
    address["air"] = hint.get("air", "");
    address["serial"] = hint.get("serial", "0");
    return {address};
}

uhd::device::sptr make(const uhd::device_addr_t &address)
{
    arguments given;
    for (const std::string &key : address.keys())
        given[key] = address[key];
    return std::make_shared<device>(given);
}

} // namespace

UHD_STATIC_BLOCK(register_virtual_usrp)
{
    uhd::device::register_device(&find, &make, uhd::device::USRP);
}

} // namespace dpasync::virtual_usrp
