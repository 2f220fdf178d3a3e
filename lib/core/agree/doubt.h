// SPDX-License-Identifier: GPL-3.0-or-later
// A node's estimate of its own phase error, from what its links have measured.
#ifndef DPASYNC_CORE_AGREE_DOUBT_H
#define DPASYNC_CORE_AGREE_DOUBT_H

#include "graph.h"
#include "keeper.h"
#include "push_sum.h"

// The noises are learned from about a second, and are uncertain by this factor. Too small an
// estimate of the error does more harm than too large a one.
#define CAUTION 1.15
// To lock, the error and its mean must be this far within the limit. A node that came on whenever
// its estimate dipped would send just when that was too low.
#define HYSTERESIS 0.9

// All variances are in s².
typedef struct {
    lag_profile lag;
    bool is_thin;
    size_t node_count;
    double lead_s, limit_variance;

    bool is_known;
    clock_noise noise; // of one oscillator
    double coasted_s;  // since anything held the node to the array
    double path_variance;
    double spread_variance;       // of the virtual clock about the array's, just before a message
    double variance;              // on air, on average between messages
    double drifted_variance;      // what coasting has left, and mixing has yet to close
    double ageing_variance;       // what the present age of the messages adds to that
    double followed_s;            // in all
    average usual;                // of that, while the node follows anyone
    double held_variance, held_s; // at the end of the last packet, and for how much longer
} doubt;

typedef struct {
    const mix_round *round;
    const push_sum *mix;
    const keeper_news *news;
    double hop_s;          // for news to go each hop after its first
    double mixing_s;       // for a gap to close by e
    double leak_variance;  // of the own pilot's path, as far as it passes for the LOs
    double rate;           // ċ
    double variance_ratio; // the clock model's
} doubt_inputs;

void dpa_doubt_step(doubt *own, const peer *peers, const mix_part *parts, size_t count,
                    const doubt_inputs *inputs);
// The node has jumped to another's clock.
void dpa_doubt_forget_drift(doubt *own);
// Whether the error allows the node to go on sending, or else to start.
bool dpa_doubt_allows(const doubt *own, bool is_sending);
// What most of the variance comes from.
dpa_reason dpa_doubt_cause(const doubt *own);

#endif
