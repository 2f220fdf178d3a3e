// SPDX-License-Identifier: GPL-3.0-or-later
#include "plugged.h"

#include <dpasync/plugin.h>

#include <stdlib.h>

// Weights this close to the built-in ones are taken for them.
#define SAME_WEIGHT 1e-12

struct plugged {
    dpa_plugins *plugins;
    dpa_plugin_round round;
    double rad_per_s;
    void *clock_memory, *mixing_memory;
    dpa_plugin_member *known, *members; // the node, then each peer or each that is mixed in
    double *weights;
};

static void *memory_for(dpa_plugin_choice choice, dpa_error *error)
{
    return dpa_allocate(choice.plugin ? choice.plugin->memory_bytes : 0, 1, error);
}

plugged *dpa_plugged_create(const dpa_array *array, size_t node, dpa_error *error)
{
    plugged *own =
        dpa_plugins_check(array->plugins, error) ? dpa_allocate(1, sizeof *own, error) : NULL;
    if (!own)
        return NULL;
    const size_t count = 1 + dpa_array_neighbour_count(array, node);
    *own = (plugged){
        .plugins = array->plugins,
        .round = {.node = node,
                  .node_count = array->node_count,
                  .interval_s = dpa_array_round_s(array),
                  .lead_s = (double)dpa_array_lead_samples(array) / array->sample_rate_hz,
                  .carrier_hz = array->carrier_hz},
        .rad_per_s = DPA_TWO_PI * array->carrier_hz,
        .clock_memory = memory_for(array->plugins->clock_model, error),
        .mixing_memory = memory_for(array->plugins->mixing, error),
        .known = dpa_allocate(count, sizeof *own->known, error),
        .members = dpa_allocate(count, sizeof *own->members, error),
        .weights = dpa_allocate(count, sizeof *own->weights, error),
    };
    if (!own->clock_memory || !own->mixing_memory || !own->known || !own->members ||
        !own->weights) {
        dpa_plugged_destroy(own);
        return NULL;
    }
    for (size_t i = 0; i < count; i++) {
        const size_t other = i == 0 ? node : dpa_array_neighbour(array, node, i - 1);
        own->known[i] = (dpa_plugin_member){
            .node = (uint32_t)other,
            .hears = (uint32_t)dpa_array_neighbour_count(array, other),
            .listeners = (uint32_t)dpa_array_listener_count(array, other),
        };
    }
    return own;
}

void dpa_plugged_destroy(plugged *own)
{
    if (!own)
        return;
    free(own->clock_memory);
    free(own->mixing_memory);
    free(own->known);
    free(own->members);
    free(own->weights);
    free(own);
}

static size_t list_members(plugged *own, const push_sum *mix, const peer *peers,
                           const mix_part *parts, size_t count)
{
    own->members[0] = own->known[0];
    own->members[0].weight = mix->own_weight;
    size_t listed = 1;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].role == MIX_NOT)
            continue;
        const peer *other = &peers[i];
        dpa_plugin_member *member = &own->members[listed++];
        *member = own->known[1 + i];
        member->weight = parts[i].weight;
        member->gap_rad =
            parts[i].role == MIX_CLOCK ? own->rad_per_s * other->seen.gap.offset_s : 0.0;
        member->gap_hz = own->round.carrier_hz * other->seen.gap.rate;
        member->variance = dpa_square(own->rad_per_s) * other->seen.variance;
        member->age_s = other->age_s;
    }
    return listed;
}

void dpa_plugged_weigh(plugged *own, push_sum *mix, const peer *peers, mix_part *parts,
                       size_t count)
{
    if (!own)
        return;
    own->round.number++;
    const size_t listed =
        own->plugins->mixing.plugin ? list_members(own, mix, peers, parts, count) : 0;
    if (listed < 2 || !dpa_plugins_weigh(own->plugins, own->mixing_memory, own->round, own->members,
                                         listed, own->weights))
        return;
    bool is_same = true;
    for (size_t i = 0; i < listed; i++)
        is_same &= fabs(own->weights[i] - own->members[i].weight) < SAME_WEIGHT;
    if (is_same)
        return;
    // A circle rests on every node's knowing the others' weights.
    mix->circle = 0;
    mix->is_closed = false;
    mix->own_weight = own->weights[0];
    mix->unevenness = dpa_square(mix->own_weight) - 1.0 / (double)listed;
    for (size_t i = 0, next = 1; i < count; i++) {
        parts[i].weight = parts[i].role == MIX_NOT ? 0.0 : own->weights[next++];
        mix->unevenness += dpa_square(parts[i].weight);
    }
}

clock_forecast dpa_plugged_forecast(plugged *own, clock_forecast built_in, line clock,
                                    bool is_continuous)
{
    if (!own || !own->plugins->clock_model.plugin)
        return built_in;
    dpa_plugin_round round = own->round;
    round.is_continuous = is_continuous;
    dpa_plugin_clock ahead = {own->rad_per_s * clock.offset_s, round.carrier_hz * clock.rate};
    if (!dpa_plugins_forecast(own->plugins, own->clock_memory, round, &ahead))
        return built_in;
    return (clock_forecast){{ahead.phase_rad / own->rad_per_s, ahead.freq_hz / round.carrier_hz},
                            1.0};
}
