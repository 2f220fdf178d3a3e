// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks of all nodes that have one number.
#ifndef DPASYNC_CORE_RECEIVE_SNAPSHOT_H
#define DPASYNC_CORE_RECEIVE_SNAPSHOT_H

#include <dpasync/receive/combiner.h>

// A snapshot is learnt from while up to this many are held, itself included.
enum { MOST_HELD = 3 };

typedef uint64_t node_bits;

typedef struct {
    int64_t number;
    node_bits heard;                      // the nodes with any sample
    node_bits present[DPA_BLOCK_SAMPLES]; // and with each
    double noise_power[DPA_COMBINER_MAX_NODES];
    dpa_iq *samples; // [node][DPA_BLOCK_SAMPLES], zero where absent
} snapshot;

static inline bool has_node(node_bits nodes, size_t node)
{
    return nodes >> node & 1;
}

// Where the samples from `from` on stop having the same nodes.
static inline size_t end_of_run(const snapshot *shot, size_t from)
{
    size_t to = from + 1;
    while (to < DPA_BLOCK_SAMPLES && shot->present[to] == shot->present[from])
        to++;
    return to;
}

#endif
