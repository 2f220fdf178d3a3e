// SPDX-License-Identifier: GPL-3.0-or-later
// How half-duplex nodes come to share one frame, which they need before they can measure a pilot.
//
// Each starts with a frame of its own, and a random name for it. Messages carry the name. A node
// that learns of a higher one falls silent, hears two of that neighbour's bursts, and moves its
// array time to suit. A frame in which some node has locked is higher than any other.
#ifndef DPASYNC_CORE_AGREE_FRAMING_H
#define DPASYNC_CORE_AGREE_FRAMING_H

#include "../half/turns.h"

typedef struct {
    turns own;
    uint64_t name;    // 0 in full duplex
    size_t guide;     // the node that it was taken from
    double seeking_s; // for how long a burst has been wanted
    int64_t *sighted; // how late each link's last burst came, or INT64_MIN
    bool is_silent;
} framing;

bool dpa_framing_init(framing *ours, const dpa_array *array, size_t node, uint64_t boot,
                      dpa_error *error);
void dpa_framing_free(framing *ours);
// Once a round, after the peers.
void dpa_framing_step(dpa_consensus *node, double elapsed_s);

// Of its own frame and its neighbours'.
uint64_t dpa_framing_highest(const dpa_consensus *node);
// Whether it or a neighbour is seeking a higher frame than its own, in which some node has locked.
// Our payload would drown the bursts that lead there.
bool dpa_framing_is_outranked(const dpa_consensus *node);
// Whether that neighbour's pilot lies in the slots where the node listens for it.
bool dpa_framing_is_shared(const dpa_consensus *node, size_t link);
bool dpa_framing_wants_burst(const dpa_consensus *node, size_t link);
void dpa_framing_hear_burst(dpa_consensus *node, size_t link, int64_t sample);

#endif
