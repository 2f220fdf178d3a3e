// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Finds a code's delay, phase and level in received samples, to a small fraction of a sample.
 *
 * Load two periods, read each code's tones, then search, or refine a delay that is nearly known.
 */
#ifndef DPASYNC_BEAM_CORRELATOR_H
#define DPASYNC_BEAM_CORRELATOR_H

#include <dpasync/beam/code.h>

DPA_BEGIN_DECLS

typedef struct {
    double delay;     /**< In samples: where in the loaded samples the code's period starts. */
    double amplitude; /**< As dpa_code_placement's. */
    double phase_rad; /**< At the carrier, in the middle of the loaded samples. */
    double coherence; /**< The share of the tones' power that one path explains. */
} dpa_arrival;

typedef struct dpa_correlator dpa_correlator;

/** FFTW plans here, so create and destroy from one thread at a time. */
dpa_correlator *dpa_correlator_create(size_t period, dpa_error *error);
void dpa_correlator_destroy(dpa_correlator *correlator);

/** Takes two periods of samples, which are `step_rad` a sample off the code's frequency. */
void dpa_correlator_load(dpa_correlator *correlator, const dpa_iq *samples, double step_rad);
/** Writes each of the code's tones as it was heard, less the code's own phase. */
void dpa_correlator_read(const dpa_correlator *correlator, const dpa_code *code, dpa_iq *tones);
/** The strongest arrival, with a delay within half a period of 0. */
dpa_arrival dpa_correlator_search(dpa_correlator *correlator, const dpa_code *code,
                                  const dpa_iq *tones);

/** The arrival at exactly that delay. */
dpa_arrival dpa_arrival_at(const dpa_code *code, const dpa_iq *tones, double delay);
/** Moves towards the nearest peak, by that many steps of Newton's method. */
dpa_arrival dpa_arrival_near(const dpa_code *code, const dpa_iq *tones, double delay, int steps);

DPA_END_DECLS

#endif
