// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio.h"

#include <algorithm>
#include <complex>
#include <stdexcept>

namespace dpasync::virtual_usrp
{
namespace
{

// What the air remembers.
constexpr int64_t longest_backlog = 1 << 17;
// That a host needs to put samples back on the grid.
constexpr int64_t interpolator_samples = 32;
constexpr double two_channel_b2xx_restart_s = 0.01;

void mix(dpa_iq *samples, size_t count, double start_turns, double step_turns)
{
    std::complex<double> mixer = std::polar(1.0, DPA_TWO_PI * start_turns);
    const std::complex<double> step = std::polar(1.0, DPA_TWO_PI * step_turns);
    for (size_t n = 0; n < count; n++, mixer *= step) {
        const auto mixed = mixer * std::complex<double>(samples[n].re, samples[n].im);
        samples[n] = {static_cast<float>(mixed.real()), static_cast<float>(mixed.imag())};
    }
}

} // namespace

void radio::restart_receiver(int64_t first, double skew)
{
    holds().read_end = d_rx_start = first;
    d_rx_skew = skew;
    d_rx_full_at.reset();
}

double radio::any_tick()
{
    const double ticks = std::round(d_clock_hz / d_rx.rate_hz);
    return std::floor(dpa_random_uniform(&d_random) * ticks) / ticks;
}

int64_t radio::rx_buffer_size(size_t packet) const
{
    const int64_t in_frames = traits().usb ? d_settings.receive_frames * packet : 0;
    return std::min(traits().rx_samples + in_frames, longest_backlog);
}

void radio::start_receiving(std::optional<instant> at, std::optional<int64_t> count)
{
    const air_lock lock(d_air);
    begin_streaming(direction::rx);
    if (!d_medium)
        d_medium = d_air.make_medium(d_air.settings().medium);
    // A reserve is a promise to transmit, so time waits for the first samples from now on.
    // A capture of a set length makes no such promise.
    const bool promises = !count && d_settings.reserve_s > 0.0;
    // Those samples would be late behind the tail of an earlier burst.
    const int64_t soonest = promises && d_burst_is_empty ? tx().queued_end() : tx().on_air();
    const double ticks = std::round(d_clock_hz / d_rx.rate_hz);
    const double position = at ? std::round(d_time.position_at(*at) * ticks) / ticks
                               : soonest + (wall_paced() ? any_tick() : 0.0);
    const auto first = static_cast<int64_t>(std::floor(position));
    d_late_start = first < tx().on_air();
    holds().receiving = !d_late_start;
    restart_receiver(first, position - first);
    d_air.slot(d_slot).rx_start = first;
    holds().read_room = rx_buffer_size(d_settings.frame_samples);
    d_rx_stop = count ? first + *count : INT64_MAX;
    d_overflow_plan.set(d_settings.overflows, d_rx.rate_hz, first);
    d_drop_plan.set(d_settings.dropped_packets, d_rx.rate_hz, first);
    d_stall_plan.set(d_settings.host_stalls, d_rx.rate_hz, first);
    d_promises = holds().receiving && promises;
    if (d_promises)
        open_burst();
    d_air.nudge(role::receive);
}

void radio::stop_receiving()
{
    const air_lock lock(d_air);
    holds().receiving = d_promises = false;
    holds().transmitting = holds().transmitting && !d_burst_is_empty; // the promise is withdrawn
    d_air.advance();
    d_air.nudge(role::receive);
}

bool radio::lose_samples(size_t packet)
{
    int64_t &read_end = holds().read_end;
    const bool is_slow_b2xx = traits().usb && d_rx.channels.size() > 1;
    const int64_t restart =
        samples_in(is_slow_b2xx ? two_channel_b2xx_restart_s : traits().restart_s);
    const int64_t backlog = tx().on_air() - read_end;
    // What the buffer holds is still delivered, and the radio starts again once that has been read.
    if (!d_rx_full_at && backlog > rx_buffer_size(packet))
        d_rx_full_at = read_end + rx_buffer_size(packet);
    if (const auto dropped = d_drop_plan.take(read_end))
        read_end += *dropped;
    else if (const auto length = d_overflow_plan.take(read_end))
        restart_receiver(read_end + *length + restart, any_tick());
    else if (d_rx_full_at && (read_end >= *d_rx_full_at || backlog > longest_backlog))
        restart_receiver(tx().on_air() + restart, any_tick());
    else
        return false;
    // The host has nothing to transmit from meanwhile.
    grant_head_start(read_end + interpolator_samples);
    holds().reserve = std::max<int64_t>(0, samples_in(d_settings.reserve_s) - DPA_MEDIUM_LOOKAHEAD -
                                               interpolator_samples / 2);
    d_overflows++;
    return true;
}

received radio::receive(dpa_iq *const *samples, size_t count, size_t packet, deadline limit)
{
    air_lock lock(d_air);
    // Without a reserve, the host's lead may be shorter than a packet, and would never be met.
    const int64_t enough = d_settings.reserve_s > 0.0 || wall_paced() ? std::min(count, packet) : 1;
    for (;;) {
        if (std::exchange(d_late_start, false))
            return {received::late_start, 0, d_time.now()};
        double ready_s = never;
        if (const auto length = d_stall_plan.take(holds().read_end)) {
            d_host_back_at = tx().on_air() + *length;
            holds().forced_until = std::max(holds().forced_until, d_host_back_at);
        }
        // A host that transmits what it receives holds time closely, even between its bursts.
        holds().read_room = rx_buffer_size(packet);
        // In half duplex nothing else holds it then, and nodes would drift a whole gap apart.
        const int64_t slack = tx().shares_port ? 0 : holds().reserve;
        if (d_promises)
            holds().read_room =
                std::min<int64_t>(holds().read_room, slack + packet + 2 * DPA_MEDIUM_LOOKAHEAD);
        if (holds().receiving)
            d_air.advance();
        if (holds().receiving && tx().on_air() < d_host_back_at) {
            ready_s = d_air.true_time_s(d_slot, d_host_back_at);
        } else if (holds().receiving) {
            const int64_t first = holds().read_end;
            if (lose_samples(packet))
                return {received::overflow, 0, d_time.of_sample(first)};
            const int64_t needed_end = std::min(first + enough, d_rx_stop);
            const int64_t ready_end = std::min(tx().on_air() - DPA_MEDIUM_LOOKAHEAD, d_rx_stop);
            if (ready_end >= needed_end) {
                const auto ready = std::min<size_t>(count, ready_end - first);
                const instant time = d_time.of_sample(first) + d_rx_skew / d_rx.rate_hz;
                holds().read_end += ready;
                holds().receiving = holds().read_end < d_rx_stop;
                render(lock, first, ready, samples);
                return {received::samples, ready, time};
            }
            ready_s = d_air.true_time_s(d_slot, needed_end + DPA_MEDIUM_LOOKAHEAD);
        }
        if (!d_air.wait(role::receive, ready_s, limit))
            return {received::timeout, 0, {}};
    }
}

// The heavy part, which runs without the lock: what is on the air no longer changes.
void radio::render(air_lock &lock, int64_t first, size_t count, dpa_iq *const *samples)
{
    const auto on_air = d_air.antennas();
    const dpa_medium_config &band = d_air.settings().medium;
    const double rx_skew = d_rx_skew;
    const int64_t since_start = first - d_rx_start;
    for (size_t buffer = 0; buffer < d_rx.channels.size(); buffer++) {
        if (!lock)
            lock.lock();
        const size_t slot = d_slot + d_rx.channels[buffer];
        front_end &own = d_channels[d_rx.channels[buffer]];
        const double lo_step = (own.rx.lo_hz - band.carrier_hz) / band.sample_rate_hz;
        const double dsp_step = own.rx.dsp_hz / d_rx.rate_hz;
        const double lo_turns = own.rx_phase_turns + std::fmod(lo_step * (first + rx_skew), 1.0);
        const double dsp_turns = std::fmod(dsp_step * since_start, 1.0);
        const double gain = own.rx_gain * std::pow(10.0, d_air.settings().world.rx_gain_db / 20.0);
        lock.unlock();

        auto antennas = on_air;
        antennas[slot].rx_skew = rx_skew;
        if (std::fabs(lo_step - dsp_step) > 0.5)
            for (dpa_medium_radio &antenna : antennas)
                antenna.sent_end = 0;
        dpa_medium_receive(d_medium.get(), antennas.data(), slot, first, count, samples[buffer]);
        mix(samples[buffer], count, dsp_turns - lo_turns, dsp_step - lo_step);
        if (d_settings.dc_notch_hz > 0.0 || d_settings.roll_off_db > 0.0)
            filter(own, samples[buffer], count, dsp_step);
        dpa_medium_digitise(samples[buffer], count, gain, d_settings.adc_bits);
    }
}

// A notch at the LO, which is `lo_step` turns a sample from the centre, and three taps of roll-off.
void radio::filter(front_end &own, dpa_iq *samples, size_t count, double lo_step)
{
    const double notch = std::fabs(lo_step) > 0.5 ? 0.0 : d_settings.dc_notch_hz / d_rx.rate_hz;
    const double tracking = 1.0 - std::exp(-DPA_TWO_PI * notch);
    const double side = (1.0 - std::pow(10.0, -d_settings.roll_off_db / 20.0)) / 4.0;
    const std::complex<double> step = std::polar(1.0, DPA_TWO_PI * lo_step);
    for (size_t n = 0; n < count; n++) {
        const auto notched = std::complex<double>(samples[n].re, samples[n].im) - own.dc;
        own.dc = (own.dc + tracking * notched) * step;
        const auto rolled = side * (notched + own.recent[1]) + (1.0 - 2.0 * side) * own.recent[0];
        own.recent[1] = std::exchange(own.recent[0], notched);
        const auto out = side > 0.0 ? rolled : notched; // The taps cost a sample of delay.
        samples[n] = {static_cast<float>(out.real()), static_cast<float>(out.imag())};
    }
}

} // namespace dpasync::virtual_usrp
