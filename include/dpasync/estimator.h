// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Stage 1: finds the pilots, then measures them jointly in each window.
 */
#ifndef DPASYNC_ESTIMATOR_H
#define DPASYNC_ESTIMATOR_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

typedef struct {
    double sample_rate_hz;
    size_t window;    /**< Samples in a round. */
    double search_hz; /**< How far from its nominal frequency a tone may be. */
    size_t tone_count;
    size_t reported_count; /**< The first tones are reported; the rest are only kept out. */
    const double *tone_hz; /**< Nominal frequencies. */
} dpa_estimator_config;

/** One tone in one window. */
typedef struct {
    int64_t sample; /**< The window's first sample. */
    /** At the window's centre, less that of a nominal tone that was at zero phase at sample 0. */
    double phase_rad;
    double offset_hz; /**< From the nominal frequency, by this window alone. */
    double amplitude;
    double noise_power;     /**< Per sample, near the tone, averaged over recent windows. */
    double phase_variance;  /**< rad². It rises at once in a disturbed window. */
    double offset_variance; /**< Hz². */
    bool present;
    bool is_covered; /**< It was not listened for, since a packet covers the nearest slot. */
    double age_s;    /**< How long before the window's centre the phase was measured. */
    /** rad² by which its path may have turned it since the last frame, in half duplex. */
    double wander;
} dpa_tone;

typedef struct dpa_estimator dpa_estimator;

/** FFTW plans here, so create and destroy from one thread at a time. */
dpa_estimator *dpa_estimator_create(const dpa_estimator_config *config, dpa_error *error);
/** One that reports the node's own pilot, then each neighbour's, and keeps the others out. */
dpa_estimator *dpa_estimator_create_for_node(const dpa_array *array, size_t node, dpa_error *error);
void dpa_estimator_destroy(dpa_estimator *estimator);

/** Measures the window that starts at sample `first`, into `reported_count` tones. */
void dpa_estimator_step(dpa_estimator *estimator, const dpa_iq *window, int64_t first,
                        dpa_tone *tones);

/** For a window that is not worth measuring. It still serves to look for tones; none is present. */
void dpa_estimator_skip(dpa_estimator *estimator, const dpa_iq *window, int64_t first,
                        dpa_tone *tones);

DPA_END_DECLS

#endif
