// SPDX-License-Identifier: GPL-3.0-or-later
// The joint least-squares fit of all tones in a window.
//
// Each tone, its IQ image and DC get an amplitude and a slope across the window. The fit is
// linear, so it is solved ahead of time into four filters for each reported tone, which null all
// the rest. A round then costs the same however many other tones there are.
#ifndef DPASYNC_CORE_TONE_FIT_H
#define DPASYNC_CORE_TONE_FIT_H

#include <dpasync/common.h>

#include <complex.h>

// The tone is (amplitude + slope · v) · e^{jωn}, with n = v = 0 at the centre and v = ±1 at the
// ends.
typedef struct {
    double complex amplitude, slope;
    double phase_rad;                  // of the amplitude
    double amplitude_gain, slope_gain; // the variance of each, for unit noise power
} fitted_tone;

typedef struct tone_fit tone_fit;

tone_fit *dpa_fit_create(size_t window, size_t tone_count, size_t reported_count, dpa_error *error);
// With a `lender`, which must outlive it, it works in that one's scratch memory.
tone_fit *dpa_fit_create_beside(size_t window, size_t tone_count, size_t reported_count,
                                const tone_fit *lender, dpa_error *error);
void dpa_fit_destroy(tone_fit *fit);

// `tone_rad` is each tone's frequency in radians a sample, or NaN to leave it out. `taper` is the
// fraction of the window that is a raised cosine: it costs noise, and keeps out what is not fitted.
void dpa_fit_design(tone_fit *fit, const double *tone_rad, double taper);
// Fits every reported tone.
void dpa_fit_load(tone_fit *fit, const dpa_iq *window);
fitted_tone dpa_fit_tone(const tone_fit *fit, size_t tone);

#endif
