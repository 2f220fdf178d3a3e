// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Solves for each node's phase, delay and gain, from what one free-running receiver hears of their
 * codes. It needs no time or frequency in common with the array.
 */
#ifndef DPASYNC_BEAM_SOLVER_H
#define DPASYNC_BEAM_SOLVER_H

#include <dpasync/beam/code.h>

DPA_BEGIN_DECLS

/** A capture must be longer than this many periods, and the codes be on from its start. */
#define DPA_SOLVER_LEAST_PERIODS 9

typedef struct {
    double sample_rate_hz; /**< The receiver's, as are the next two. */
    double center_hz;
    double tolerance;
    size_t most_samples; /**< In one capture. */
    /** The nodes share one frequency. Otherwise each one's is sought, which needs a long code. */
    bool is_locked;
} dpa_solver_config;

/** One node over one capture. All but `snr` is NaN unless it was heard. */
typedef struct {
    bool is_heard;
    double amplitude;
    double phase_rad;  /**< At the carrier, less the strongest node's. */
    double delay_s;    /**< Likewise. Later is more. */
    double offset_hz;  /**< From the carrier, by the receiver's oscillator. */
    double steadiness; /**< 1 if its phase kept step with the strongest node's, and 0 if it spun. */
    double snr;        /**< In one instant of the trace. */
} dpa_reading;

typedef struct dpa_solver dpa_solver;

/** A receiver tuned as the array is. */
dpa_solver_config dpa_solver_defaults(const dpa_array *array);
/** `codes` has each node's, and last one that nobody sends, by which the noise is judged. */
dpa_solver *dpa_solver_create(const dpa_array *array, const dpa_code *codes,
                              const dpa_solver_config *config, dpa_error *error);
void dpa_solver_destroy(dpa_solver *solver);

/** Writes each node's reading, and returns how many instants the trace has: 0 if too short. */
size_t dpa_solver_solve(dpa_solver *solver, const dpa_iq *samples, size_t count,
                        dpa_reading *readings);
/**
 * The last capture as `[instant][node]`: each node's amplitude and phase, a period apart, from one
 * period in. All share the receiver's phase. The column after the nodes' holds the RMS noise.
 */
const dpa_iq *dpa_solver_trace(const dpa_solver *solver);

DPA_END_DECLS

#endif
