// SPDX-License-Identifier: GPL-3.0-or-later
// The node's virtual clock, and what it was when each recent message was sent.
#ifndef DPASYNC_CORE_PEER_OWN_CLOCK_H
#define DPASYNC_CORE_PEER_OWN_CLOCK_H

#include "timebase.h"

typedef struct {
    int64_t sample;
    line clock;         // c and ċ: the virtual clock less the node's own
    line mixed;         // the part of it that came from messages
    uint32_t jumps;     // so far
    uint32_t circle;    // as in dpa_message_standing
    double circle_rate; // ċ less the plain mean of the links' rates
} own_moment;

typedef struct {
    own_moment now;
    double time_shift_s; // array time less the virtual clock
    own_moment past[MEMORY_ROUNDS];
} own_clock;

static inline void own_clock_remember(own_clock *own, const timebase *time)
{
    own->past[memory_slot(time, own->now.sample)] = own->now;
}

// NULL if that round is forgotten, or came before a jump.
static inline const own_moment *own_clock_at(const own_clock *own, const timebase *time,
                                             int64_t sample)
{
    const own_moment *then = &own->past[memory_slot(time, sample)];
    return then->sample == sample && then->jumps == own->now.jumps ? then : NULL;
}

static inline void own_clock_jump(own_clock *own, line step)
{
    line_add(&own->now.clock, step, 1.0);
    own->now.jumps++;
}

#endif
