// SPDX-License-Identifier: GPL-3.0-or-later
#include "pulsed_pilot.h"

#include "../extremes.h"
#include "../nco.h"

// Noise alone passes each of these multiples of its mean in about one window in 10^5.
#define PRESENT 12.0
#define DISTURBED 20.0
// These count windows. Each gives one degree of freedom of the noise.
#define FEWEST_NOISE_WINDOWS 8.0
#define RECENT_NOISE_WINDOWS 16.0
#define NOISE_MEMORY_WINDOWS 128.0
#define SEARCH_EVERY_WINDOWS 32
#define SHORTEST_MEMORY_FRAMES 8.0
#define STRIDE_MEMORY_FRAMES 32.0
// Of the frame rate. A deviation this small puts the next alias far out of reach.
#define SURE_SHARE (1.0 / 12.0)
#define STRAY_SIGMAS 5.0
#define STRAYS_IN_A_STEP 2.0
// What the fit's slope misses grows as the square of this, and another pilot may be 30 dB weaker.
#define DRIFT_LIMIT_BINS 0.004

pulsed_pilot dpa_pulse_of(const dpa_array *array, size_t node)
{
    const double nominal_rad = DPA_TWO_PI * array->pilot_hz[node] / array->sample_rate_hz;
    return (pulsed_pilot){
        .nominal_rad = nominal_rad,
        .sample_rate_hz = array->sample_rate_hz,
        .window = (double)dpa_array_window(array),
        .frame = array->slot_period_s * array->sample_rate_hz,
        .nominal_step = nco_step(array->pilot_hz[node], array->sample_rate_hz),
        // Their oscillator's error, and ours.
        .reach_rad = DPA_TWO_PI * 2.0 * array->tolerance *
                         (array->carrier_hz / array->sample_rate_hz + 0.5) +
                     DPA_PI / (double)dpa_array_window(array),
        .mean_rad = nominal_rad,
        .mean_variance = INFINITY,
    };
}

bool dpa_pulse_wants_search(const pulsed_pilot *pulse)
{
    return !pulse->was_present || !pulse->is_sure || pulse->windows % SEARCH_EVERY_WINDOWS == 0;
}

double dpa_pulse_least_peak(const pulsed_pilot *pulse)
{
    return pulse->noise_count < FEWEST_NOISE_WINDOWS
               ? INFINITY
               : 4.0 * PRESENT * pulse->noise_power / pulse->window;
}

static void start_mean(pulsed_pilot *pulse, double tone_rad)
{
    pulse->mean_rad = tone_rad;
    pulse->mean_variance = INFINITY;
    pulse->is_sure = false;
    pulse->strays = pulse->count = pulse->level = pulse->stride = pulse->frames = 0.0;
}

void dpa_pulse_move(pulsed_pilot *pulse, double tone_rad)
{
    start_mean(pulse, tone_rad);
    pulse->noise_count = 0.0;
}

bool dpa_pulse_has_left(const pulsed_pilot *pulse, double fitted_rad)
{
    return fabs(pulse->mean_rad - fitted_rad) >
           DRIFT_LIMIT_BINS * DPA_TWO_PI / pulse->window +
               (pulse->mean_variance < INFINITY ? 3.0 * sqrt(pulse->mean_variance) : 0.0);
}

// Returns the noise to judge this window by.
static double follow_noise(pulsed_pilot *pulse, double noise_power)
{
    const double limit = pulse->noise_count < FEWEST_NOISE_WINDOWS || pulse->noise_power == 0.0
                             ? INFINITY
                             : DISTURBED * pulse->noise_power;
    const double limited = at_most(noise_power, limit), count = ++pulse->noise_count;
    pulse->recent_noise_power +=
        (limited - pulse->recent_noise_power) / at_most(count, RECENT_NOISE_WINDOWS);
    pulse->noise_power += (limited - pulse->noise_power) / at_most(count, NOISE_MEMORY_WINDOWS);
    pulse->noise_power = at_most(pulse->noise_power, 4.0 * pulse->recent_noise_power);
    return noise_power > limit ? noise_power : pulse->noise_power;
}

static double sure_variance(const pulsed_pilot *pulse)
{
    return dpa_square(SURE_SHARE * DPA_TWO_PI / pulse->frame);
}

// A reflection moves the phase as much as the level. Returns that, in rad² over this frame.
static double follow_level(pulsed_pilot *pulse, double level, double noise_variance)
{
    const double before = pulse->level;
    pulse->level = level;
    if (before == 0.0)
        return 0.0;
    const double step = dpa_square(level - before);
    pulse->stride += (step - pulse->stride) / at_most(++pulse->frames, STRIDE_MEMORY_FRAMES);
    return at_least(at_least(pulse->stride - 4.0 * noise_variance, step - 25.0 * noise_variance),
                    0.0) /
           (level * before);
}

