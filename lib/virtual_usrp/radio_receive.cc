// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio.h"

#include <algorithm>
#include <complex>
#include <stdexcept>

namespace dpasync::virtual_usrp
{

void radio::start_receiving(std::optional<instant> at, std::optional<int64_t> count)
{
    const air_lock lock(d_air);
    begin_streaming(d_rx, d_rx.lo_hz - d_rx.dsp_hz);
    if (!d_medium)
        d_medium = d_air.make_medium(d_air.settings().medium);
    // A reserve is a promise to transmit, so time waits for the first samples from now on.
    // A capture of a set length makes no such promise.
    const bool promises = !count && d_settings.reserve_s > 0.0;
    // Those samples would be late behind the tail of an earlier burst.
    const int64_t soonest = promises && d_burst_is_empty ? tx().queued_end() : tx().on_air();
    const int64_t first = at ? d_time.sample_at(*at) : soonest;
    d_late_start = first < tx().on_air();
    holds().receiving = !d_late_start;
    holds().read_end = first;
    d_rx_stop = count ? first + *count : INT64_MAX;
    const auto &overflows_s = d_settings.overflows_s;
    while (d_next_overflow < overflows_s.size() && samples_in(overflows_s[d_next_overflow]) < first)
        d_next_overflow++;
    if (holds().receiving && promises)
        open_burst();
    d_air.nudge(role::receive);
}

void radio::stop_receiving()
{
    const air_lock lock(d_air);
    holds().receiving = false;
    holds().transmitting = holds().transmitting && !d_burst_is_empty; // the promise is withdrawn
    d_air.advance();
    d_air.nudge(role::receive);
}

bool radio::lose_samples()
{
    int64_t &read_end = holds().read_end;
    const auto &planned_s = d_settings.overflows_s;
    if (d_next_overflow < planned_s.size() && read_end >= samples_in(planned_s[d_next_overflow])) {
        d_next_overflow++;
        read_end += samples_in(d_settings.fault_length_s);
        grant_head_start(read_end); // the host has nothing to transmit from meanwhile
    } else if (tx().on_air() - read_end > radio_slot::rx_buffer_size) {
        read_end = tx().on_air();
    } else {
        return false;
    }
    d_overflows++;
    return true;
}

received radio::receive(dpa_iq *samples, size_t count, size_t packet, deadline limit)
{
    air_lock lock(d_air);
    // Without a reserve, the host's lead may be shorter than a packet, and would never be met.
    const int64_t enough = d_settings.reserve_s > 0.0 || wall_paced() ? std::min(count, packet) : 1;
    for (;;) {
        if (std::exchange(d_late_start, false))
            return {received::late_start, 0, d_time.now()};
        double ready_s = never;
        if (holds().receiving) {
            const int64_t first = holds().read_end;
            d_air.advance();
            if (lose_samples())
                return {received::overflow, 0, d_time.of_sample(first)};
            const int64_t needed_end = std::min(first + enough, d_rx_stop);
            const int64_t ready_end = std::min(tx().on_air() - DPA_MEDIUM_LOOKAHEAD, d_rx_stop);
            if (ready_end >= needed_end) {
                const auto ready = std::min<size_t>(count, ready_end - first);
                const instant time = d_time.of_sample(first);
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
void radio::render(air_lock &lock, int64_t first, size_t count, dpa_iq *samples)
{
    auto antennas = d_air.antennas();
    const dpa_medium_config &band = d_air.settings().medium;
    const double step_turns = (d_rx.lo_hz - d_rx.dsp_hz - band.carrier_hz) / band.sample_rate_hz;
    const double start_turns = d_rx_phase_turns + std::fmod(step_turns * first, 1.0);
    const double gain = d_rx_gain * std::pow(10.0, d_air.settings().world.rx_gain_db / 20.0);
    lock.unlock();

    if (std::fabs(step_turns) > 0.5)
        for (dpa_medium_radio &antenna : antennas)
            antenna.sent_end = 0;
    dpa_medium_receive(d_medium.get(), antennas.data(), d_slot, first, count, samples);
    std::complex<double> mixer = std::polar(1.0, -DPA_TWO_PI * start_turns);
    const std::complex<double> step = std::polar(1.0, -DPA_TWO_PI * step_turns);
    for (size_t n = 0; n < count; n++, mixer *= step) {
        const auto mixed = mixer * std::complex<double>(samples[n].re, samples[n].im);
        samples[n] = {static_cast<float>(mixed.real()), static_cast<float>(mixed.imag())};
    }
    dpa_medium_digitise(samples, count, gain, d_settings.adc_bits);
}

} // namespace dpasync::virtual_usrp
