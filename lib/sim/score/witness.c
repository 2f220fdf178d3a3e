// SPDX-License-Identifier: GPL-3.0-or-later
#include "witness.h"

#include "baseline.h"

#include <stdlib.h>

#define COHERENT_RAD (18.0 * DPA_RAD_PER_DEG)
#define CLAIMED_ERRORS 6.0

typedef struct {
    double wrong_since_s;  // NaN while the node is in step
    uint32_t phase_breaks; // when it last sent
    bool is_sending;
} suspect;

struct witness {
    size_t node_count;
    reach *graph;
    baseline *baselines;
    dpa_false_lock longest; // of the spells that have ended
    double latest_s;
    suspect suspects[];
};

witness *dpa_witness_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    const size_t count = array->node_count;
    witness *self = dpa_allocate(1, sizeof *self + count * sizeof(suspect), error);
    if (!self)
        return NULL;
    self->node_count = count;
    self->graph = dpa_reach_create(array, world, error);
    self->baselines = dpa_allocate(count, sizeof *self->baselines, error);
    for (size_t node = 0; node < count; node++)
        self->suspects[node].wrong_since_s = NAN;
    if (self->graph && self->baselines)
        return self;
    dpa_witness_destroy(self);
    return NULL;
}

void dpa_witness_destroy(witness *self)
{
    if (!self)
        return;
    free(self->graph);
    free(self->baselines);
    free(self);
}

void dpa_witness_forget(witness *self, size_t node)
{
    self->baselines[node] = (baseline){0};
}

void dpa_witness_restart(witness *self)
{
    for (size_t node = 0; node < self->node_count; node++) {
        dpa_witness_forget(self, node);
        self->suspects[node].wrong_since_s = NAN;
    }
}

void dpa_witness_excuse(witness *self, double since_s)
{
    if (self->longest.end_s > since_s)
        self->longest = (dpa_false_lock){0};
}

static dpa_false_lock longer(const witness *self, dpa_false_lock longest, size_t node)
{
    const double duration_s = self->latest_s - self->suspects[node].wrong_since_s;
    return duration_s > longest.duration_s ? (dpa_false_lock){duration_s, self->latest_s, node}
                                           : longest;
}

// A node that muted, and comes back saying that its phase is new, has locked afresh.
static void note_new_locks(witness *self, const double *phase_rad, const claim *claims)
{
    for (size_t node = 0; node < self->node_count; node++) {
        suspect *own = &self->suspects[node];
        const bool was_sending = own->is_sending;
        own->is_sending = !isnan(phase_rad[node]);
        if (!own->is_sending)
            continue;
        if (!was_sending && claims[node].phase_breaks != own->phase_breaks)
            dpa_witness_forget(self, node);
        own->phase_breaks = claims[node].phase_breaks;
    }
}

static bool is_judged(const witness *self, size_t node)
{
    return self->suspects[node].is_sending && self->baselines[node].instants > 0.0;
}

// The usual case, which needs no look at each pair.
static bool are_all_in_step(const witness *self, const double *phase_rad)
{
    double low_rad = 0.0, high_rad = 0.0;
    size_t first = SIZE_MAX;
    for (size_t node = 0; node < self->node_count; node++) {
        if (!is_judged(self, node))
            continue;
        first = first < node ? first : node;
        const double moved_rad = baseline_moved_rad(self->baselines, phase_rad, node, first);
        low_rad = fmin(low_rad, moved_rad);
        high_rad = fmax(high_rad, moved_rad);
    }
    return high_rad - low_rad <= COHERENT_RAD;
}

static bool is_wrong(const witness *self, size_t node, const double *phase_rad, const claim *claims)
{
    for (size_t other = 0; other < self->node_count; other++) {
        const double claimed_rad = fmax(claims[node].error_rad, claims[other].error_rad);
        if (is_judged(self, other) && dpa_reach_joins(self->graph, node, other) &&
            fabs(baseline_moved_rad(self->baselines, phase_rad, node, other)) >
                fmax(COHERENT_RAD, CLAIMED_ERRORS * claimed_rad))
            return true;
    }
    return false;
}

void dpa_witness_add(witness *self, double time_s, const double *phase_rad, const claim *claims)
{
    dpa_reach_update(self->graph, time_s);
    note_new_locks(self, phase_rad, claims);
    dpa_baselines_step(self->baselines, self->node_count, self->graph, phase_rad);
    const bool has_strays = !are_all_in_step(self, phase_rad);
    for (size_t node = 0; node < self->node_count; node++) {
        double *since_s = &self->suspects[node].wrong_since_s;
        if (has_strays && is_judged(self, node) && is_wrong(self, node, phase_rad, claims)) {
            *since_s = fmin(*since_s, time_s);
        } else {
            self->longest = longer(self, self->longest, node);
            *since_s = NAN;
        }
    }
    self->latest_s = time_s;
}

dpa_false_lock dpa_witness_longest(const witness *self)
{
    dpa_false_lock longest = self->longest;
    for (size_t node = 0; node < self->node_count; node++)
        longest = longer(self, longest, node);
    return longest;
}
