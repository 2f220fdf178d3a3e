// SPDX-License-Identifier: GPL-3.0-or-later
// What to do about peers whose clocks disagree with ours.
//
// Either the link has changed, or one end is not in step with the array. The keeper's beat tells
// which: if it has reached both ends since they fell out, by other ways, the link is at fault.
#ifndef DPASYNC_CORE_AGREE_DISPUTES_H
#define DPASYNC_CORE_AGREE_DISPUTES_H

#include "../peer/peer.h"
#include "keeper.h"

typedef enum {
    RULING_NONE,
    RULING_JUMP,          // take over the peer's clock
    RULING_JUMP_AND_LEAD, // and bring the rest of this part along
    RULING_MEND,          // the link gives way
} ruling_kind;

typedef struct {
    ruling_kind kind;
    size_t peer;
} ruling;

typedef struct {
    const timebase *time;
    const keeper *keeper;
    const keeper_offer *offers; // for each peer
    size_t followed;
    bool is_acquiring, is_coasting, has_joined, is_thin;
    double crossing_s; // for news to cross the array by any way
    double lap_s;      // for a jump to go round, since each node waits for its own verdict
    double since_jump_s;
} dispute_context;

ruling dpa_disputes_rule(const peer *peers, size_t count, const dispute_context *context);
// Whether a peer of another part is so far out that this whole part must hold back.
bool dpa_disputes_show_a_rival(const peer *peers, size_t count, const dispute_context *context);
// Whether the peers that disagree give the node cause to doubt those that it follows.
bool dpa_disputes_contradict(const peer *peers, size_t count, const dispute_context *context);

#endif
