// SPDX-License-Identifier: GPL-3.0-or-later
// The payload's band as a row of points, and the short filters that are fitted across it.
#ifndef DPASYNC_CORE_AIM_BAND_H
#define DPASYNC_CORE_AIM_BAND_H

#include <dpasync/beam/aim.h>

#include <complex.h>

#define MOST_POINTS 32
#define MOST_TAPS 49
// Nodes times points: what one note has room for.
#define MOST_CHANNEL_VALUES 256

// Frequencies are in cycles a sample.
typedef struct {
    double first, step;
    size_t count;
} frequency_row;

typedef struct {
    double width;
    int64_t period;       // in samples: the points are one cycle a period apart
    frequency_row points; // an even number, so that none is at DC
    size_t tap_count;     // an odd number, of which the middle one has no delay
    int64_t tap_spacing;  // in samples
} band_plan;

band_plan dpa_band_of(const dpa_array *array);

// A weighted least-squares fit of taps to values on a row of frequencies.
typedef struct {
    frequency_row row;
    size_t tap_count;
    int64_t tap_spacing;
    double complex factor[MOST_TAPS][MOST_TAPS]; // Cholesky's, of the normal equations
} tap_fit;

// With NULL, every weight is 1. False if none is above 0.
bool dpa_fit_prepare(tap_fit *fit, const band_plan *band, frequency_row row, const double *weights);
// `weighted` has each value times its weight.
void dpa_fit_taps(const tap_fit *fit, const double complex *weighted, double complex *taps);
void dpa_taps_respond(const band_plan *band, const double complex *taps, frequency_row row,
                      double complex *response);

static inline double power_of(double complex value)
{
    return creal(value) * creal(value) + cimag(value) * cimag(value);
}

static inline double complex phasor(double cycles)
{
    return CMPLX(cos(DPA_TWO_PI * cycles), sin(DPA_TWO_PI * cycles));
}

// Sets of nodes and of targets.
static inline bool is_in(uint32_t set, size_t index)
{
    return (set >> index & 1U) != 0;
}

static inline size_t size_of(uint32_t set)
{
    return (size_t)__builtin_popcount(set);
}

#endif
