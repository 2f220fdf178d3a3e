// SPDX-License-Identifier: GPL-3.0-or-later
#include "regridder.h"

#include "util/sinc.h"
#include "util/vectorised.h"

// Of the window. It keeps the error under 0.05° out to 0.43 of the sample rate.
#define TAPER 7.0

static void design(regridder *filter, double late)
{
    filter->late = late;
    for (int tap = 0; tap < REGRIDDER_TAPS; tap++) {
        const double away = tap - DPA_REGRID_MARGIN + late;
        const double inside = 1.0 - dpa_square(away / (DPA_REGRID_MARGIN + 0.5));
        filter->taps[tap] =
            (float)(sinc(DPA_PI * away) * exp(TAPER * (sqrt(fmax(inside, 0.0)) - 1.0)));
    }
}

VECTORISED static void convolve(const float *restrict taps, float *restrict out,
                                const float *restrict in, size_t count)
{
#pragma omp simd
    for (size_t i = 0; i < count; i++) {
        float sum = 0.0F;
#pragma GCC unroll 64
        for (size_t tap = 0; tap < REGRIDDER_TAPS; tap++)
            sum += taps[tap] * in[i + 2 * tap];
        out[i] = sum;
    }
}

void dpa_regrid(regridder *filter, dpa_iq *out, const dpa_iq *in, size_t count, double late)
{
    if (late != filter->late)
        design(filter, late);
    convolve(filter->taps, (float *)out, (const float *)(in - DPA_REGRID_MARGIN), 2 * count);
}
