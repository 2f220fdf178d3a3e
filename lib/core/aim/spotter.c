// SPDX-License-Identifier: GPL-3.0-or-later
#include "spotter.h"

#include "uplink.h"
#include "util/transform.h"

#include <stdlib.h>
#include <string.h>

// A symbol is one sample of the payload's band. Each further one makes the search in frequency
// finer, and so slower.
#define MOST_SYMBOLS 128.0
#define FEWEST_SYMBOLS 31.0
// Of a target's oscillator.
#define TARGET_TOLERANCE 30e-6
// The share of the samples' power that the preamble must explain: no more than its strongest path
// has in a room, and so much that another signal does by chance once in e^22 tries.
#define LEAST_SHARE 0.25
#define CHANCE_EXPONENT 22.0

struct spotter {
    size_t length, block;
    size_t shift_step, shift_count; // in bins, and either way
    double least_share;
    transform forward, backward;
    float complex *matched;
    float *energy; // of the samples under the preamble, from each start
};

size_t dpa_spotter_used(const dpa_array *array, size_t target)
{
    const double most = fmin(MOST_SYMBOLS / dpa_band_of(array).width,
                             (double)dpa_uplink_of(array).open_part.count / 2.0);
    return (size_t)fmin((double)array->targets[target].preamble_length, most);
}

static double energy_of(const dpa_iq *samples, size_t count)
{
    double energy = 0.0;
    for (size_t n = 0; n < count; n++)
        energy += power_of(CMPLX(samples[n].re, samples[n].im));
    return energy;
}

static bool is_mistaken_for(const dpa_array *array, size_t target, size_t other, bool *is_alike,
                            dpa_error *error)
{
    spotter *finder = dpa_spotter_create(array, target, error);
    if (!finder)
        return false;
    const dpa_aim_target *sender = &array->targets[other];
    size_t start;
    *is_alike = dpa_spotter_find(
        finder, sender->preamble,
        sender->preamble_length < finder->block ? sender->preamble_length : finder->block, &start);
    dpa_spotter_destroy(finder);
    return true;
}

bool dpa_spotter_check(const dpa_array *array, size_t target, dpa_error *error)
{
    const size_t used = dpa_spotter_used(array, target);
    const double least = FEWEST_SYMBOLS / dpa_band_of(array).width;
    if ((double)array->targets[target].preamble_length < least)
        return dpa_fail(error, "the preamble of target %zu needs at least %.0f samples, not %zu",
                        target + 1, ceil(least), array->targets[target].preamble_length);
    if ((double)used < least)
        return dpa_fail(error, "the uplink is too short to find a preamble in; lengthen "
                               "frame.uplink");
    const double energy = energy_of(array->targets[target].preamble, used);
    if (!(energy > 0.0 && isfinite(energy)))
        return dpa_fail(error, "the preamble of target %zu starts with %zu samples of nothing",
                        target + 1, used);
    for (size_t other = 0; other < array->target_count; other++) {
        bool is_alike = false;
        if (other != target && array->targets[other].preamble &&
            !is_mistaken_for(array, target, other, &is_alike, error))
            return false;
        if (is_alike)
            return dpa_fail(error,
                            "the preambles of targets %zu and %zu are too alike in their first "
                            "%zu samples to tell them apart",
                            target + 1, other + 1, used);
    }
    return true;
}

static void load(spotter *finder, const dpa_iq *samples, size_t count)
{
    memset(finder->forward.in, 0, finder->block * sizeof *finder->forward.in);
    memcpy(finder->forward.in, samples, count * sizeof *samples);
    fftwf_execute(finder->forward.plan);
}

spotter *dpa_spotter_create(const dpa_array *array, size_t target, dpa_error *error)
{
    spotter *finder = dpa_allocate(1, sizeof *finder, error);
    if (!finder)
        return NULL;
    const size_t length = finder->length = dpa_spotter_used(array, target);
    for (finder->block = 1; finder->block < 4 * length;)
        finder->block *= 2;
    const size_t block = finder->block;
    // Half a turn over the preamble apart, so that a fifth of its power is lost at most.
    finder->shift_step = block / (2 * length);
    const double reach = (TARGET_TOLERANCE + array->tolerance) * array->carrier_hz /
                         array->sample_rate_hz * (double)block;
    finder->shift_count =
        (size_t)rint(fmin(reach, (double)block / 4.0) / (double)finder->shift_step);
    finder->least_share =
        fmax(LEAST_SHARE, -expm1(-CHANCE_EXPONENT / ((double)length * dpa_band_of(array).width)));
    finder->matched = dpa_allocate(block, sizeof *finder->matched, error);
    finder->energy = dpa_allocate(block, sizeof *finder->energy, error);
    if (!finder->matched || !finder->energy ||
        !transform_open(&finder->forward, block, FFTW_FORWARD, error) ||
        !transform_open(&finder->backward, block, FFTW_BACKWARD, error)) {
        dpa_spotter_destroy(finder);
        return NULL;
    }
    const dpa_iq *preamble = array->targets[target].preamble;
    load(finder, preamble, length);
    const float scale = (float)(1.0 / (sqrt(energy_of(preamble, length)) * (double)block));
    for (size_t bin = 0; bin < block; bin++)
        finder->matched[bin] = scale * conjf(finder->forward.out[bin]);
    return finder;
}

void dpa_spotter_destroy(spotter *finder)
{
    if (!finder)
        return;
    transform_close(&finder->forward);
    transform_close(&finder->backward);
    free(finder->matched);
    free(finder->energy);
    free(finder);
}

size_t dpa_spotter_block(const spotter *finder)
{
    return finder->block;
}

static void correlate(spotter *finder, size_t shift)
{
    const unsigned block = (unsigned)finder->block, rest = block - (unsigned)shift;
    volk_32fc_x2_multiply_32fc(finder->backward.in, finder->forward.out + shift, finder->matched,
                               rest);
    volk_32fc_x2_multiply_32fc(finder->backward.in + rest, finder->forward.out,
                               finder->matched + rest, block - rest);
    fftwf_execute(finder->backward.plan);
}

bool dpa_spotter_find(spotter *finder, const dpa_iq *samples, size_t count, size_t *start)
{
    if (count < finder->length)
        return false;
    const size_t starts = count - finder->length + 1, block = finder->block;
    // The transform's rounding would pass for a preamble among zeros.
    const double least_energy = 1e-9 * energy_of(samples, count);
    double energy = energy_of(samples, finder->length - 1);
    for (size_t n = 0; n < starts; n++) {
        energy += energy_of(samples + n + finder->length - 1, 1);
        finder->energy[n] = (float)fmax(energy, least_energy);
        energy -= energy_of(samples + n, 1);
    }
    load(finder, samples, count);
    float best = (float)finder->least_share;
    bool is_found = false;
    for (size_t i = 0; i <= 2 * finder->shift_count; i++) {
        correlate(finder,
                  (block + i * finder->shift_step - finder->shift_count * finder->shift_step) %
                      block);
        for (size_t n = 0; n < starts; n++) {
            const float complex value = finder->backward.out[n];
            const float power = crealf(value) * crealf(value) + cimagf(value) * cimagf(value);
            if (!(power > best * finder->energy[n]))
                continue;
            best = power / finder->energy[n];
            *start = n;
            is_found = true;
        }
    }
    return is_found;
}
