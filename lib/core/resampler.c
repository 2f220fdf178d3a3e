// SPDX-License-Identifier: GPL-3.0-or-later
// The delay moves by parts in a million, so one set of taps serves a long run of samples.
#include "resampler.h"

#include "util/sinc.h"
#include "util/vectorised.h"

// The taps are the least-squares best for a signal within ± this fraction of the sample rate.
#define PASSBAND 0.25
// Of a sample: how far the delay may move before the taps change.
#define DELAY_STEP (1.0 / 256.0)

static double correlation(double lag)
{
    return sinc(DPA_TWO_PI * PASSBAND * lag);
}

// Gauss-Jordan on the normal equations, which are positive definite and so need no pivoting.
static void solve_taps(double fraction, float *taps)
{
    double rows[RESAMPLER_TAPS][RESAMPLER_TAPS + 1];
    for (int i = 0; i < RESAMPLER_TAPS; i++) {
        for (int j = 0; j < RESAMPLER_TAPS; j++)
            rows[i][j] = correlation(i - j);
        const int position = i - RESAMPLER_BEFORE;
        rows[i][RESAMPLER_TAPS] = correlation(position - fraction);
    }
    for (int pivot = 0; pivot < RESAMPLER_TAPS; pivot++)
        for (int i = 0; i < RESAMPLER_TAPS; i++) {
            const double factor = i == pivot ? 0.0 : rows[i][pivot] / rows[pivot][pivot];
            for (int j = 0; j <= RESAMPLER_TAPS; j++)
                rows[i][j] -= factor * rows[pivot][j];
        }
    for (int i = 0; i < RESAMPLER_TAPS; i++)
        taps[i] = (float)(rows[i][RESAMPLER_TAPS] / rows[i][i]);
}

void dpa_resampler_init(resampler *filter)
{
    for (int phase = 0; phase <= RESAMPLER_PHASES; phase++)
        solve_taps((double)phase / RESAMPLER_PHASES, filter->taps[phase]);
}

VECTORISED static void convolve(float *restrict out, const float *restrict in, size_t count,
                                const float *restrict taps)
{
    for (size_t i = 0; i < 2 * count; i++) {
        float sum = taps[0] * in[i];
        for (size_t tap = 1; tap < RESAMPLER_TAPS; tap++)
            sum += taps[tap] * in[i + 2 * tap];
        out[i] = sum;
    }
}

void dpa_resample(const resampler *filter, dpa_iq *out, size_t count, const dpa_iq *in,
                  double start, double rate)
{
    const size_t run = (size_t)dpa_clamp(DELAY_STEP / (fabs(rate) + 1e-12), 1.0, (double)count);
    for (size_t done = 0; done < count; done += run) {
        const size_t length = count - done < run ? count - done : run;
        const double delay = start + rate * ((double)done + (double)(length - 1) / 2.0);
        const double whole = floor(delay), scaled = (delay - whole) * RESAMPLER_PHASES;
        const size_t phase = (size_t)fmin(scaled, RESAMPLER_PHASES - 1);
        const float blend = (float)(scaled - (double)phase);
        float taps[RESAMPLER_TAPS];
        for (size_t tap = 0; tap < RESAMPLER_TAPS; tap++)
            taps[tap] = filter->taps[phase][tap] +
                        blend * (filter->taps[phase + 1][tap] - filter->taps[phase][tap]);
        const dpa_iq *first = in + ((ptrdiff_t)done + (ptrdiff_t)whole - RESAMPLER_BEFORE);
        convolve((float *)(out + done), (const float *)first, length, taps);
    }
}
