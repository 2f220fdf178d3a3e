// SPDX-License-Identifier: GPL-3.0-or-later
// The consensus stage as its five files see it. consensus.c runs a round through the parts, each of
// which owns its data. The other four act on several parts at once.
#ifndef DPASYNC_CORE_AGREE_STAGE_H
#define DPASYNC_CORE_AGREE_STAGE_H

#include "../extremes.h"
#include "../listening/slots.h"
#include "../timing.h"
#include "clock_model.h"
#include "disputes.h"
#include "doubt.h"
#include "framing.h"
#include "plugged.h"

// What the peers add up to, in one round.
typedef struct {
    size_t audible, compared, followed, held;
    bool has_support;      // from a peer that is not adrift itself
    bool is_first_version; // a peer's messages say nothing of a keeper
    double delay_s, spacing_s, exchange_s, timeout_s;
    double path_variance; // the least, of the links that are followed
} census;

struct dpa_consensus {
    uint64_t boot;
    timebase time;
    slot_grid slots;
    graph_shape shape;
    int64_t lead_samples;
    double carrier_hz, tolerance, rate_limit;
    size_t towards_leader; // the node to copy under DPA_METHOD_LEADER
    dpa_method method;
    uint16_t index;
    bool cancels_paths;
    bool holds_bursts;
    bool has_mute_listener; // which cannot say what it needs

    size_t count;
    peer *peers;
    mix_part *parts;
    keeper_offer *offers;
    census all;
    own_clock own;
    framing framing;
    keeper keeper;
    push_sum mix;
    doubt doubt;
    const clock_model *model;
    void *model_state;
    plugged *plugged;

    dpa_state state;
    dpa_reason reason;
    int64_t first_sample;
    uint64_t rounds;
    double followed_s, since_jump_s, lock_time_s, usual_age_s;
    uint32_t phase_breaks;
    uint8_t moves;   // as in dpa_message_standing
    bool has_joined; // by taking over another node's clock
    bool has_message;

    line on_air; // the clock, as the last correction has it
    dpa_correction correction;
    dpa_message message;
    double message_slot;
};

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_PEERS(other, node)                                                                     \
    for (peer *other = (node)->peers; other < (node)->peers + (node)->count; other++)
// NOLINTEND(bugprone-macro-parentheses)

// joining.c
void dpa_joining_admit(dpa_consensus *node, peer *other, const peer_context *context,
                       bool is_vouched_for);
void dpa_joining_obey(dpa_consensus *node, ruling found, const peer_context *context);
void dpa_joining_share_breaks(dpa_consensus *node);
void dpa_joining_refine_zeros(dpa_consensus *node, const mix_round *round);
void dpa_joining_take_time(dpa_consensus *node, const census *all, const peer_context *context);
void dpa_joining_set_time(dpa_consensus *node, const peer_context *context);

// lock.c
dpa_reason dpa_lock_reason(const dpa_consensus *node, const census *all);

// output.c
void dpa_output_correction(dpa_consensus *node, line on_air, double error_deg, double slip_rad);
bool dpa_output_is_due(dpa_consensus *node, const census *all);
void dpa_output_message(dpa_consensus *node, const census *all, double slip_rad);

static inline double uptime_s(const dpa_consensus *node)
{
    return at_least(seconds_between(&node->time, node->first_sample, node->own.now.sample), 0.0);
}

static inline bool is_thin(const dpa_consensus *node, const census *all)
{
    return node->shape.is_thin && !all->is_first_version;
}

static inline double crossing_s(const dpa_consensus *node, const census *all)
{
    return VERDICT_ROUNDS * node->time.round_s +
           (2.0 * (double)node->shape.depth + 1.0) * all->exchange_s;
}

static inline dispute_context disputes_of(const dpa_consensus *node, const census *all)
{
    return (dispute_context){
        .time = &node->time,
        .keeper = &node->keeper,
        .offers = node->offers,
        .followed = all->followed + all->held,
        .is_acquiring = node->state == DPA_ACQUIRING,
        .is_coasting = node->state == DPA_HOLDOVER,
        .has_joined = node->has_joined,
        .is_thin = is_thin(node, all),
        .crossing_s = crossing_s(node, all),
        .lap_s =
            crossing_s(node, all) + (double)node->shape.depth * VERDICT_ROUNDS * node->time.round_s,
        .since_jump_s = node->since_jump_s,
    };
}

#endif
