// SPDX-License-Identifier: GPL-3.0-or-later
// Where each node stood against the others when it locked: the mean of its first instants on air.
#ifndef DPASYNC_SIM_SCORE_BASELINE_H
#define DPASYNC_SIM_SCORE_BASELINE_H

#include "reach.h"

typedef struct {
    double constant_rad;
    double instants; // 0 until the node has a baseline
    size_t reference;
} baseline;

// Takes an instant's phases, of which a muted node's is NaN. Zero a node's entry to start it again.
void dpa_baselines_step(baseline *nodes, size_t count, const reach *graph, const double *phase_rad);

// How far node `a` has moved against node `b`, modulo one cycle.
static inline double baseline_moved_rad(const baseline *nodes, const double *phase_rad, size_t a,
                                        size_t b)
{
    return dpa_wrap((phase_rad[a] - nodes[a].constant_rad) -
                    (phase_rad[b] - nodes[b].constant_rad));
}

#endif
