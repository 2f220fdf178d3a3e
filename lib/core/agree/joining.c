// SPDX-License-Identifier: GPL-3.0-or-later
// How a node comes into step: its links' zeros, jumps to a neighbour's clock, and array time.
#include "stage.h"

// A new zero takes up this many messages' gaps, and as many more as come in REFINE_ROUNDS.
#define REFINE_MESSAGES 16.0

// Whether the peer may be the only way to another part of the array, which has drifted since.
static bool leads_to_another_part(const dpa_consensus *node, const peer *other)
{
    const dpa_message *newest = &other->box.newest;
    const epoch theirs = {newest->epoch, newest->epoch_node};
    return node->shape.depth > 1 && newest->standing.is_present &&
           (compare_epochs(theirs, node->keeper.news.epoch) != 0 ||
            at_least(node->keeper.stalled_s,
                     newest->standing.news_age_s - crossing_s(node, &node->all)) >
                node->all.timeout_s);
}

// Until a node has locked, no calibration rests on its phase.
static void count_move(dpa_consensus *node)
{
    node->phase_breaks += node->state != DPA_ACQUIRING;
    node->moves++;
}

// Settles the zero of a link that has just come to be followed.
void dpa_joining_admit(dpa_consensus *node, peer *other, const peer_context *context,
                       bool is_vouched_for)
{
    // With no other link to have held it, the node may have drifted from where it was.
    const bool was_loose = !is_vouched_for || leads_to_another_part(node, other);
    // A newcomer moves nobody, unless it is what joins two parts.
    const bool is_felt = !context->is_acquiring || (is_vouched_for && node->has_joined &&
                                                    other->box.newest.state != DPA_ACQUIRING);
    if (was_loose && is_felt &&
        (other->was_severed || !peer_has_zero(other) || peer_may_have_turned(other) ||
         peer_may_have_jumped(other)))
        count_move(node);
    else
        node->phase_breaks += other->was_severed && !context->is_acquiring;
    if (!peer_has_zero(other)) {
        dpa_peer_zero(other, context);
        return;
    }
    dpa_peer_recount(other, other->seen.gap.offset_s - dpa_peer_counted_gap_s(other));
}

// A link has the best guess at the cycles by which two clocks have parted, unless it was upset and
// shows far more than their rates explain. Each that is wrongly taken out shows at the carrier.
static bool has_miscounted(const peer *other, double apart_s)
{
    const line gap = other->seen.gap;
    return other->estimate.upsets != other->followed_upsets &&
           fabs(gap.offset_s) > 2.0 * fabs(gap.rate) * apart_s;
}

static void jump_to(dpa_consensus *node, size_t link, const peer_context *context)
{
    peer *leader = &node->peers[link];
    const dpa_message *newest = &leader->box.newest;
    const bool had_zero = peer_has_zero(leader);
    leader->has_lost_count &= has_miscounted(leader, node->doubt.coasted_s);
    const uint8_t moves = node->moves;
    if (had_zero)
        dpa_joining_admit(node, leader, context, false);
    if (had_zero && node->moves == moves && peer_has_moved(leader))
        count_move(node);
    leader->known_moves = newest->standing.moves;
    const line clocks = leader->reading.clocks, own = node->own.now.clock;
    const double gap_s = (clocks.offset_s - (had_zero ? leader->zero_s : 0.0)) +
                         (newest->offset_s + newest->rate * leader->age_s - own.offset_s);
    own_clock_jump(&node->own, (line){had_zero ? gap_s : 0.0,
                                      clocks.rate + newest->rate * (1.0 + clocks.rate) - own.rate});
    leader->seen.gap = (line){had_zero ? 0.0 : gap_s, 0.0};
    leader->excess_variance = 0.0;
    // A step of a fraction of a sample is noise, and would spoil a calibration for nothing.
    const double time_step_s = dpa_peer_time_gap_s(leader, context);
    if (!had_zero || (node->time.transfers_time && fabs(time_step_s) > node->time.sample_s / 4.0)) {
        node->own.time_shift_s += time_step_s;
        node->phase_breaks += had_zero && !context->is_acquiring;
    }
    if (!had_zero)
        dpa_joining_admit(node, leader, context, false);
    FOR_PEERS (other, node) {
        dpa_peer_tell(other, other == leader ? PEER_ADOPTED : PEER_RESET);
        other->seen.is_new = false;
    }
    leader->innovation = (line){0};
    dpa_anchor_copy(&node->mix.anchor, newest);
    dpa_keeper_join(&node->keeper, &node->offers[link].news);
    node->since_jump_s = 0.0;
    dpa_doubt_forget_drift(&node->doubt);
    node->has_joined = true;
}

