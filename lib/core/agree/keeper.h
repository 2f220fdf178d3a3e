// SPDX-License-Identifier: GPL-3.0-or-later
// The evidence that a node is in step with the whole array, and not just with its neighbours.
//
// One node, the keeper, sends a beat. It passes only over links whose clocks agree, so whoever has
// a fresh beat is in step with everyone else who has. A part of the array that loses the beat names
// a keeper of its own, under a higher epoch.
#ifndef DPASYNC_CORE_AGREE_KEEPER_H
#define DPASYNC_CORE_AGREE_KEEPER_H

#include <dpasync/message.h>

typedef struct {
    uint32_t count;
    uint16_t keeper;
} epoch;

// What one node knows of the keeper.
typedef struct {
    epoch epoch;
    uint16_t hops; // DPA_NO_KEEPER until the beat has come
    double beat_s; // how long the keeper had kept time
    double age_s;  // since that beat left it
    // Somewhere a part under another epoch is out of step with this one. Counts down to 0.
    double contested_s;
    epoch rival, senior; // meanwhile, the highest and the lowest that are known of
} keeper_news;

typedef struct {
    bool is_followed, is_compared, has_messages;
    bool is_of_a_part; // by its messages, it has locked and follows someone
    keeper_news news;  // as of now
    bool is_upstream;  // set by dpa_keeper_step: the beat comes that way
} keeper_offer;

typedef struct {
    uint16_t node;
    keeper_news news;
    double stalled_s;  // listening for a beat that has not come
    double in_epoch_s; // since the epoch changed
} keeper;

typedef struct {
    double elapsed_s;
    bool is_listening; // the node hears a neighbour that could bring it the beat
    double slack_s;    // by which a way may fall behind the quickest, and still be taken
    double patience_s; // for the beat to find another way
    bool has_rival;    // a part under another epoch or frame is out of step with ours
} keeper_round;

// Negative, zero or positive, as `a` is lower than, the same as or higher than `b`.
static inline int compare_epochs(epoch a, epoch b)
{
    return a.count != b.count ? (a.count > b.count ? 1 : -1) : a.keeper - b.keeper;
}

static inline bool has_beat(const keeper_news *news)
{
    return news->hops != DPA_NO_KEEPER;
}

keeper dpa_keeper_start(size_t node, size_t first_keeper);
void dpa_keeper_step(keeper *own, keeper_offer *offers, size_t count, const keeper_round *round);
// The node has taken over the clock of a neighbour with that news.
void dpa_keeper_join(keeper *own, const keeper_news *news);
// Names this node the keeper, in an epoch above both its own and `other`.
void dpa_keeper_claim(keeper *own, epoch other);

#endif
