// SPDX-License-Identifier: GPL-3.0-or-later
// Width is judged by its harm: the payload's power in a pilot's bin, at each pilot in turn.
#include <dpasync/payload/guard.h>
#include <dpasync/rotator.h>

#include "../extremes.h"
#include "util/vectorised.h"

#include <stdlib.h>

// Too loud is this share of a round, over 1 dB into the limiter.
#define CLIPPING_SHARE 0.05
#define CLIPPING_POWER 1.26F
// Long enough that the taper hides a payload which ends two bins from a pilot.
#define SEGMENT_ROUNDS 8
#define FEWEST_SEGMENTS 4.0
#define MEMORY_SEGMENTS 64.0
// Of a pilot's power. Noise that is louder than the first leads a node's estimator astray. The
// skirt of a payload that is mostly elsewhere does no harm up to the second.
#define HARMLESS_LEAK 5e-5
#define MOST_SKIRT 3e-3
// A skirt is below this share of what the payload would leak if it were white.
#define SKIRT_SHARE 0.1
// A payload is turned up again once it could be this much louder in amplitude, for this long.
#define SLACK 2.0
#define RELEASE_S 1.0

struct dpa_payload_guard {
    size_t window, segment, pilot_count, release_samples;
    float ceiling;      // the power at which the limiter acts
    double pilot_power; // on the payload's scale
    double taper_gain;  // from a segment's sum to that
    bool has_bandwidth; // an array that claims none is only told
    double loud_gain, wide_gain;
    dpa_payload_verdict verdict;

    float recent_peak; // of power
    size_t recent_samples;

    size_t filled, pilot;
    dpa_iq sum;
    double energy;
    double leak, white_leak, segments; // in a bin, and if it were white

    float *taper;
    dpa_iq *turned;
    double pilot_rad[];
};

dpa_payload_guard *dpa_payload_guard_create(const dpa_array *array, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    dpa_payload_guard *guard =
        dpa_allocate(1, sizeof *guard + array->node_count * sizeof(double), error);
    if (!guard)
        return NULL;
    const size_t window = dpa_array_window(array), segment = SEGMENT_ROUNDS * window;
    *guard = (dpa_payload_guard){
        .window = window,
        .segment = segment,
        .pilot_count = array->node_count,
        .release_samples = (size_t)(RELEASE_S * array->sample_rate_hz),
        .ceiling = (float)dpa_square((1.0 - array->pilot_amplitude) / array->payload_amplitude),
        .pilot_power = dpa_square(array->pilot_amplitude / array->payload_amplitude),
        .taper_gain = 8.0 / (3.0 * (double)segment * (double)window),
        .has_bandwidth = array->payload_bandwidth_hz > 0.0,
        .loud_gain = 1.0,
        .wide_gain = 1.0,
        .verdict.gain = 1.0,
        .taper = dpa_allocate(segment, sizeof(float), error),
        .turned = dpa_allocate(window, sizeof(dpa_iq), error),
    };
    if (!guard->taper || !guard->turned) {
        dpa_payload_guard_destroy(guard);
        return NULL;
    }
    for (size_t node = 0; node < array->node_count; node++)
        guard->pilot_rad[node] = DPA_TWO_PI * array->pilot_hz[node] / array->sample_rate_hz;
    return guard;
}

void dpa_payload_guard_destroy(dpa_payload_guard *guard)
{
    if (!guard)
        return;
    free(guard->taper);
    free(guard->turned);
    free(guard);
}

typedef struct {
    unsigned sounding, clipped, far_over;
    float peak, energy;
} levels;

VECTORISED static levels take_levels(const dpa_iq *samples, size_t count, float ceiling)
{
    unsigned sounding = 0, clipped = 0, far_over = 0;
    float peak = 0.0F, energy = 0.0F;
#pragma omp simd reduction(+ : sounding, clipped, far_over, energy) reduction(max : peak)
    for (size_t n = 0; n < count; n++) {
        const float given = samples[n].re * samples[n].re + samples[n].im * samples[n].im;
        const float power = given < INFINITY ? given : 0.0F; // as the limiter takes it
        energy += power;
        sounding += power > 0.0F;
        clipped += given <= ceiling ? 0 : 1;
        far_over += power > CLIPPING_POWER * ceiling;
        peak = power > peak ? power : peak;
    }
    return (levels){sounding, clipped, far_over, peak, energy};
}

static float ceiling_at(const dpa_payload_guard *guard, double gain)
{
    return guard->ceiling / (float)dpa_square(gain);
}

static void fit_peak(dpa_payload_guard *guard, float power)
{
    guard->verdict.peak = sqrtf(power);
    guard->loud_gain = power > guard->ceiling ? at_most(1.0 / guard->verdict.peak, 1.0) : 1.0;
}

static levels follow_level(dpa_payload_guard *guard, const dpa_iq *samples, size_t count)
{
    levels seen = take_levels(samples, count, ceiling_at(guard, guard->verdict.gain));
    if (seen.far_over > CLIPPING_SHARE * (double)count) {
        fit_peak(guard, seen.peak);
        seen = take_levels(samples, count, ceiling_at(guard, guard->loud_gain));
    }
    guard->recent_peak = fmaxf(guard->recent_peak, seen.peak);
    guard->recent_samples += seen.sounding;
    if (guard->recent_samples >= guard->release_samples) {
        if (guard->recent_peak <= guard->ceiling ||
            SLACK * guard->loud_gain * sqrtf(guard->recent_peak) < 1.0)
            fit_peak(guard, guard->recent_peak);
        guard->recent_peak = 0.0F;
        guard->recent_samples = 0;
    }
    return seen;
}

