// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Phase error and coherent gain, from what the probe heard of a beam's codes.
 */
#ifndef DPASYNC_BEAM_JUDGE_H
#define DPASYNC_BEAM_JUDGE_H

#include <dpasync/beam/solver.h>

DPA_BEGIN_DECLS

/** What one call of dpa_solver_solve gave. */
typedef struct {
    const dpa_reading *readings;
    const dpa_iq *trace;
    size_t instant_count;
} dpa_capture;

/** One node over all the captures. Phases and delays are about the nodes' mean. */
typedef struct {
    double amplitude;  /**< Its usual one. Below a quarter of that, the node counts as muted. */
    double offset_rad; /**< The part of its phase that stays. */
    double delay_s;
    double error_rad; /**< The RMS of its wander, with the probe's noise taken out. */
} dpa_judged_node;

/** The caller's arrays. Instants run on from one capture to the next. */
typedef struct {
    dpa_judged_node *nodes;
    /** At each instant, for a payload that fills its band evenly. A muted node counts as lost. */
    double *gain;
    double *wander_rad; /**< `[instant][node]`: the phase less its offset. NaN while muted. */
    double *noise_rad;  /**< Likewise: the RMS that the probe's own noise adds to that. */
    double error_rad;   /**< Written: as a node's, over them all. */
} dpa_judgement;

/** Fails if some node was heard in no capture, or without memory. */
bool dpa_judge_beam(const dpa_array *array, const dpa_capture *captures, size_t capture_count,
                    dpa_judgement *judgement, dpa_error *error);

DPA_END_DECLS

#endif