// Turns that the link has lost are put back at no cost. Otherwise its old zero, which may have
// been the right one, is given up.
static void mend(dpa_consensus *node, peer *other, const peer_context *context)
{
    const double slipped_s = dpa_peer_slipped_s(other, &node->time);
    if (slipped_s != 0.0) {
        node->phase_breaks += other->was_severed;
        dpa_peer_recount(other, slipped_s);
    } else {
        node->phase_breaks += peer_has_zero(other) && !context->is_acquiring;
        dpa_peer_zero(other, context);
    }
    dpa_peer_tell(other, PEER_ADOPTED);
}

void dpa_joining_obey(dpa_consensus *node, ruling found, const peer_context *context)
{
    const epoch before = node->keeper.news.epoch;
    if (found.kind == RULING_MEND)
        mend(node, &node->peers[found.peer], context);
    else
        jump_to(node, found.peer, context);
    if (found.kind == RULING_JUMP_AND_LEAD)
        dpa_keeper_claim(&node->keeper, before);
}

// A node whose phase is new takes with it those who follow it alone.
void dpa_joining_share_breaks(dpa_consensus *node)
{
    for (size_t i = 0; i < node->count; i++) {
        peer *other = &node->peers[i];
        if (other->state != PEER_FOLLOWED || !peer_has_moved(other))
            continue;
        if (node->parts[i].weight == 1.0)
            count_move(node);
        else
            other->is_twisted = true;
        other->known_moves = other->box.newest.standing.moves;
    }
}

// A new zero takes up the mean of its first gaps, so that loops close. Once the node has locked,
// only what sets the link apart from the node's others counts, so that the node stays where it is.
void dpa_joining_refine_zeros(dpa_consensus *node, const mix_round *round)
{
    const double most =
        REFINE_MESSAGES + REFINE_ROUNDS * node->time.round_s / node->time.interval_s;
    bool is_due = false;
    FOR_PEERS (other, node)
        is_due |= other->seen.is_new && other->refined < most;
    if (!is_due)
        return;
    double gaps_s = 0.0, total = 0.0;
    for (size_t i = 0; i < node->count; i++) {
        const double weight = node->parts[i].role == MIX_CLOCK ? node->parts[i].weight : 0.0;
        gaps_s += weight * node->peers[i].seen.gap.offset_s;
        total += weight;
    }
    const bool is_free = node->state == DPA_ACQUIRING && !round->follows_only;
    const double mean_s = total > 0.0 && !is_free ? gaps_s / total : 0.0;
    FOR_PEERS (other, node)
        if (other->state == PEER_FOLLOWED && other->seen.is_new && other->refined < most)
            dpa_peer_move_zero(other,
                               (other->seen.gap.offset_s - mean_s) / (2.0 + other->refined++));
}

// Array time comes with the beat. Before that, a newcomer's bursts can only be heard in the array's
// listening slots, so it takes the array's time as soon as it knows it roughly.
void dpa_joining_take_time(dpa_consensus *node, const census *all, const peer_context *context)
{
    for (size_t i = 0; i < node->count; i++) {
        const peer *other = &node->peers[i];
        const bool is_rough = all->followed == 0 && other->dates.stage == DATING_ONE_WAY &&
                              dpa_framing_is_shared(node, i) &&
                              other->box.newest.state == DPA_LOCKED;
        if (is_rough || (node->offers[i].is_upstream && !node->has_joined && other->seen.is_new)) {
            node->own.time_shift_s += dpa_peer_time_gap_s(other, context);
            return;
        }
    }
}

// Clocks that started together agree in time if each had had its present rate all along. A node
// that waited long for the others takes the time that the youngest of them gets that way.
static double first_time_shift_s(const dpa_consensus *node)
{
    double ahead_s = node->own.now.clock.rate * uptime_s(node);
    double youngest_s = uptime_s(node) - node->time.round_s / node->tolerance;
    FOR_PEERS (other, node) {
        const dpa_message *newest = &other->box.newest;
        if (other->state != PEER_FOLLOWED || !(newest->uptime_s < youngest_s))
            continue;
        youngest_s = newest->uptime_s;
        ahead_s = other->estimate.offset_s + other->dates.constant_s + newest->rate * youngest_s;
    }
    return ahead_s - node->own.now.clock.offset_s;
}

// Each link is dated with an error of its own, so a newcomer takes the mean.
static double joined_time_shift_s(const dpa_consensus *node, const peer_context *context)
{
    double gaps_s = 0.0, count = 0.0;
    FOR_PEERS (other, node) {
        if (other->state != PEER_FOLLOWED || other->box.newest.state != DPA_LOCKED)
            continue;
        gaps_s += dpa_peer_time_gap_s(other, context);
        count++;
    }
    return node->own.time_shift_s + gaps_s / at_least(count, 1.0);
}

void dpa_joining_set_time(dpa_consensus *node, const peer_context *context)
{
    if (!node->time.transfers_time)
        node->own.time_shift_s =
            node->has_joined ? joined_time_shift_s(node, context) : first_time_shift_s(node);
}
