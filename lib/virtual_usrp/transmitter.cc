// SPDX-License-Identifier: GPL-3.0-or-later
#include "transmitter.h"

#include <algorithm>
#include <cmath>

namespace dpasync::virtual_usrp
{

void transmitter::reset(size_t profile_index)
{
    d_profile = profile_index;
    d_queued_end = d_on_air;
    d_bursting = false;
    d_stopped = true;
    d_word = d_last_written = 0;
    gain = 1.0;
    counters = {};
    events.clear();
    d_commands.clear();
    d_underflows.clear();
    d_late_commands.clear();
}

void transmitter::set_rate(double sample_rate_hz, double clock_hz)
{
    d_sample_rate_hz = sample_rate_hz;
    d_clock_hz = clock_hz;
}

void transmitter::plan_faults(const radio_settings &settings)
{
    d_fault_length = std::llround(settings.fault_length_s * d_sample_rate_hz);
    const auto plan = [&](const std::vector<double> &times_s, auto &faults) {
        faults.clear();
        for (const double time_s : times_s)
            if (const int64_t sample = std::llround(time_s * d_sample_rate_hz); sample >= d_on_air)
                faults.push(sample);
    };
    plan(settings.underflows_s, d_underflows);
    plan(settings.late_commands_s, d_late_commands);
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
        if (at && d_late_commands.size() && *at >= d_late_commands.front()) {
            d_late_commands.pop();
            write.due += d_fault_length;
        }
        d_commands.push(write);
    } else if (traits().rfnoc) {
        counters.commands_lost++;
    } else {
        return false;
    }
    d_last_written = word;
    return true;
}

void transmitter::wait_until(int64_t sample)
{
    for (; d_queued_end < std::min(sample, d_on_air + queue_size); d_queued_end++)
        d_marks[d_queued_end % ring_size] = silent;
}

size_t transmitter::accept(const dpa_iq *samples, size_t count, std::optional<int64_t> stamp)
{
    if (!d_bursting && stamp) {
        if (*stamp < d_queued_end) {
            counters.late_packets++;
            events.push({tx_event::late_packet, d_on_air});
            return count;
        }
        wait_until(*stamp);
    }
    const auto taken = std::min<int64_t>(count, d_on_air + queue_size - d_queued_end);
    for (int64_t i = 0; i < taken; i++, d_queued_end++) {
        d_marks[d_queued_end % ring_size] = live;
        d_ring[d_queued_end % ring_size] = samples[i];
    }
    d_bursting = d_bursting || taken > 0;
    d_has_sent = d_has_sent || taken > 0;
    d_stamped = stamp.has_value();
    return taken;
}

void transmitter::end_burst()
{
    if (d_bursting && d_queued_end > d_on_air)
        d_marks[(d_queued_end - 1) % ring_size] = last_of_burst;
    else if (d_queued_end == d_on_air)
        d_stopped = true;
    d_bursting = false;
}

void transmitter::run_commands(bool sending)
{
    if (traits().rfnoc && !(sending && d_stamped))
        return;
    for (; d_commands.size() && d_commands.front().due <= d_on_air; d_commands.pop()) {
        const command &write = d_commands.front();
        set_word(write.word);
        counters.commands_run += write.timed;
        counters.commands_late += write.timed && write.asked < d_on_air;
    }
}

transmitter::mark transmitter::take_mark()
{
    const auto underflow = [&] {
        counters.underflows++;
        events.push({tx_event::underflow, d_on_air});
    };
    if (d_on_air == d_queued_end) {
        if (d_bursting)
            underflow();
        d_bursting = false;
        d_queued_end++;
        return silent;
    }
    const mark queued = d_marks[d_on_air % ring_size];
    if (!d_underflows.size() || d_on_air < d_underflows.front())
        return queued;
    // A planned underflow: as if these samples had come too late, and been dropped.
    if (d_on_air == d_underflows.front())
        underflow();
    if (d_on_air + 1 >= d_underflows.front() + d_fault_length) {
        d_underflows.pop();
        counters.late_packets++;
        events.push({tx_event::late_packet, d_on_air});
    }
    return silent;
}

void transmitter::run_until(int64_t end, double carrier_hz)
{
    const auto ticks = static_cast<uint32_t>(std::lround(d_clock_hz / d_sample_rate_hz));
    const double lo_step = (d_lo_hz - carrier_hz) / d_sample_rate_hz;
    const double stall_limit = traits().stall_limit_s * d_sample_rate_hz;
    for (; d_on_air < end; d_on_air++) {
        const mark kind = take_mark();
        run_commands(kind != silent);
        d_stalled = kind == silent ? d_stalled + 1 : 0;
        const double dsp_step = static_cast<double>(d_word) * ticks * 0x1p-32;
        dpa_iq &sample = d_ring[d_on_air % ring_size];
        // Nothing that is tuned outside the air's band is heard.
        if (kind == silent || std::fabs(lo_step + dsp_step) > 0.5) {
            sample = {};
        } else {
            const auto angle = static_cast<float>(DPA_TWO_PI * (d_phase * 0x1p-32 + d_lo_turns));
            const float re = gain * std::cos(angle), im = gain * std::sin(angle);
            const float in_phase = std::clamp(sample.re, -1.0F, 1.0F);
            const float quadrature = std::clamp(sample.im, -1.0F, 1.0F);
            sample = {re * in_phase - im * quadrature, re * quadrature + im * in_phase};
            counters.oscillator_turns += dsp_step;
        }
        d_lo_turns += lo_step;
        d_lo_turns -= std::floor(d_lo_turns);
        d_phase += static_cast<uint32_t>(d_word) * ticks;
        if (kind != silent)
            d_stopped = kind == last_of_burst;
        if (kind == last_of_burst)
            events.push({tx_event::burst_end, d_on_air});
        if (d_stopped || d_stalled > stall_limit)
            d_phase = 0;
    }
}

} // namespace dpasync::virtual_usrp
