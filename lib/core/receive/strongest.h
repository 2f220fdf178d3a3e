// SPDX-License-Identifier: GPL-3.0-or-later
// Learns the covariance of the nodes' samples, and from it the strongest source.
//
// The model is one source plus noise that is each node's own. The source is fitted to what nodes
// have in common, and the rest of a node's power is its noise. So one that is jammed or deafened,
// whatever it reports, weighs next to nothing.
#ifndef DPASYNC_CORE_RECEIVE_STRONGEST_H
#define DPASYNC_CORE_RECEIVE_STRONGEST_H

#include "algebra.h"
#include "snapshot.h"

typedef struct {
    size_t node_count;
    double least_memory; // in samples, as the next
    double count;
    double complex *sums; // of z · zᴴ: the lower half
    double complex *scratch;
    dpa_iq *completed;
    node_bits known;
    int calm_blocks[DPA_COMBINER_MAX_NODES]; // in a row, with far less power than its noise
    double reported[DPA_COMBINER_MAX_NODES], noise[DPA_COMBINER_MAX_NODES]; // powers
    double complex source[DPA_COMBINER_MAX_NODES]; // its amplitude at each node
} strongest;

// Close it even if this fails.
bool dpa_strongest_open(strongest *self, size_t node_count, double least_memory, dpa_error *error);
void dpa_strongest_close(strongest *self);
void dpa_strongest_learn(strongest *self, const snapshot *shot);

// The signal-to-noise ratio of those nodes together.
double dpa_strongest_snr(const strongest *self, node_bits nodes);
// The amplitude at an average node, of a source that has these.
double dpa_strongest_level(const strongest *self, const double complex *amplitudes);
// What each node's samples are multiplied by.
void dpa_strongest_weigh(const strongest *self, node_bits present, double complex *weights);

#endif
