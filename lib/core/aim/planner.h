// SPDX-License-Identifier: GPL-3.0-or-later
// Turns the nodes' bursts and spectra into each target's channels, and says who sends from when.
// One node does it for all, so that all hold the same numbers; every node is ready to take over.
#ifndef DPASYNC_CORE_AIM_PLANNER_H
#define DPASYNC_CORE_AIM_PLANNER_H

#include "roster.h"

typedef struct planner planner;

planner *dpa_planner_create(const dpa_array *array, dpa_error *error);
void dpa_planner_destroy(planner *self);

// Takes any note, once the roster has.
void dpa_planner_take(planner *self, const roster *nodes, const note *given);
// Once a round, in the node that plans.
void dpa_planner_step(planner *self, const roster *nodes, note_sink sink);

#endif
