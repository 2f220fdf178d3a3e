// SPDX-License-Identifier: GPL-3.0-or-later
// Push-sum's weight, and the anchor that ties the array's mean to the oscillators'.
//
// Mixing holds the clocks together, but nothing holds their mean. So two more push-sum terms
// estimate the array's mean rate and its mean step, and each node takes both off slowly.
#ifndef DPASYNC_CORE_AGREE_ANCHOR_H
#define DPASYNC_CORE_AGREE_ANCHOR_H

#include <dpasync/message.h>

enum { MEAN_RATE, SMOOTH_MEAN_RATE, MEAN_STEP, ANCHOR_TERMS };

typedef struct {
    size_t node_count, listener_count;
    double gain; // in an exchange
    double weight, share;
    double terms[ANCHOR_TERMS];
} anchor;

// The neighbours' terms, for one exchange. Start it at zero.
typedef struct {
    double terms[ANCHOR_TERMS], term_weight, weight;
} anchor_sum;

anchor dpa_anchor_start(size_t node_count, size_t listener_count, double lambda2);
// What a neighbour's share counts for, beside the largest in sight.
double dpa_anchor_undrained(const anchor *own, double share, double largest_share);
void dpa_anchor_add(anchor_sum *sum, const dpa_message *message, double counted_share);
// Mixes in the neighbours, and then the node's own rate and step. `pace` is the part of an exchange
// that has passed.
void dpa_anchor_mix(anchor *own, anchor_sum sum, double rate, double step_s, double pace);
void dpa_anchor_copy(anchor *own, const dpa_message *message);

#endif
