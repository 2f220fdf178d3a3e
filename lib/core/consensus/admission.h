// SPDX-License-Identifier: GPL-3.0-or-later
// Between admission.c, which judges links, and epochs.c, which settles their disputes.
#ifndef DPASYNC_CORE_CONSENSUS_ADMISSION_H
#define DPASYNC_CORE_CONSENSUS_ADMISSION_H

#include "state.h"

// A link must agree, or disagree, this long before it counts.
#define VERDICT_ROUNDS 10.0
// Links that coast this long lose cycles, and each leaves a fraction of a degree at the carrier.
#define DEGRADING_S 1.0

static inline bool is_clear(const neighbour *link)
{
    return link->is_heard && !link->is_tainted;
}

// The pilot's phase gives the offset only up to whole cycles, and an outage may have lost some.
static inline double whole_cycles_s(const neighbour *link, double gap_s)
{
    return rint(gap_s / link->pilot_cycle_s) * link->pilot_cycle_s;
}

static inline bool was_long_apart(const dpa_consensus *consensus, const neighbour *link)
{
    return (double)(consensus->clock.sample - link->last_active_sample) * consensus->sample_s >
           DEGRADING_S;
}

static inline void move_zero(neighbour *link, double by_s)
{
    link->zero_s += by_s;
    link->gap_s -= by_s;
}

// admission.c
double dpa_link_gap_limit_s(const dpa_consensus *consensus, const neighbour *link);
bool dpa_link_rate_agrees(const dpa_consensus *consensus, const neighbour *link, double rate_gap,
                          double margin_hz);
void dpa_link_readmit(dpa_consensus *consensus, neighbour *link, bool has_slipped);
void dpa_link_zero(dpa_consensus *consensus, neighbour *link);

// regroup.c: true while it has taken the links over.
bool dpa_regroup_step(dpa_consensus *consensus);

// epochs.c
void dpa_jump_to(dpa_consensus *consensus, neighbour *leader);
// Jumps to the best of the locked neighbours. False if there is none to take yet.
bool dpa_jump_to_locked(dpa_consensus *consensus, double waited_rounds);
void dpa_settle_dispute(dpa_consensus *consensus, neighbour *link);

#endif
