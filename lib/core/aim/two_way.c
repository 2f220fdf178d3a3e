// SPDX-License-Identifier: GPL-3.0-or-later
#include "two_way.h"

#include <stdlib.h>
#include <string.h>

// Each sum fades over this long, as a radio's two synthesisers wander apart.
#define MEMORY_S 1.0
// Of a burst's power: the error that oscillators add to it, however little noise there is.
#define PHASE_NOISE 1e-3
#define LEAST_EXCHANGES 3
#define SWEEPS 20
// A restarted node is compared with its past once the others have heard it so often, or so long.
#define ENOUGH_BURSTS 16
#define ENOUGH_S 0.3
#define FEWEST_BURSTS 3
// Of the bursts then and now. It allows for echoes that move, and not for a node that has.
#define LEAST_LIKENESS 0.8

typedef struct {
    double weight;
    double complex sum[MOST_POINTS];
} burst_mean;

// All that is known of how one node hears another.
typedef struct {
    int64_t frame; // of the latest burst
    burst_reading latest;
    burst_mean mean;
    burst_mean former; // in the sender's run before this one
    int64_t exchange_frame;
    uint32_t exchanges;
    double complex product[MOST_POINTS]; // conj(H_ij) H_ji
    double power[MOST_POINTS];           // |H_ij|²
} heard_path;

typedef struct {
    uint32_t run, former_run;
    uint32_t bursts; // that were heard in this run,
    int64_t first_frame, last_frame;
} heard_sender;

struct two_way {
    size_t node_count, point_count;
    double frame_s;
    heard_sender senders[DPA_AIM_MAX_NODES];
    heard_path paths[]; // [listener][sender]
};

#define PATH(self, listener, sender) (&(self)->paths[(listener) * (self)->node_count + (sender)])

two_way *dpa_two_way_create(const dpa_array *array, dpa_error *error)
{
    const size_t count = array->node_count;
    two_way *self = dpa_allocate(1, sizeof *self + count * count * sizeof(heard_path), error);
    if (!self)
        return NULL;
    self->node_count = count;
    self->point_count = dpa_band_of(array).points.count;
    self->frame_s = array->slot_period_s;
    return self;
}

void dpa_two_way_destroy(two_way *self)
{
    free(self);
}

static double kept_since(const two_way *self, int64_t then, int64_t frame)
{
    return exp(-fabs((double)frame - (double)then) * self->frame_s / MEMORY_S);
}

static double error_power(const two_way *self, const burst_reading *reading)
{
    double power = 0.0;
    for (size_t point = 0; point < self->point_count; point++)
        power += power_of(reading->values[point]);
    return reading->noise + PHASE_NOISE * power / (double)self->point_count;
}

// The path moves, so it is the product of two adjacent bursts that is averaged.
static void add_exchange(const two_way *self, heard_path *path, const heard_path *back)
{
    const double kept = kept_since(self, path->exchange_frame, path->frame);
    const double weight =
        1.0 / (error_power(self, &path->latest) + error_power(self, &back->latest));
    for (size_t point = 0; point < self->point_count; point++) {
        const double complex heard = path->latest.values[point];
        path->product[point] =
            kept * path->product[point] + weight * conj(heard) * back->latest.values[point];
        path->power[point] = kept * path->power[point] + weight * power_of(heard);
    }
    path->exchange_frame = path->frame;
    path->exchanges++;
}

void dpa_two_way_hear(two_way *self, size_t listener, size_t sender, int64_t frame,
                      const burst_reading *reading)
{
    heard_path *path = PATH(self, listener, sender), *back = PATH(self, sender, listener);
    const double weight = 1.0 / error_power(self, reading);
    if (!isfinite(weight) || (path->mean.weight > 0.0 && frame <= path->frame))
        return;
    const double kept = kept_since(self, path->frame, frame);
    path->frame = frame;
    path->latest = *reading;
    path->mean.weight = kept * path->mean.weight + weight;
    for (size_t point = 0; point < self->point_count; point++)
        path->mean.sum[point] = kept * path->mean.sum[point] + weight * reading->values[point];
    heard_sender *from = &self->senders[sender];
    if (from->bursts == 0)
        from->first_frame = frame;
    if (from->bursts == 0 || frame > from->last_frame) {
        from->bursts++;
        from->last_frame = frame;
    }
    if (back->mean.weight > 0.0 && back->frame == frame) {
        add_exchange(self, path, back);
        add_exchange(self, back, path);
    }
}

