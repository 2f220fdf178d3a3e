// SPDX-License-Identifier: GPL-3.0-or-later
#include "roster.h"

#define USUAL_INTERVAL_S 5e-3
#define LEAST_PATIENCE_S 0.04
#define LEAST_PATIENCE_INTERVALS 4.0
// One late note raises the age by this share of its lateness, and each other lowers it by the next.
#define AGE_RISE 0.25
#define AGE_FALL 0.004

roster dpa_roster_of(const dpa_array *array)
{
    const double interval_s =
        array->duplex == DPA_DUPLEX_HALF ? array->slot_period_s : USUAL_INTERVAL_S;
    return (roster){
        .node_count = array->node_count,
        .interval = llrint(interval_s * array->sample_rate_hz),
        .patience = llrint(fmax(LEAST_PATIENCE_S, LEAST_PATIENCE_INTERVALS * interval_s) *
                           array->sample_rate_hz),
    };
}

static bool is_fresh(const roster *self, size_t node)
{
    return self->clock - self->heard[node] <= self->patience;
}

bool dpa_roster_hear(roster *self, size_t node, const presence *said, bool can_date)
{
    if (self->nodes[node].is_sending && is_fresh(self, node) &&
        said->written < self->nodes[node].written)
        return false;
    self->nodes[node] = *said;
    self->heard[node] = self->clock;
    if (can_date && said->is_sending) {
        const double age =
            dpa_clamp((double)(self->now - said->written), 0.0, (double)self->patience);
        self->age += (age > self->age ? AGE_RISE : AGE_FALL) * (age - self->age);
    }
    return true;
}

uint32_t dpa_roster_present(const roster *self)
{
    uint32_t present = 0;
    for (size_t node = 0; node < self->node_count; node++)
        present |= (uint32_t)(self->nodes[node].is_sending && is_fresh(self, node)) << node;
    return present;
}

size_t dpa_roster_planner(const roster *self)
{
    const uint32_t present = dpa_roster_present(self);
    size_t planner = self->node_count;
    for (size_t node = 0; node < self->node_count; node++)
        if (is_in(present, node) &&
            (planner == self->node_count || self->nodes[node].since < self->nodes[planner].since))
            planner = node;
    return planner;
}
