// SPDX-License-Identifier: GPL-3.0-or-later
// What to do about a link whose clock disagrees with ours.
//
// There are two causes: the array was split, or the link itself has changed. Raising the epoch
// tells them apart. If the neighbour was with us all along, the new epoch reaches it and nothing
// moves, so the link is at fault and is zeroed again. If not, the part with the lower epoch jumps
// to the other.
#include "admission.h"

#include "../timing.h"

// Two free-running parts do not keep their gap this long, so a link that does joins only one.
#define STEADY_ROUNDS 1000.0
// Before a node tries again what has not worked.
#define RETRY_ROUNDS 2000.0
#define MOST_JUMPS 5
#define TRUSTED_HOLDOVER_DEG 3.0

// Long enough for an epoch to arrive by any other way.
static double patience_rounds(const dpa_consensus *consensus)
{
    return wait_rounds(consensus, 10.0, 2.0 * (double)consensus->hops + 1.0);
}

static void raise_epoch(dpa_consensus *consensus)
{
    consensus->epoch = (epoch){consensus->epoch.count + 1, consensus->index};
}

static bool has_kept_count(const neighbour *link)
{
    return link->is_zeroed && link->status.estimate.upsets == link->upsets_when_active;
}

// What upsets all of a node's links at once is its own oscillator, and their zeros are sound.
static bool are_all_upset(const dpa_consensus *consensus)
{
    for (size_t i = 0; i < consensus->neighbour_count; i++) {
        const neighbour *link = &consensus->neighbours[i];
        if (link->status.use != DPA_LINK_NO_PILOT && has_kept_count(link))
            return false;
    }
    return consensus->neighbour_count > 1;
}

// A wrong zero in a loop would send a jump round it for ever, so at some point the link must give
// way instead: at once if it is suspect and the node has not had time to drift.
static bool should_give_way(const dpa_consensus *consensus, const neighbour *link)
{
    if (!link->is_zeroed || consensus->state == DPA_ACQUIRING ||
        (transfers_time(consensus) && fabs(time_gap_s(consensus, link)) > consensus->round_s) ||
        !dpa_link_rate_agrees(consensus, link, link->rate_gap, READMITTED_RATE_HZ))
        return false;
    if (link->suspect_rounds == 0.0)
        return consensus->recent_jumps >= MOST_JUMPS;
    const bool was_just_held =
        consensus->state == DPA_HOLDOVER && consensus->error_deg < TRUSTED_HOLDOVER_DEG &&
        compare_epochs(link->epoch, consensus->epoch) <= 0 && !are_all_upset(consensus);
    return consensus->recent_jumps > 0 || was_just_held;
}

// Takes over a neighbour's virtual clock. Every other link must then earn its place again.
void dpa_jump_to(dpa_consensus *consensus, neighbour *leader)
{
    if (consensus->since_jump_rounds > 8.0 * patience_rounds(consensus))
        consensus->recent_jumps = 0;
    if (should_give_way(consensus, leader)) {
        dpa_link_zero(consensus, leader);
        consensus->active_count++;
        return;
    }
    consensus->recent_jumps++;
    virtual_clock *clock = &consensus->clock;
    if (leader->is_zeroed && !has_kept_count(leader))
        move_zero(leader, whole_cycles_s(leader, leader->gap_s));
    const double step_s = leader->is_zeroed ? leader->gap_s : 0.0, rate_step = leader->rate_gap;
    clock->offset_s += step_s;
    clock->rate += rate_step;
    clock->mean_rate = leader->clock.mean_rate;
    clock->smooth_mean_rate = leader->clock.smooth_mean_rate;
    clock->mean_step_s = leader->clock.mean_step_s;
    consensus->oldest_round = consensus->round;
    FOR_NEIGHBOURS (link, consensus) {
        link->gap_s -= step_s;
        link->rate_gap -= rate_step;
        link->own_then = *clock;
        link->agreed_rounds = 0.0;
        link->dispute = (dispute){.has_raised = link->dispute.has_raised};
        if (link->is_heard)
            link->status.use = DPA_LINK_SETTLING;
    }
    consensus->active_count = 0;
    consensus->since_jump_rounds = 0.0;
    consensus->is_confirmed = false;
    if (compare_epochs(leader->epoch, consensus->epoch) > 0)
        consensus->epoch = leader->epoch;
    if (transfers_time(consensus) || !leader->is_zeroed) {
        const double time_step_s = time_gap_s(consensus, leader);
        // A step of a fraction of a sample is noise, and would spoil a calibration for nothing.
        const bool steps = !leader->is_zeroed || fabs(time_step_s) > consensus->sample_s / 4.0;
        consensus->time_shift_s += steps ? time_step_s : 0.0;
        consensus->phase_breaks += steps && leader->is_zeroed;
    }
    if (leader->is_zeroed) {
        leader->was_severed |= was_long_apart(consensus, leader);
        dpa_link_readmit(consensus, leader, false);
    } else {
        dpa_link_zero(consensus, leader);
    }
    consensus->active_count = 1;
    consensus->has_joined = true;
}

