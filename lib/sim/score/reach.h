// SPDX-License-Identifier: GPL-3.0-or-later
// Which nodes can be expected to agree, given the faults that are on.
#ifndef DPASYNC_SIM_SCORE_REACH_H
#define DPASYNC_SIM_SCORE_REACH_H

#include <dpasync/sim/world.h>

typedef struct reach reach;

// Release it with free().
reach *dpa_reach_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_reach_update(reach *graph, double time_s);
bool dpa_reach_joins(const reach *graph, size_t node, size_t other);

#endif
