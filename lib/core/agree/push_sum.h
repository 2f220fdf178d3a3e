// SPDX-License-Identifier: GPL-3.0-or-later
// Moves the virtual clock with the neighbours'.
//
// The paper's iteration is done in two parts. In each round the clock takes the weighted mean of
// what its links have just measured, and on each message it closes that share of the gap. So a lost
// or slow message withholds only a small correction.
#ifndef DPASYNC_CORE_AGREE_PUSH_SUM_H
#define DPASYNC_CORE_AGREE_PUSH_SUM_H

#include "../peer/peer.h"
#include "anchor.h"

// How a peer is to be mixed in.
typedef enum {
    MIX_NOT,
    MIX_RATE, // it has no zero yet
    MIX_CLOCK,
} mix_role;

typedef struct {
    mix_role role;
    double weight; // set by dpa_push_sum_weigh
    double gap_s;  // the last that was closed
} mix_part;

typedef struct {
    size_t node;
    anchor anchor;
    double own_weight;
    // Names the nodes in the mean, while their weights are plain. Otherwise 0.
    uint32_t circle;
    // All of them name the same: they take one mean, and stay in step with no message at all.
    bool is_closed;
    double unevenness;       // the sum of the weights' squares, less what equal ones would give
    int64_t exchange_sample; // when the newest exchange was sent
    line mixed_before;       // own_moment's `mixed`, before that exchange
    // What one message from every peer would move the clock by, however they really come.
    double step_s;
    line slewed; // how far the anchor has moved the clock, in all
} push_sum;

typedef struct {
    const timebase *time;
    double elapsed_s;
    double spacing_s, exchange_s; // between messages, and for news to go one hop
    bool follows_only;            // the node's own clock, and the shares, count for nothing
    bool is_converging;           // its rate is not yet the array's
    bool may_slew;
    double slew_limit_per_s; // of the array's anchor
    double rate_limit;
} mix_round;

push_sum dpa_push_sum_start(const dpa_array *array, size_t node, double lambda2);
void dpa_push_sum_weigh(push_sum *mix, const peer *peers, mix_part *parts, size_t count,
                        const mix_round *round);
// The clock must have been run on to this round at its own rate.
void dpa_push_sum_step(push_sum *mix, own_moment *own, const peer *peers, mix_part *parts,
                       size_t count, const mix_round *round);
// Before each message that the node sends: passes weight and the anchor's terms on.
void dpa_push_sum_exchange(push_sum *mix, const own_moment *own, const peer *peers, size_t count,
                           const mix_round *round);

#endif
