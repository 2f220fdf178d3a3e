// SPDX-License-Identifier: GPL-3.0-or-later
// A Hann-windowed spectrum, scaled so that a tone on a bin reads its amplitude.
#ifndef DPASYNC_TRACK_SPECTRUM_H
#define DPASYNC_TRACK_SPECTRUM_H

#include <dpasync/common.h>

#include "util/transform.h"

#include <complex.h>

// Noise of unit power reads this ÷ size in a bin.
#define HANN_NOISE_BINS 1.5

typedef struct {
    size_t size;
    float *taper;
    transform fft;
} spectrum;

// Close it even if this fails.
bool dpa_spectrum_open(spectrum *s, size_t size, dpa_error *error);
void dpa_spectrum_close(spectrum *s);
void dpa_spectrum_take(spectrum *s, const dpa_iq *samples);
// How far above `bin` a tone lies, in bins.
double dpa_spectrum_offset(const spectrum *s, ptrdiff_t bin);
// At the frame's centre, for a tone within two bins of `bin`.
double dpa_spectrum_phase(const spectrum *s, ptrdiff_t bin);
// The share of a tone's power that a bin `offset` away reads.
double dpa_hann_gain(double offset);
// The mean of noise powers, from their median, so that lines among them do not count. Reorders
// them.
double dpa_noise_floor(double *powers, size_t count);

// `bin` may lie up to one size below zero or past the end.
static inline double complex spectrum_bin(const spectrum *s, ptrdiff_t bin)
{
    const ptrdiff_t size = (ptrdiff_t)s->size;
    return s->fft.out[bin < 0 ? bin + size : bin >= size ? bin - size : bin];
}

static inline double power_of(double complex value)
{
    return dpa_square(creal(value)) + dpa_square(cimag(value));
}

static inline double spectrum_power(const spectrum *s, ptrdiff_t bin)
{
    return power_of(spectrum_bin(s, bin));
}

#endif
