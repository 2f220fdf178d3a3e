// SPDX-License-Identifier: GPL-3.0-or-later
// Finds a known preamble in the nodes' samples, at any time and frequency, and so learns how its
// sender reaches each node.
#ifndef DPASYNC_CORE_RECEIVE_PREAMBLE_H
#define DPASYNC_CORE_RECEIVE_PREAMBLE_H

#include "strongest.h"

typedef struct preamble_finder preamble_finder;

// `samples` are at the array's rate.
preamble_finder *dpa_preamble_create(const dpa_array *array, const dpa_iq *samples, size_t count,
                                     dpa_error *error);
void dpa_preamble_destroy(preamble_finder *self);

// How many blocks after its first one a preamble can end.
size_t dpa_preamble_blocks(const preamble_finder *self);
// After `air` has learnt the same snapshot. True if a preamble ends in it.
bool dpa_preamble_step(preamble_finder *self, const strongest *air, const snapshot *shot);
// The weights that keep its sender and null others. Zeros until one has been found. Returns the
// signal-to-noise ratio that they would give with no others on air.
double dpa_preamble_weigh(preamble_finder *self, const strongest *air, node_bits present,
                          double complex *weights);
// The sender's amplitude at each node.
const double complex *dpa_preamble_source(const preamble_finder *self);

#endif
