// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Finds the lines that stand above their surroundings in a frame's spectrum.
 */
#ifndef DPASYNC_TRACK_PEAKS_H
#define DPASYNC_TRACK_PEAKS_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

#define DPA_SHORTEST_FRAME 32

typedef struct {
    double frequency; /**< Cycles a sample, within ±0.5. */
    double power;
    double noise_power;  /**< Per sample, if the whole band were as it is near the line. */
    double mirror_power; /**< Around minus the frequency. */
} dpa_peak;

typedef struct dpa_peak_finder dpa_peak_finder;

/** Noise alone seldom gives a peak in `searched_samples`. FFTW plans here: one thread at a time. */
dpa_peak_finder *dpa_peak_finder_create(size_t frame, double searched_samples, dpa_error *error);
void dpa_peak_finder_destroy(dpa_peak_finder *finder);

/** Returns how many peaks one frame has. `peaks` needs room for half the frame's length. */
size_t dpa_peak_finder_run(dpa_peak_finder *finder, const dpa_iq *frame, dpa_peak *peaks);

DPA_END_DECLS

#endif
