// SPDX-License-Identifier: GPL-3.0-or-later
// What the way from each node to one target does at each point of the band. A factor that all the
// nodes share is unknown, and of no account.
#ifndef DPASYNC_CORE_AIM_CHANNELS_H
#define DPASYNC_CORE_AIM_CHANNELS_H

#include "band.h"

typedef struct {
    size_t node_count, point_count;
    uint32_t nodes;                   // those that have a channel
    uint32_t runs[DPA_AIM_MAX_NODES]; // of each node, that its channel holds for: see dpa_run_of
    size_t reference;                 // the node whose own channel is the shared factor
    int64_t heard_at;                 // in array time
    double complex values[MOST_CHANNEL_VALUES];
} channels;

#define CHANNEL_OF(table, node) ((table)->values + (node) * (table)->point_count)

// Names a stretch in which a node's phase stands still against the array's.
uint32_t dpa_run_of(uint64_t boot, uint32_t phase_breaks);

// Compares the nodes that both have, in the same run. Returns how alike they are, from 0 to 1, and
// writes the factor at each point that brings `before` nearest to `now`.
double dpa_channels_compare(const channels *before, const channels *now, double complex *factor);

#endif
