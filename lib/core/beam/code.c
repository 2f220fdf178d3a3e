// SPDX-License-Identifier: GPL-3.0-or-later
// Recordings of codes outlive a release, so the choice of tones and phases is a fixed format.
#include <dpasync/beam/code.h>
#include <dpasync/rotator.h>

#include "util/scramble.h"

// A node hears its own code far above its neighbours' pilots. In the estimator's bins:
#define WIDEST_GUARD_BINS 12.0
#define NARROWEST_GUARD_BINS 3.0
#define GUARD_STEP_BINS 0.25
// The IQ images of its code are much weaker, and get this share of any guard beyond the narrowest.
#define IMAGE_GUARD_SHARE 0.25
// Of the band's reach: with less, a delay would be poorly known.
#define LEAST_SHARE 0.25
// The correlator's window leaks this far, in the code's bins.
#define WINDOW_GUARD_BINS 4.0

double dpa_code_phase_rad(int32_t bin)
{
    return (double)(scramble((uint32_t)bin) >> 11) * (DPA_TWO_PI * 0x1p-53);
}

typedef struct {
    const dpa_array *array;
    dpa_code_band band;
    int32_t reach; // the highest bin
    double bin_hz, guard_bins;
} layout;

static bool is_free(const layout *plan, int32_t bin)
{
    const dpa_array *array = plan->array;
    const double freq_hz = bin * plan->bin_hz, leak_hz = WINDOW_GUARD_BINS * plan->bin_hz;
    const double drift_hz = 2.0 * array->tolerance * array->carrier_hz;
    const double guard_hz = fmax(plan->guard_bins / dpa_array_round_s(array), leak_hz) + drift_hz;
    const double image_guard_hz =
        IMAGE_GUARD_SHARE * (plan->guard_bins - NARROWEST_GUARD_BINS) / dpa_array_round_s(array);
    if (!(fabs(freq_hz) >= plan->band.inner_hz + drift_hz + leak_hz &&
          fabs(freq_hz) <= plan->band.outer_hz))
        return false;
    for (size_t node = 0; node < array->node_count; node++)
        if (fabs(freq_hz - array->pilot_hz[node]) < guard_hz ||
            fabs(freq_hz + array->pilot_hz[node]) < image_guard_hz)
            return false;
    return true;
}

// Sets the widest guard that leaves room, and returns how many bins are then free.
static size_t settle_guard(layout *plan, size_t count)
{
    const double wanted =
        fmax(DPA_CODE_MIN_TONES * (double)count, LEAST_SHARE * plan->band.outer_hz / plan->bin_hz);
    for (plan->guard_bins = WIDEST_GUARD_BINS;; plan->guard_bins -= GUARD_STEP_BINS) {
        size_t free_count = 0;
        for (int32_t bin = -plan->reach; bin <= plan->reach; bin++)
            free_count += is_free(plan, bin);
        if ((double)free_count >= wanted || plan->guard_bins <= NARROWEST_GUARD_BINS)
            return free_count;
    }
}

bool dpa_code_plan(const dpa_array *array, dpa_code_band band, size_t period, size_t count,
                   dpa_code *codes, dpa_error *error)
{
    if (!dpa_array_check(array, error) ||
        !dpa_check_range(error, "the code's period", (double)period, DPA_CODE_MIN_PERIOD,
                         DPA_CODE_MAX_PERIOD) ||
        !dpa_check_range(error, "code count", (double)count, 1.0, 2.0 * DPA_MAX_NODES))
        return false;
    layout plan = {array, band, (int32_t)(period - 1) / 2, array->sample_rate_hz / (double)period,
                   0};
    const size_t free_count = settle_guard(&plan, count);
    const size_t tones = (size_t)fmin((double)free_count / (double)count, DPA_CODE_MAX_TONES);
    if (tones < DPA_CODE_MIN_TONES)
        return dpa_fail(error, "the payload and the pilots leave too little room for the codes");

    // The free bins are cut into equal slots, and each run of `count` slots is dealt out afresh.
    // Uneven spacing keeps a code from resembling itself at another delay.
    const size_t slots = tones * count;
    int32_t bin = -plan.reach - 1;
    for (size_t slot = 0, passed = 0; slot < slots; slot++) {
        const size_t first = slot * free_count / slots, end = (slot + 1) * free_count / slots;
        const size_t chosen = first + ((scramble(slots + slot) >> 32) * (end - first) >> 32);
        while (passed <= chosen)
            passed += is_free(&plan, ++bin);
        dpa_code *code = &codes[(slot + scramble(slot / count) % count) % count];
        code->period = (uint32_t)period;
        code->tone_count = (uint32_t)tones;
        code->bins[slot / count] = bin;
    }
    return true;
}

bool dpa_code_check(const dpa_code *code, dpa_error *error)
{
    if (!dpa_check_range(error, "the code's period", code->period, DPA_CODE_MIN_PERIOD,
                         DPA_CODE_MAX_PERIOD) ||
        !dpa_check_range(error, "the code's tone count", code->tone_count, 1.0, DPA_CODE_MAX_TONES))
        return false;
    for (size_t k = 0; k < code->tone_count; k++)
        if (2.0 * fabs((double)code->bins[k]) >= code->period)
            return dpa_fail(error, "a tone of the code is outside the sampled band");
    return true;
}

void dpa_code_add(const dpa_code *code, dpa_code_placement placement, dpa_iq *samples, size_t count)
{
    const double amplitude = placement.amplitude / sqrt(code->tone_count);
    const double position = fmod(placement.position, code->period);
    for (size_t k = 0; k < code->tone_count; k++) {
        const double step_rad = DPA_TWO_PI * code->bins[k] / code->period;
        dpa_add_tone(samples, count, amplitude,
                     placement.phase_rad + dpa_code_phase_rad(code->bins[k]) + step_rad * position,
                     placement.step_rad + step_rad * (1.0 + placement.rate));
    }
}
