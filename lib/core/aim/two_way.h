// SPDX-License-Identifier: GPL-3.0-or-later
// Calibrates the nodes against each other, from the bursts that they exchange.
//
// Node i hears H_ij = r_i g_ij t_j of node j, and the air's g is the same both ways. So
// H_ij k_i = H_ji k_j, where k = t / r turns what a node hears into what it would send.
#ifndef DPASYNC_CORE_AIM_TWO_WAY_H
#define DPASYNC_CORE_AIM_TWO_WAY_H

#include "channels.h"
#include "sounding.h"

typedef struct two_way two_way;

two_way *dpa_two_way_create(const dpa_array *array, dpa_error *error);
void dpa_two_way_destroy(two_way *self);

void dpa_two_way_hear(two_way *self, size_t listener, size_t sender, int64_t frame,
                      const burst_reading *reading);
// Says which run a node is in. A new one voids what was known of the node.
void dpa_two_way_note_run(two_way *self, size_t node, uint32_t run);

// Writes k, up to a common factor, for those of `nodes` that enough exchanges join to `root`.
void dpa_two_way_solve(const two_way *self, uint32_t nodes, size_t root, channels *ratios);
// Turns how the nodes hear a target into how they reach it.
void dpa_two_way_apply(const channels *ratios, channels *heard);
// What a node's transmitter does now, over what it did in that earlier run, by how the others hear
// it. False until they have heard enough, and if the room has changed as well.
bool dpa_two_way_change(const two_way *self, size_t node, uint32_t run, double complex *change);

#endif
