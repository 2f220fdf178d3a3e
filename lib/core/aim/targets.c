// SPDX-License-Identifier: GPL-3.0-or-later
#include "targets.h"

#include "spotter.h"
#include "uplink.h"

// The corrector's interpolator is exact within this share of the sample rate, and a filter's taps
// must come faster than the band.
#define WIDEST 0.7

bool dpa_array_aims(const dpa_array *array)
{
    bool aims = array->beam == DPA_BEAM_RECIPROCITY;
    for (size_t target = 0; !aims && target < array->target_count; target++)
        aims = array->targets[target].is_avoided || array->targets[target].programme;
    return aims;
}

static bool are_joined_both_ways(const dpa_array *array)
{
    uint32_t joined = 1;
    for (size_t pass = 1; pass < array->node_count; pass++)
        for (size_t node = 0; node < array->node_count; node++)
            for (size_t other = 0; is_in(joined, node) && other < array->node_count; other++)
                joined |= (uint32_t)(dpa_array_hears(array, node, other) &&
                                     dpa_array_hears(array, other, node))
                          << other;
    return size_of(joined) == array->node_count;
}

static bool check_reciprocity(const dpa_array *array, dpa_error *error)
{
    if (!are_joined_both_ways(array))
        return dpa_fail(error, "reciprocity calibrates between nodes that hear each other both "
                               "ways, and such links do not join the whole array");
    if (dpa_uplink_of(array).length == 0)
        return dpa_fail(error, "each target's share of the uplink is too short to sound the "
                               "payload's band in; lengthen frame.uplink, or widen "
                               "payload_bandwidth");
    for (size_t target = 0; target < array->target_count; target++)
        if (array->targets[target].preamble && !dpa_spotter_check(array, target, error))
            return false;
    return true;
}

bool dpa_aim_check(const dpa_array *array, dpa_error *error)
{
    if (array->target_count > 0 && !array->targets)
        return dpa_fail(error, "the array counts targets, but has none");
    if (!dpa_array_aims(array))
        return true;
    if (array->node_count > DPA_AIM_MAX_NODES || array->target_count > DPA_AIM_MAX_TARGETS)
        return dpa_fail(error,
                        "reciprocity, nulls and targets' own payloads work with up to %d nodes and "
                        "%d targets",
                        DPA_AIM_MAX_NODES, DPA_AIM_MAX_TARGETS);
    if (array->target_count > array->node_count)
        return dpa_fail(error, "%zu nodes cannot keep %zu targets apart", array->node_count,
                        array->target_count);
    if (served_targets(array) == 0)
        return dpa_fail(error, "all the targets are avoided, so there is nothing to send to");
    if (array->payload_bandwidth_hz > WIDEST * array->sample_rate_hz)
        return dpa_fail(error,
                        "to filter for its targets, the array needs a sample rate of at "
                        "least %.2f times payload_bandwidth",
                        1.0 / WIDEST);
    if (array->weights)
        return dpa_fail(error, "with reciprocity, nulls or targets' own payloads the nodes find "
                               "their own weights, so take out `steer` and `weight`");
    return array->beam != DPA_BEAM_RECIPROCITY || check_reciprocity(array, error);
}