static bool is_well_heard(const two_way *self, const heard_sender *from)
{
    return from->bursts >= ENOUGH_BURSTS ||
           (from->bursts >= FEWEST_BURSTS &&
            (double)(from->last_frame - from->first_frame) * self->frame_s >= ENOUGH_S);
}

void dpa_two_way_note_run(two_way *self, size_t node, uint32_t run)
{
    heard_sender *from = &self->senders[node];
    if (run == from->run)
        return;
    // A run that was too short to heal in leaves the one before it standing.
    const bool is_kept = is_well_heard(self, from);
    for (size_t other = 0; other < self->node_count; other++) {
        heard_path *path = PATH(self, other, node);
        *path = (heard_path){.former = is_kept ? path->mean : path->former};
        *PATH(self, node, other) = (heard_path){0};
    }
    *from = (heard_sender){.run = run, .former_run = is_kept ? from->run : from->former_run};
}

// Sets a node's k from those of its neighbours among `known`. False if it has none.
static bool fit_node(const two_way *self, size_t node, uint32_t known, channels *ratios)
{
    double complex sums[MOST_POINTS] = {0};
    double powers[MOST_POINTS] = {0};
    bool has_neighbour = false;
    for (size_t other = 0; other < self->node_count; other++) {
        const heard_path *path = PATH(self, node, other);
        if (!is_in(known, other) || path->exchanges == 0)
            continue;
        has_neighbour = true;
        for (size_t point = 0; point < self->point_count; point++) {
            sums[point] += path->product[point] * CHANNEL_OF(ratios, other)[point];
            powers[point] += path->power[point];
        }
    }
    for (size_t point = 0; has_neighbour && point < self->point_count; point++)
        CHANNEL_OF(ratios, node)[point] = powers[point] > 0.0 ? sums[point] / powers[point] : 0.0;
    return has_neighbour;
}

static uint32_t exchanges_of(const two_way *self, size_t node)
{
    uint32_t count = 0;
    for (size_t other = 0; other < self->node_count; other++)
        count += PATH(self, node, other)->exchanges;
    return count;
}

void dpa_two_way_solve(const two_way *self, uint32_t nodes, size_t root, channels *ratios)
{
    *ratios = (channels){.node_count = self->node_count, .point_count = self->point_count};
    for (size_t point = 0; point < self->point_count; point++)
        CHANNEL_OF(ratios, root)[point] = 1.0;
    uint32_t known = 1U << root;
    for (size_t sweep = 0; sweep < SWEEPS; sweep++)
        for (size_t node = 0; node < self->node_count; node++)
            if (is_in(nodes, node) && fit_node(self, node, known, ratios))
                known |= 1U << node;
    for (size_t node = 0; node < self->node_count; node++) {
        ratios->runs[node] = self->senders[node].run;
        if (is_in(known & nodes, node) && exchanges_of(self, node) >= LEAST_EXCHANGES)
            ratios->nodes |= 1U << node;
    }
}

void dpa_two_way_apply(const channels *ratios, channels *heard)
{
    memcpy(heard->runs, ratios->runs, sizeof heard->runs);
    for (size_t node = 0; node < heard->node_count; node++)
        for (size_t point = 0; is_in(heard->nodes, node) && point < heard->point_count; point++) {
            const double complex common = CHANNEL_OF(ratios, heard->reference)[point];
            CHANNEL_OF(heard, node)
            [point] *= common != 0.0 ? CHANNEL_OF(ratios, node)[point] / common : 0.0;
        }
}

bool dpa_two_way_change(const two_way *self, size_t node, uint32_t run, double complex *change)
{
    const heard_sender *from = &self->senders[node];
    if (from->former_run != run || !is_well_heard(self, from))
        return false;
    double shared = 0.0, most = 0.0;
    for (size_t point = 0; point < self->point_count; point++) {
        double complex product = 0.0;
        double old_power = 0.0, new_power = 0.0;
        for (size_t listener = 0; listener < self->node_count; listener++) {
            const heard_path *path = PATH(self, listener, node);
            if (!(path->mean.weight > 0.0 && path->former.weight > 0.0))
                continue;
            const double complex now = path->mean.sum[point] / path->mean.weight;
            const double complex then = path->former.sum[point] / path->former.weight;
            product += now * conj(then);
            old_power += power_of(then);
            new_power += power_of(now);
        }
        if (!(old_power > 0.0))
            return false;
        change[point] = product / old_power;
        shared += power_of(product);
        most += old_power * new_power;
    }
    return shared > LEAST_LIKENESS * most;
}
