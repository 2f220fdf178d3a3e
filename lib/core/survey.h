// SPDX-License-Identifier: GPL-3.0-or-later
// The spectrum of several windows together: it finds tones, and sees what else is on the air.
// Frequencies are in radians a sample.
#ifndef DPASYNC_CORE_SURVEY_H
#define DPASYNC_CORE_SURVEY_H

#include <dpasync/common.h>

typedef struct {
    double tone_rad; // NaN if nothing stands out of the noise
    double power;
    double noise_power; // per sample, nearby
} survey_peak;

typedef struct survey survey;

// With a `lender`, which must outlive it, it keeps only its samples. The spectrum is then valid
// until another borrower's is ready.
survey *dpa_survey_create(size_t window, const survey *lender, dpa_error *error);
void dpa_survey_destroy(survey *spectrum);

// Gathers a window. True once the spectrum is ready; the next window then starts another.
bool dpa_survey_add(survey *spectrum, const dpa_iq *window, int64_t first);
survey_peak dpa_survey_strongest(survey *spectrum, double centre_rad, double reach_rad);
// The strongest tone above `least_power` that is not DC, one of `known_rad` or an image of one.
survey_peak dpa_survey_stray(survey *spectrum, const double *known_rad, size_t count,
                             double least_power);
// The power of a tone at that frequency.
double dpa_survey_power(const survey *spectrum, double tone_rad);

// Clears a tone that the fit takes care of, and its image, out of the spectrum.
void dpa_survey_erase(survey *spectrum, double tone_rad);
// The variance that noise, and whatever was not erased, would give one window's amplitude there.
double dpa_survey_fit_variance(const survey *spectrum, double tone_rad, double noise_power,
                               double taper);

#endif
