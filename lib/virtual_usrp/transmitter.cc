// SPDX-License-Identifier: GPL-3.0-or-later
#include "transmitter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace dpasync::virtual_usrp
{
namespace
{

constexpr double warm_up_s = 60.0;
constexpr int64_t warming_samples = 4096; // between two looks at the temperature

} // namespace

void transmitter::reset(const radio_settings &settings)
{
    d_profile = settings.profile;
    d_usb_frames = traits().usb ? settings.send_frames : 0;
    d_lo_leakage = static_cast<float>(std::pow(10.0, settings.lo_leakage_db / 20.0));
    d_warm_up_turns = settings.warm_up_deg / 360.0;
    d_queued_end = d_powered_at = d_on_air;
    d_bursting = d_has_lost_one = false;
    d_read = d_written;
    d_doing = phase::idle;
    d_packet = {};
    d_stopped = true;
    d_word = d_last_written = 0;
    d_blocked_until = d_losing_until = 0;
    gain = 1.0;
    shares_port = is_unused = false;
    counters = {};
    events.clear();
    d_commands.clear();
    d_packets.clear();
    for (fault_plan *plan : {&d_underflows, &d_losses, &d_late_commands})
        plan->clear();
}

void transmitter::set_rate(double sample_rate_hz, double clock_hz)
{
    d_sample_rate_hz = sample_rate_hz;
    d_clock_hz = clock_hz;
}

void transmitter::plan_faults(const radio_settings &settings)
{
    d_underflows.set(settings.underflows, d_sample_rate_hz, d_on_air);
    d_losses.set(settings.lost_packets, d_sample_rate_hz, d_on_air);
    d_late_commands.set(settings.late_commands, d_sample_rate_hz, d_on_air);
}

void transmitter::tune_lo(double lo_hz, double phase_turns)
{
    d_lo_hz = lo_hz;
    d_lo_turns = phase_turns;
    counters.lo_tunes++;
}

void transmitter::set_word(int32_t word)
{
    d_word = word;
    if (traits().rfnoc)
        d_phase = 0;
}

bool transmitter::write_frequency(int32_t word, std::optional<int64_t> at)
{
    if (traits().rfnoc && word == d_last_written)
        return true;
    if (!at && (traits().rfnoc || !d_commands.size())) {
        set_word(word);
    } else if (d_commands.size() < traits().queue_depth) {
        command write{at.value_or(d_on_air), at.value_or(d_on_air), word, at.has_value()};
        if (at)
            write.due += d_late_commands.take(*at).value_or(0);
        d_commands.push(write);
    } else if (traits().rfnoc) {
        counters.commands_lost++;
    } else {
        return false;
    }
    d_last_written = word;
    return true;
}

// On its way to the radio, which notices when the next one comes.
bool transmitter::is_lost(const tx_packet &packet)
{
    const int64_t start = d_queued_end - packet.count;
    if (const auto length = d_losses.take(start))
        d_losing_until = std::max(d_losing_until, start + *length);
    return start < d_losing_until;
}

bool transmitter::accept(const dpa_iq *samples, tx_packet packet)
{
    const int64_t room = std::min(traits().tx_samples + d_usb_frames * packet.count, queue_size);
    if (d_written - d_read + packet.count > room || d_packets.full())
        return false;
    expect_at((packet.is_stamped ? packet.start : std::max(packet.start, queued_end())) +
              packet.count);
    if (is_lost(packet))
        return d_has_lost_one = true;
    packet.follows_loss = std::exchange(d_has_lost_one, false);
    if (traits().rfnoc) {
        if (std::exchange(packet.follows_loss, false))
            report(tx_event::lost_packet, counters.lost_packets);
        if (!d_bursting)
            d_counted = packet;
        packet.is_stamped = d_counted.is_stamped = d_counted.is_stamped && packet.is_stamped;
        packet.start = d_counted.start;
        d_counted.start += packet.count;
    }
    for (int64_t i = 0; i < packet.count; i++)
        d_queue[d_written++ % queue_size] = samples[i];
    d_packets.push(packet);
    d_bursting = !packet.ends_burst;
    return d_has_sent = true;
}

void transmitter::end_burst()
{
    if (!std::exchange(d_bursting, false))
        return;
    if (d_packets.size() || d_packet.count) {
        (d_packets.size() ? d_packets.back() : d_packet).ends_burst = true;
    } else {
        d_doing = phase::idle;
        d_stopped = true;
    }
}

void transmitter::report(tx_event::kind what, uint64_t &counter)
{
    counter++;
    events.push({what, d_on_air});
}

void transmitter::run_commands(bool has_sample)
{
    if (traits().rfnoc && !(has_sample && d_packet.is_stamped))
        return;
    while (d_commands.size() && d_commands.front().due <= d_on_air) {
        const command write = d_commands.pop();
        set_word(write.word);
        counters.commands_run += write.timed;
        counters.commands_late += write.timed && write.asked < d_on_air;
    }
}

// Between packets. A stamp counts only if the radio is not sending already.
bool transmitter::open_packet()
{
    if (const auto length = d_underflows.take(d_on_air))
        d_blocked_until = std::max(d_blocked_until, d_on_air + *length);
    const bool was_sending = std::exchange(d_doing, phase::idle) == phase::sending;
    if (was_sending && (!d_packets.size() || d_on_air < d_blocked_until))
        report(tx_event::underflow, counters.underflows);
    for (bool goes_on = was_sending; d_packets.size() && d_on_air >= d_blocked_until;) {
        if (!goes_on && d_packets.front().start > d_on_air)
            return false;
        const tx_packet packet = d_packets.pop();
        const bool is_late = !goes_on && packet.is_stamped && packet.start < d_on_air;
        if (is_late)
            report(tx_event::late_packet, counters.late_packets);
        else if (packet.follows_loss)
            report(tx_event::lost_packet, counters.lost_packets);
        if (traits().rfnoc || !(is_late || packet.follows_loss)) {
            d_doing = is_late ? phase::discarding : phase::sending;
            d_packet = packet;
            return true;
        }
        d_read += packet.count;
        d_phase = traits().stall_limit_s > 0.0 ? d_phase : 0;
        goes_on = false;
    }
    return false;
}

dpa_iq transmitter::radiate(dpa_iq sample) const
{
    const auto angle = static_cast<float>(DPA_TWO_PI * (d_phase * 0x1p-32 + d_lo_turns));
    const float re = gain * std::cos(angle), im = gain * std::sin(angle);
    const float in_phase = std::clamp(sample.re, -1.0F, 1.0F);
    const float quadrature = std::clamp(sample.im, -1.0F, 1.0F);
    return {re * in_phase - im * quadrature, re * quadrature + im * in_phase};
}

void transmitter::run_until(int64_t end, double carrier_hz)
{
    const auto ticks = static_cast<uint32_t>(std::lround(d_clock_hz / d_sample_rate_hz));
    const double lo_step = (d_lo_hz - carrier_hz) / d_sample_rate_hz;
    const double stall_limit = traits().stall_limit_s * d_sample_rate_hz;
    const double warm_up_samples = warm_up_s * d_sample_rate_hz;
    // Nothing that is tuned outside the air's band is heard.
    const double leakage = std::fabs(lo_step) > 0.5 ? 0.0 : gain * d_lo_leakage;
    for (; d_on_air < end; d_on_air++) {
        const bool has_sample = d_packet.count > 0 || open_packet();
        const bool is_sent = has_sample && d_doing == phase::sending;
        run_commands(has_sample);
        const double dsp_step = static_cast<double>(d_word) * ticks * 0x1p-32;
        dpa_iq &sample = d_ring[d_on_air % ring_size] = {};
        const bool is_keyed = is_sent && !is_unused;
        if (is_keyed && std::fabs(lo_step + dsp_step) <= 0.5) {
            sample = radiate(d_queue[d_read % queue_size]);
            counters.samples_sent++;
            counters.oscillator_turns += dsp_step;
        }
        if (is_keyed && leakage > 0.0) {
            sample.re += static_cast<float>(leakage * std::cos(DPA_TWO_PI * d_lo_turns));
            sample.im += static_cast<float>(leakage * std::sin(DPA_TWO_PI * d_lo_turns));
        }
        if (shares_port)
            d_switch_ring[d_on_air % ring_size] = dpa_switch_pass(&d_switch, is_keyed, &sample);
        if (const int64_t age = d_on_air - d_powered_at; age % warming_samples == 0)
            d_warming_step = d_warm_up_turns / warm_up_samples * std::exp(-age / warm_up_samples);
        d_lo_turns += lo_step + d_warming_step;
        d_lo_turns -= std::floor(d_lo_turns);
        if (has_sample || !traits().rfnoc)
            d_phase += static_cast<uint32_t>(d_word) * ticks;
        d_stalled = is_sent ? 0 : d_stalled + 1;
        if (has_sample) {
            d_read++;
            d_stopped = --d_packet.count == 0 && d_packet.ends_burst;
        }
        if (is_sent && d_stopped)
            events.push({tx_event::burst_end, d_on_air});
        if (d_stopped)
            d_doing = phase::idle;
        if (d_stopped || d_stalled > stall_limit)
            d_phase = 0;
    }
}

} // namespace dpasync::virtual_usrp
