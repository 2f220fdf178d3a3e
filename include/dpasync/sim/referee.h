// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Judges a simulated array through faults, by the true phases at its antennas.
 *
 * It calibrates each node once, just after it first locks, and judges phase modulo one cycle.
 */
#ifndef DPASYNC_SIM_REFEREE_H
#define DPASYNC_SIM_REFEREE_H

#include <dpasync/sim/simulation.h>

DPA_BEGIN_DECLS

#define DPA_MAX_WATCHES 16

/** How a group of nodes did between two times. NaN until then. */
typedef struct {
    double phase_error_deg; /**< As in dpa_score. */
    double muted_fraction;
    double unlocked_fraction; /**< Of the instants, those at which any node was not `locked`. */
    /** The furthest that any node's mean phase lay from its calibration, less the group's mean. */
    double calibration_shift_deg;
    /** The most that the group's mean phase moved in a millisecond, beyond its frequency then. */
    double common_step_deg;
} dpa_group_score;

typedef struct dpa_referee dpa_referee;

/** Becomes the observer of the simulation's probe. Destroy it before the simulation. */
dpa_referee *dpa_referee_create(dpa_simulation *simulation, dpa_error *error);
void dpa_referee_destroy(dpa_referee *referee);

/** Adds a group to watch. Verdicts are numbered in the order of these calls. */
bool dpa_referee_watch(dpa_referee *referee, const dpa_node_set *nodes, double from_s, double to_s,
                       dpa_error *error);
dpa_group_score dpa_referee_verdict(const dpa_referee *referee, size_t watch);
/** As in the probe's score. */
dpa_false_lock dpa_referee_false_lock(const dpa_referee *referee);

DPA_END_DECLS

#endif
