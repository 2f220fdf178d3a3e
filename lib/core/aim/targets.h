// SPDX-License-Identifier: GPL-3.0-or-later
// The targets of an array that aims. With reciprocity and none named, it has one all the same.
#ifndef DPASYNC_CORE_AIM_TARGETS_H
#define DPASYNC_CORE_AIM_TARGETS_H

#include "channels.h"

static inline size_t aimed_count(const dpa_array *array)
{
    return array->target_count > 0 ? array->target_count : 1;
}

static inline dpa_aim_target aimed_target(const dpa_array *array, size_t target)
{
    return array->target_count > 0 ? array->targets[target] : (dpa_aim_target){0};
}

static inline uint32_t served_targets(const dpa_array *array)
{
    uint32_t served = 0;
    for (size_t target = 0; target < aimed_count(array); target++)
        served |= (uint32_t)!aimed_target(array, target).is_avoided << target;
    return served;
}

static inline channels no_channels(const dpa_array *array)
{
    return (channels){.node_count = array->node_count,
                      .point_count = dpa_band_of(array).points.count};
}

#endif
