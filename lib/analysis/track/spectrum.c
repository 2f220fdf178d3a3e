// SPDX-License-Identifier: GPL-3.0-or-later
#include "spectrum.h"

#include "util/median.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

#define FEW_POWERS 32

bool dpa_spectrum_open(spectrum *s, size_t size, dpa_error *error)
{
    *s = (spectrum){.size = size, .taper = dpa_allocate(size, sizeof(float), error)};
    if (!s->taper || !transform_open(&s->fft, size, FFTW_FORWARD, error))
        return false;
    for (size_t i = 0; i < size; i++)
        s->taper[i] = (float)(2.0 * dpa_square(sin(DPA_PI * (i + 0.5) / size)) / size);
    return true;
}

void dpa_spectrum_close(spectrum *s)
{
    transform_close(&s->fft);
    free(s->taper);
}

VECTORISED void dpa_spectrum_take(spectrum *s, const dpa_iq *samples)
{
    dpa_iq *input = (dpa_iq *)s->fft.in;
    const float *taper = s->taper;
    INDEPENDENT_PASSES
    for (size_t i = 0; i < s->size; i++) {
        input[i].re = samples[i].re * taper[i];
        input[i].im = samples[i].im * taper[i];
    }
    fftwf_execute(s->fft.plan);
}

// Referred to the frame's centre, the bins under a tone all have its phase.
static double complex centred(const spectrum *s, ptrdiff_t bin)
{
    const double turn = DPA_PI * (double)bin / (double)s->size;
    return spectrum_bin(s, bin) * (bin % 2 ? -1.0 : 1.0) * cexp(-I * turn);
}

double dpa_spectrum_offset(const spectrum *s, ptrdiff_t bin)
{
    const double complex below = centred(s, bin - 1), above = centred(s, bin + 1);
    const double complex sum = below + 2.0 * centred(s, bin) + above;
    const double power = power_of(sum);
    return power > 0.0 ? 2.0 * creal((above - below) * conj(sum)) / power : 0.0;
}

double dpa_spectrum_phase(const spectrum *s, ptrdiff_t bin)
{
    return carg(centred(s, bin));
}

double dpa_hann_gain(double offset)
{
    const double x = dpa_clamp(fabs(offset), 1e-6, 0.75);
    return dpa_square(sin(DPA_PI * x) / (DPA_PI * x * (1.0 - x * x)));
}

// To six digits, by counting the lesser ones of each. The high word of a power sorts as it does.
VECTORISED static double middle_of_few(const double *powers, size_t count)
{
    int32_t keys[FEW_POWERS], ranks[FEW_POWERS] = {0}, middle = 0;
    for (size_t i = 0; i < FEW_POWERS; i++)
        keys[i] = INT32_MAX;
    for (size_t i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, powers + i, sizeof bits);
        keys[i] = (int32_t)(bits >> 32);
    }
    for (size_t other = 0; other < count; other++) {
        VECTOR_LOOP
        for (size_t i = 0; i < FEW_POWERS; i++)
            ranks[i] += keys[other] < keys[i];
    }
    VECTOR_LOOP
    for (size_t i = 0; i < FEW_POWERS; i++) {
        const int32_t key = ranks[i] <= (int32_t)(count / 2) ? keys[i] : 0;
        middle = key > middle ? key : middle;
    }
    const uint64_t bits = (uint64_t)middle << 32;
    double power;
    memcpy(&power, &bits, sizeof power);
    return power;
}

double dpa_noise_floor(double *powers, size_t count)
{
    const double middle = count <= FEW_POWERS ? middle_of_few(powers, count)
                                              : value_of_rank(powers, count, count / 2);
    // The mean of that order statistic, for exponential powers of mean 1.
    return middle / (0.693 + 1.6 / (double)count);
}
