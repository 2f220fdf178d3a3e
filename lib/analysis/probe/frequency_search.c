// SPDX-License-Identifier: GPL-3.0-or-later
// Offsets at which the codes' tones fall on spectral lines are cheap to find. Only those are then
// tried against the codes' phases, which takes a search over delay.
#include "frequency_search.h"

#include "util/transform.h"

#include <complex.h>
#include <stdlib.h>
#include <string.h>

#define STEPS_A_BIN (2 * SEARCH_PERIODS)
#define LINE_STEPS 4 // from a line's centre to its foot
#define MOST_CANDIDATES 24
#define RIVAL_CONTRAST 0.6
#define SURE_COHERENCE 0.97

struct frequency_search {
    int64_t size, reach; // in steps
    double carrier;
    float *power, *contrast;
    transform fft;
};

frequency_search *dpa_frequency_search_create(size_t period, double carrier, double reach,
                                              dpa_error *error)
{
    frequency_search *search = dpa_allocate(1, sizeof *search, error);
    if (!search)
        return NULL;
    const size_t size = STEPS_A_BIN * period;
    search->size = (int64_t)size;
    search->carrier = carrier;
    search->reach = (int64_t)(fmin(reach, 0.25) * (double)size) + LINE_STEPS;
    search->power = dpa_allocate(size, sizeof *search->power, error);
    search->contrast = dpa_allocate(2 * (size_t)search->reach + 1, sizeof(float), error);
    if (!search->power || !search->contrast ||
        !transform_open(&search->fft, size, FFTW_FORWARD, error)) {
        dpa_frequency_search_destroy(search);
        return NULL;
    }
    return search;
}

void dpa_frequency_search_destroy(frequency_search *search)
{
    if (!search)
        return;
    transform_close(&search->fft);
    free(search->power);
    free(search->contrast);
    free(search);
}

static int64_t wrapped(const frequency_search *search, int64_t step)
{
    return step < 0 ? step + search->size : step >= search->size ? step - search->size : step;
}

void dpa_frequency_search_load(frequency_search *search, const dpa_iq *samples)
{
    const int64_t length = search->size / 2;
    memset(search->fft.in, 0, (size_t)search->size * sizeof *search->fft.in);
    // Centred on index 0, so that a line has one phase right across.
    for (int64_t n = 0; n < length; n++) {
        const float taper = sinf((float)DPA_PI * (float)n / (float)length);
        search->fft.in[wrapped(search, n - length / 2)] =
            taper * taper * (samples[n].re + I * samples[n].im);
    }
    fftwf_execute(search->fft.plan);
    for (int64_t i = 0; i < search->size; i++)
        search->power[i] = (float)(dpa_square(crealf(search->fft.out[i])) +
                                   dpa_square(cimagf(search->fft.out[i])));
}

// A receiver whose LO is off usually has its sample clock off by the same fraction.
static int64_t place_of(const frequency_search *search, int32_t bin, int64_t offset)
{
    const double stretch = 1.0 + (double)offset / ((double)search->size * search->carrier);
    return wrapped(search, (offset + llrint(STEPS_A_BIN * stretch * bin)) % search->size);
}

// How much the tones stand out from the gaps beside them: 0 in noise, and at most 2/3 each.
static float contrast_at(const frequency_search *search, const dpa_code *codes, size_t count,
                         int64_t offset)
{
    float sum = 0.0F;
    for (const dpa_code *code = codes; code < codes + count; code++)
        for (size_t k = 0; k < code->tone_count; k++) {
            const int64_t place = place_of(search, code->bins[k], offset);
            const float line = search->power[place];
            const float total = line + search->power[wrapped(search, place - STEPS_A_BIN / 2)] +
                                search->power[wrapped(search, place + STEPS_A_BIN / 2)];
            sum += total > 0.0F ? line / total - 1.0F / 3.0F : 0.0F;
        }
    return sum;
}

static double level_at(const frequency_search *search, const dpa_code *codes, size_t count,
                       int64_t offset)
{
    double sum = 1e-30;
    for (const dpa_code *code = codes; code < codes + count; code++)
        for (size_t k = 0; k < code->tone_count; k++)
            sum += sqrtf(search->power[place_of(search, code->bins[k], offset)]);
    return log(sum);
}

// The top of the line near `offset`, in steps.
static double summit(const frequency_search *search, const dpa_code *codes, size_t count,
                     int64_t offset)
{
    for (int moves = 0; moves <= LINE_STEPS; moves++) {
        const double below = level_at(search, codes, count, offset - 1);
        const double here = level_at(search, codes, count, offset);
        const double above = level_at(search, codes, count, offset + 1);
        if (here > below && here >= above)
            return (double)offset + 0.5 * (above - below) / (2.0 * here - below - above);
        offset += above > below ? 1 : -1;
    }
    return (double)offset;
}

static double coherence_at(const frequency_search *search, dpa_correlator *correlator,
                           const dpa_code *codes, size_t count, int64_t offset)
{
    double sum = 0.0;
    for (const dpa_code *code = codes; code < codes + count; code++) {
        dpa_iq tones[DPA_CODE_MAX_TONES];
        for (size_t k = 0; k < code->tone_count; k++) {
            const double complex tone = search->fft.out[place_of(search, code->bins[k], offset)] *
                                        cexp(-I * dpa_code_phase_rad(code->bins[k]));
            tones[k] = (dpa_iq){(float)creal(tone), (float)cimag(tone)};
        }
        sum += dpa_correlator_search(correlator, code, tones).coherence;
    }
    return sum / (double)count;
}

double dpa_frequency_search_find(frequency_search *search, dpa_correlator *correlator,
                                 const dpa_code *codes, size_t count)
{
    const int64_t reach = search->reach;
    float *contrast = search->contrast + reach, highest = 0.0F;
    for (int64_t offset = -reach; offset <= reach; offset++)
        contrast[offset] = contrast_at(search, codes, count, offset);
    double best_offset = 0.0, best_coherence = 0.0;
    for (int tried = 0; tried < MOST_CANDIDATES && best_coherence < SURE_COHERENCE; tried++) {
        int64_t top = 0;
        for (int64_t offset = -reach; offset <= reach; offset++)
            top = contrast[offset] > contrast[top] ? offset : top;
        highest = fmaxf(highest, contrast[top]);
        if (!(contrast[top] > RIVAL_CONTRAST * highest))
            break;
        for (int64_t offset = top - 2 * LINE_STEPS; offset <= top + 2 * LINE_STEPS; offset++)
            contrast[llabs(offset) <= reach ? offset : top] = 0.0F;
        const double offset = summit(search, codes, count, top);
        const double coherence = coherence_at(search, correlator, codes, count, llrint(offset));
        if (coherence > best_coherence) {
            best_coherence = coherence;
            best_offset = offset;
        }
    }
    return best_offset / (double)search->size;
}