static void end_segment(dpa_payload_guard *guard)
{
    const double leak = guard->taper_gain * (dpa_square(guard->sum.re) + dpa_square(guard->sum.im));
    if (guard->energy > 0.0 && isfinite(leak + guard->energy)) {
        const double white_leak = guard->energy / (double)(guard->segment * guard->window);
        guard->segments = at_most(guard->segments + 1.0, MEMORY_SEGMENTS);
        guard->leak += (leak - guard->leak) / guard->segments;
        guard->white_leak += (white_leak - guard->white_leak) / guard->segments;
        guard->pilot = (guard->pilot + 1) % guard->pilot_count;
    }
    guard->filled = 0;
    guard->sum = (dpa_iq){0};
    guard->energy = 0.0;
    const bool is_skirt = guard->leak < SKIRT_SHARE * guard->white_leak;
    const double allowed =
        sqrt((is_skirt ? MOST_SKIRT : HARMLESS_LEAK) * guard->pilot_power / guard->leak);
    if (guard->segments >= FEWEST_SEGMENTS &&
        (allowed < guard->wide_gain || allowed > dpa_square(SLACK) * guard->wide_gain ||
         allowed > SLACK))
        guard->wide_gain = at_most(allowed / sqrt(SLACK), 1.0);
}

VECTORISED static dpa_iq add_tapered(dpa_iq sum, const dpa_iq *samples, const float *taper,
                                     size_t count)
{
    float re = sum.re, im = sum.im;
#pragma omp simd reduction(+ : re, im)
    for (size_t n = 0; n < count; n++) {
        re += taper[n] * samples[n].re;
        im += taper[n] * samples[n].im;
    }
    return (dpa_iq){re, im};
}

// Not before there is a payload to judge, which saves a thousand simulated nodes 160 MB.
static void make_taper(dpa_payload_guard *guard)
{
    const double length = (double)guard->segment;
    for (size_t n = 0; n < guard->segment; n++)
        guard->taper[n] = (float)dpa_square(sin(DPA_PI * ((double)n + 0.5) / length));
}

static void follow_leak(dpa_payload_guard *guard, const dpa_iq *samples, size_t count)
{
    if (guard->taper[0] == 0.0F)
        make_taper(guard);
    const double step_rad = -guard->pilot_rad[guard->pilot];
    dpa_rotate(guard->turned, samples, count, 1.0, step_rad * (double)guard->filled, step_rad);
    guard->sum = add_tapered(guard->sum, guard->turned, guard->taper + guard->filled, count);
}

double dpa_payload_guard_hear(dpa_payload_guard *guard, const dpa_iq *samples, size_t count)
{
    for (size_t done = 0, taken; done < count; done += taken) {
        const size_t room = guard->window - guard->filled % guard->window;
        taken = count - done < room ? count - done : room;
        const levels seen = follow_level(guard, samples + done, taken);
        guard->verdict.sounding += seen.sounding;
        guard->verdict.clipped += seen.clipped;
        guard->energy += seen.energy;
        if (seen.sounding > 0)
            follow_leak(guard, samples + done, taken);
        if ((guard->filled += taken) == guard->segment)
            end_segment(guard);
        guard->verdict.gain =
            at_most(guard->loud_gain, guard->has_bandwidth ? guard->wide_gain : 1.0);
    }
    return guard->verdict.gain;
}

dpa_payload_verdict dpa_payload_guard_verdict(const dpa_payload_guard *guard)
{
    dpa_payload_verdict verdict = guard->verdict;
    verdict.trouble = guard->loud_gain * guard->wide_gain == 1.0 ? DPA_PAYLOAD_SOUND
                      : guard->loud_gain < 1.0 && guard->loud_gain == verdict.gain
                          ? DPA_PAYLOAD_TOO_LOUD
                          : DPA_PAYLOAD_TOO_WIDE;
    return verdict;
}

bool dpa_payload_check(const dpa_array *array, const dpa_payload_verdict *verdict, dpa_error *error)
{
    const double down_db = -20.0 * log10(verdict->gain);
    if (verdict->trouble == DPA_PAYLOAD_TOO_LOUD)
        return dpa_fail(error,
                        "the payload is too loud: it peaks at %.3g, where 1 is full level, so it "
                        "is turned down by %.0f dB; multiply it by %.2g",
                        verdict->peak, down_db, verdict->gain);
    if (verdict->trouble == DPA_PAYLOAD_TOO_WIDE && array->payload_bandwidth_hz == 0.0)
        return dpa_fail(error, "the payload is too wide: it lies over the pilots, which may lose "
                               "the lock; set payload_bandwidth, and filter the payload to it");
    return verdict->trouble == DPA_PAYLOAD_SOUND ||
           dpa_fail(error,
                    "the payload is too wide: it lies over the pilots, so it is turned down by "
                    "%.0f dB; filter it to payload_bandwidth (%g kHz), or raise that and "
                    "sample_rate and interpolate it",
                    down_db, array->payload_bandwidth_hz / 1e3);
}