// The mean is no longer than it must be, so that it follows a drift.
static void follow_frequency(pulsed_pilot *pulse, double measured_rad, double variance)
{
    const double miss_rad = measured_rad - pulse->mean_rad, sure = sure_variance(pulse);
    const bool is_stray =
        dpa_square(miss_rad) > dpa_square(STRAY_SIGMAS) * (variance + pulse->mean_variance) + sure;
    pulse->strays = is_stray ? pulse->strays + 1.0 : 0.0;
    if (is_stray && pulse->strays < STRAYS_IN_A_STEP && pulse->is_sure)
        return;
    if (is_stray || pulse->mean_variance == INFINITY) {
        start_mean(pulse, measured_rad);
        pulse->mean_variance = variance;
        return;
    }
    const double total = pulse->mean_variance + variance;
    const double gain = total > 0.0 ? pulse->mean_variance / total : 1.0;
    pulse->mean_rad += gain * miss_rad;
    pulse->mean_variance *= 1.0 - gain;
    pulse->is_sure |= pulse->mean_variance <= sure && pulse->noise_count >= FEWEST_NOISE_WINDOWS;
    if (pulse->mean_variance < sure / 2.0)
        pulse->mean_variance *= 1.0 + 1.0 / SHORTEST_MEMORY_FRAMES;
}

static bool is_this_frame(const pulsed_pilot *pulse, int64_t sample)
{
    return pulse->count > 0.0 &&
           (double)(sample - pulse->first) < pulse->frame - 2.0 * pulse->window;
}

void dpa_pulse_hear(pulsed_pilot *pulse, fitted_tone fitted, double fitted_rad, int64_t first)
{
    // Slope in quadrature to the tone is frequency. Slope in phase with it can only be noise.
    const double level = cabs(fitted.amplitude), power = level * level;
    const double complex slope = fitted.slope / fitted.amplitude;
    const double window_noise = 2.0 * dpa_square(creal(slope)) * power / fitted.slope_gain;
    pulse->windows++;
    pulse->was_present = false;
    if (!isfinite(window_noise + cimag(slope)))
        return;
    const double noise_power = follow_noise(pulse, window_noise);
    pulse->was_present = PRESENT * noise_power * fitted.amplitude_gain < power;
    if (!pulse->was_present)
        return;
    if (!is_this_frame(pulse, first)) {
        pulse->first = first;
        pulse->sum = pulse->count = pulse->later = pulse->variance = 0.0;
        pulse->measured_rad = pulse->measured_variance = 0.0;
    }
    const double later = (double)(first - pulse->first);
    const double phase_rad = fitted.phase_rad - nco_phase_rad(pulse->nominal_step, first) -
                             pulse->nominal_rad * (pulse->window - 1.0) / 2.0;
    const double rad_per_slope = 2.0 / pulse->window, half_bin_rad = DPA_PI / pulse->window;
    pulse->count++;
    pulse->sum += level * cexp(I * (phase_rad - (pulse->mean_rad - pulse->nominal_rad) * later));
    pulse->later += later;
    pulse->variance += noise_power * fitted.amplitude_gain / 2.0;
    pulse->measured_rad +=
        fitted_rad + dpa_clamp(cimag(slope) * rad_per_slope, -half_bin_rad, half_bin_rad);
    pulse->measured_variance +=
        noise_power / power * fitted.slope_gain * dpa_square(rad_per_slope) / 2.0;
}

void dpa_pulse_end_frame(pulsed_pilot *pulse, dpa_tone *tone)
{
    const double count = pulse->count, hz_per_rad = pulse->sample_rate_hz / DPA_TWO_PI;
    const bool is_heard = is_this_frame(pulse, tone->sample);
    pulse->count = 0.0;
    if (!is_heard)
        return;
    const double later = pulse->later / count, variance = pulse->variance / dpa_square(count);
    tone->phase_rad = dpa_wrap(carg(pulse->sum) + (pulse->mean_rad - pulse->nominal_rad) * later);
    tone->age_s = ((double)(tone->sample - pulse->first) - later) / pulse->sample_rate_hz;
    tone->amplitude = cabs(pulse->sum) / count;
    tone->noise_power = pulse->noise_power;
    tone->phase_variance = variance / dpa_square(tone->amplitude);
    tone->wander = follow_level(pulse, tone->amplitude, variance);
    follow_frequency(pulse,
                     dpa_clamp(pulse->measured_rad / count, pulse->nominal_rad - pulse->reach_rad,
                               pulse->nominal_rad + pulse->reach_rad),
                     pulse->measured_variance / dpa_square(count) +
                         tone->wander / dpa_square(pulse->frame));
    tone->offset_hz = (pulse->mean_rad - pulse->nominal_rad) * hz_per_rad;
    tone->offset_variance = pulse->mean_variance * dpa_square(hz_per_rad);
    tone->present = pulse->is_sure;
}
