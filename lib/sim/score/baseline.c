// SPDX-License-Identifier: GPL-3.0-or-later
#include "baseline.h"

#define INSTANTS 500.0
// An instant that a fault has thrown this far is judged, but must not spoil the mean.
#define THROWN_RAD (45.0 * DPA_RAD_PER_DEG)

static bool can_refer(const baseline *nodes, const reach *graph, const double *phase_rad,
                      size_t node, size_t other)
{
    return nodes[other].instants > 0.0 && !isnan(phase_rad[other]) &&
           dpa_reach_joins(graph, node, other);
}

// The first that the next one bears out, so that it is not itself being thrown.
static size_t choose_reference(const baseline *nodes, size_t count, const reach *graph,
                               const double *phase_rad, size_t node)
{
    size_t chosen = count;
    for (size_t other = 0; other < count; other++) {
        if (!can_refer(nodes, graph, phase_rad, node, other))
            continue;
        if (chosen < count &&
            fabs(baseline_moved_rad(nodes, phase_rad, chosen, other)) < THROWN_RAD / 4.0)
            break;
        chosen = other;
    }
    return chosen;
}

void dpa_baselines_step(baseline *nodes, size_t count, const reach *graph, const double *phase_rad)
{
    bool has_any = false;
    for (size_t node = 0; node < count; node++)
        has_any |= nodes[node].instants > 0.0;
    for (size_t node = 0; node < count; node++) {
        baseline *own = &nodes[node];
        if (isnan(phase_rad[node]) || own->instants >= INSTANTS)
            continue;
        if (!has_any) {
            own->instants = INSTANTS;
            has_any = true;
            continue;
        }
        // A node keeps its reference. If they part, they will be out of step when they meet again.
        const size_t other = own->instants > 0.0
                                 ? own->reference
                                 : choose_reference(nodes, count, graph, phase_rad, node);
        if (other < count && can_refer(nodes, graph, phase_rad, node, other)) {
            const double moved_rad = baseline_moved_rad(nodes, phase_rad, node, other);
            own->reference = other;
            if (own->instants == 0.0 || fabs(moved_rad) < THROWN_RAD)
                own->constant_rad += moved_rad / ++own->instants;
        } else if (own->instants > 0.0) {
            own->instants = INSTANTS;
        }
    }
}