// A link that has its zero goes first, since it brings the calibration back.
static bool must_wait_for_a_zeroed_link(dpa_consensus *consensus, const neighbour *link,
                                        double waited_rounds)
{
    if (link->is_zeroed || waited_rounds > patience_rounds(consensus))
        return false;
    FOR_NEIGHBOURS (other, consensus)
        if (is_clear(other) && other->is_zeroed)
            return true;
    return false;
}

// The best is the one whose rate is nearest the others', in case one is jammed.
bool dpa_jump_to_locked(dpa_consensus *consensus, double waited_rounds)
{
    const double handicap = READMITTED_RATE_HZ / consensus->carrier_hz;
    neighbour *best = NULL;
    double least = INFINITY;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_clear(link) || link->state != DPA_LOCKED)
            continue;
        double distance = handicap * (2.0 - link->is_zeroed - has_kept_count(link));
        FOR_NEIGHBOURS (other, consensus)
            if (is_clear(other) && other->state == DPA_LOCKED)
                distance += fabs(other->rate_gap - link->rate_gap);
        if (distance < least) {
            least = distance;
            best = link;
        }
    }
    if (best && !must_wait_for_a_zeroed_link(consensus, best, waited_rounds))
        dpa_jump_to(consensus, best);
    return best != NULL;
}

// Whether more of the node's links side with this one than with the node.
static bool is_in_majority(dpa_consensus *consensus, const neighbour *link)
{
    size_t allies = 0;
    FOR_NEIGHBOURS (other, consensus) {
        const double gap_s = other->gap_s - link->gap_s;
        allies +=
            other->status.use == DPA_LINK_DISPUTED && other->is_zeroed && link->is_zeroed &&
            fabs(gap_s - whole_cycles_s(other, gap_s)) <= dpa_link_gap_limit_s(consensus, other) &&
            dpa_link_rate_agrees(consensus, other, other->rate_gap - link->rate_gap,
                                 READMITTED_RATE_HZ);
    }
    return allies > consensus->active_count && allies > 1;
}

static void follow_dispute(dpa_consensus *consensus, neighbour *link, int order)
{
    dispute *quarrel = &link->dispute;
    quarrel->ahead_rounds = order > 0 ? quarrel->ahead_rounds + 1.0 : 0.0;
    quarrel->level_rounds = order == 0 && quarrel->has_raised ? quarrel->level_rounds + 1.0 : 0.0;
    quarrel->since_raise_rounds++;
    const double moved_s = fabs(link->gap_s - quarrel->steady_gap_s);
    if (quarrel->steady_rounds++ == 0.0 || moved_s > dpa_link_gap_limit_s(consensus, link)) {
        quarrel->has_drifted |= quarrel->steady_rounds > 1.0;
        quarrel->steady_gap_s = link->gap_s;
        quarrel->steady_rounds = 1.0;
    }
}

void dpa_settle_dispute(dpa_consensus *consensus, neighbour *link)
{
    dispute *quarrel = &link->dispute;
    const int order = compare_epochs(link->epoch, consensus->epoch);
    const double patience = patience_rounds(consensus);
    const bool is_alone = consensus->active_count == 0;
    follow_dispute(consensus, link, order);
    if (order > 0) {
        const double waited_rounds = quarrel->ahead_rounds - (is_alone ? 0.0 : patience);
        if (waited_rounds > 0.0 && !must_wait_for_a_zeroed_link(consensus, link, waited_rounds))
            dpa_jump_to(consensus, link);
        return;
    }
    if (!quarrel->has_raised || (is_alone && quarrel->since_raise_rounds > RETRY_ROUNDS)) {
        raise_epoch(consensus);
        quarrel->has_raised = true;
        quarrel->since_raise_rounds = 0.0;
        return;
    }
    const bool is_with_us = quarrel->level_rounds > patience ||
                            quarrel->steady_rounds > wait_rounds(consensus, STEADY_ROUNDS, 10.0);
    // Our epoch never reached it, so nothing else from us will: it is we who must follow.
    const bool is_upstream = order < 0 && quarrel->since_raise_rounds > 4.0 * patience;
    if ((is_with_us || is_upstream) && consensus->since_jump_rounds > 4.0 * patience &&
        is_in_majority(consensus, link)) {
        dpa_jump_to(consensus, link);
    } else if (is_with_us &&
               dpa_link_rate_agrees(consensus, link, link->rate_gap, AGREED_RATE_HZ)) {
        dpa_link_zero(consensus, link);
    } else if (is_upstream && quarrel->has_drifted && consensus->since_jump_rounds > RETRY_ROUNDS) {
        dpa_jump_to(consensus, link);
        raise_epoch(consensus);
    }
}
