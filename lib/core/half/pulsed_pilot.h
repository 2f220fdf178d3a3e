// SPDX-License-Identifier: GPL-3.0-or-later
// One pilot that is heard for a few windows in each frame. Frequencies are in radians a sample.
#ifndef DPASYNC_CORE_HALF_PULSED_PILOT_H
#define DPASYNC_CORE_HALF_PULSED_PILOT_H

#include "../tone_fit.h"

#include <dpasync/estimator.h>

typedef struct {
    double nominal_rad, reach_rad, sample_rate_hz, window, frame;
    uint64_t nominal_step;

    double mean_rad, mean_variance;
    bool is_sure;
    double strays;                // frames in a row that were far from it
    double level, stride, frames; // the last frame's amplitude, and the mean square of its steps
    double noise_power, recent_noise_power, noise_count;
    uint64_t windows;
    bool was_present;

    // This frame's windows so far, turned back to the first.
    int64_t first;
    double count, later, variance, measured_rad, measured_variance;
    double complex sum;
} pulsed_pilot;

pulsed_pilot dpa_pulse_of(const dpa_array *array, size_t node);

bool dpa_pulse_wants_search(const pulsed_pilot *pulse);
// The power that a search's peak needs, to be more than noise. INFINITY if that is not known.
double dpa_pulse_least_peak(const pulsed_pilot *pulse);
void dpa_pulse_move(pulsed_pilot *pulse, double tone_rad);
// Whether a fit that expects it there must be made again.
bool dpa_pulse_has_left(const pulsed_pilot *pulse, double fitted_rad);

// Takes the window from `first`, in which the fit expected it at `fitted_rad`.
void dpa_pulse_hear(pulsed_pilot *pulse, fitted_tone fitted, double fitted_rad, int64_t first);
// Fills in a tone whose `sample` is set, from this frame's windows.
void dpa_pulse_end_frame(pulsed_pilot *pulse, dpa_tone *tone);

#endif
