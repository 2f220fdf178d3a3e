// SPDX-License-Identifier: GPL-3.0-or-later
// Catches nodes that are locked and wrong. docs/results.md has the definition.
#ifndef DPASYNC_SIM_SCORE_WITNESS_H
#define DPASYNC_SIM_SCORE_WITNESS_H

#include "reach.h"

#include <dpasync/sim/probe.h>

// What a node says of a round that it sends.
typedef struct {
    double error_rad;
    uint32_t phase_breaks;
} claim;

typedef struct witness witness;

witness *dpa_witness_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_witness_destroy(witness *self);
// The node has restarted.
void dpa_witness_forget(witness *self, size_t node);
// The nodes have just been turned on purpose, so a spell that is under way is none.
void dpa_witness_restart(witness *self);
// They were turned at some time since, so a spell that ended after that was none.
void dpa_witness_excuse(witness *self, double since_s);
// A muted node's phase is NaN.
void dpa_witness_add(witness *self, double time_s, const double *phase_rad, const claim *claims);
dpa_false_lock dpa_witness_longest(const witness *self);

#endif
