// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Scores an array by what its nodes send and by the true clocks.
 *
 * Samples must carry a plain carrier as their payload. Scoring starts when every node has first
 * unmuted, and passes over listening slots and rounds with a code beside the carrier.
 */
#ifndef DPASYNC_SIM_PROBE_H
#define DPASYNC_SIM_PROBE_H

#include <dpasync/consensus.h>
#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

/** A spell is a false lock once it has lasted longer than this. */
#define DPA_FALSE_LOCK_S 0.010

/**
 * The longest spell in which a node was sending while it had moved against another that was
 * sending too, and connected to it, by over 18° and over six times the larger of their estimates.
 */
typedef struct {
    double duration_s, end_s;
    size_t node;
} dpa_false_lock;

typedef struct {
    double start_s;  /**< The true time of the first instant scored. NaN before it. */
    double scored_s; /**< How long has been scored. */
    /** RMS over nodes and time, less the nodes' mean and, until calibrated, a constant for each. */
    double phase_error_deg;
    double coherent_gain;      /**< Of 1, with the same constants. A muted node counts as lost. */
    double muted_fraction;     /**< Of the scored instants, those at which any node was muted. */
    double carrier_error_hz;   /**< The mean carrier less the oscillators' mean. */
    dpa_false_lock false_lock; /**< Since the probe was made, whatever was scored. */
} dpa_score;

typedef struct dpa_probe dpa_probe;

dpa_probe *dpa_probe_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_probe_destroy(dpa_probe *probe);

/** Takes a node's next round of TX samples, which go on air from its sample `first`. */
void dpa_probe_hear(dpa_probe *probe, size_t node, const dpa_iq *tx, int64_t first);
/** The same from the correction alone, for runs without samples. */
void dpa_probe_hear_correction(dpa_probe *probe, size_t node, const dpa_correction *correction);
/** What the node says of the rounds that follow. Without it, it is held to 18°. */
void dpa_probe_hear_claim(dpa_probe *probe, size_t node, double error_deg, uint32_t phase_breaks);

/** Gets each instant's true phases at the antennas, unwrapped. A muted node's is NaN. */
typedef void dpa_probe_observer(void *context, double time_s, const double *phase_rad);
void dpa_probe_observe(dpa_probe *probe, dpa_probe_observer *observer, void *context);

dpa_score dpa_probe_score(const dpa_probe *probe);
/** Forgets what was scored, and any calibration, and scores from now on. */
void dpa_probe_restart(dpa_probe *probe);
/**
 * The same for an array that has been calibrated: from now on it is scored at the target, with no
 * constant taken out. `paths` has what the way there multiplies each node's signal by.
 */
void dpa_probe_calibrate(dpa_probe *probe, const dpa_iq *paths);
/** Nodes have been turned on purpose since that time, so a false lock that ended later is none. */
void dpa_probe_excuse(dpa_probe *probe, double since_s);
/** Until calibration, gives the node a new constant, as its LOs need after a restart. */
void dpa_probe_forget(dpa_probe *probe, size_t node);
/**
 * For plots: returns the latest instant heard from every node, and writes each one's phase then,
 * less the nodes' mean and less its value when scoring started. A muted node's is NaN.
 */
double dpa_probe_phases(const dpa_probe *probe, double *phase_deg);

DPA_END_DECLS

#endif
