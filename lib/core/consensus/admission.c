// SPDX-License-Identifier: GPL-3.0-or-later
// Which links a node follows.
//
// A link whose clock disagrees with ours has one of two causes: the array was split, or the link
// itself has changed. Raising the epoch tells them apart. If the neighbour was with us all along,
// the new epoch reaches it and nothing moves, so the link is at fault and is zeroed again. If not,
// the part with the lower epoch jumps to the other.
#include "state.h"

#include "../timing.h"

// A link agrees while its gap is within this, plus so many deviations.
#define AGREED_DEG 3.0
#define AGREED_SIGMAS 5.0
// A gap that grows slowly widens its own tolerance, but only this far.
#define WIDEST_DEG 12.0
#define READMITTED_RATE_HZ 3.0
#define DISPUTE_ROUNDS 10.0
#define GAP_MEMORY_ROUNDS 32.0
#define REFINE_MEMORY_ROUNDS 48.0
// Before a node tries again what has not worked.
#define RETRY_ROUNDS 2000.0
// Oscillators left alone for about a second part by this many cycles.
#define DEGRADING_CYCLES 2.0

// Long enough for an epoch to arrive by any other way.
static double patience_rounds(const dpa_consensus *consensus)
{
    return wait_rounds(consensus, 10.0, 2.0 * (double)consensus->hops + 1.0);
}

static bool rate_agrees(const dpa_consensus *consensus, const neighbour *link, double margin_hz)
{
    const double sigmas = is_active(link) ? 6.0 : 3.0;
    return fabs(link->rate_gap) <=
           margin_hz / consensus->carrier_hz + sigmas * sqrt(link->rate_gap_variance);
}

// The pilot's phase gives the offset only up to whole cycles, and an outage may have lost some.
static double whole_cycles_s(const neighbour *link)
{
    return rint(link->gap_s / link->pilot_cycle_s) * link->pilot_cycle_s;
}

static bool agrees(const dpa_consensus *consensus, const neighbour *link)
{
    if (!link->is_zeroed)
        return rate_agrees(consensus, link, AGREED_RATE_HZ);
    const double least_s = seconds_of_degrees(consensus, AGREED_DEG);
    const double usual_s = fmin(least_s + AGREED_SIGMAS * sqrt(link->mean_square_gap),
                                seconds_of_degrees(consensus, WIDEST_DEG));
    const double limit_s = fmax(usual_s, least_s + AGREED_SIGMAS * sqrt(link->gap_variance));
    const double gap_s = link->gap_s - (is_active(link) ? 0.0 : whole_cycles_s(link));
    return fabs(gap_s) <= limit_s && rate_agrees(consensus, link, READMITTED_RATE_HZ);
}

static void move_zero(neighbour *link, double by_s)
{
    link->zero_s += by_s;
    link->gap_s -= by_s;
}

static void activate(neighbour *link)
{
    link->status.use = DPA_LINK_ACTIVE;
    link->agreed_rounds = link->disputed_rounds = 0.0;
    link->ahead_rounds = link->level_rounds = 0.0;
    link->since_raise_rounds = -1.0;
}

static void zero(dpa_consensus *consensus, neighbour *link)
{
    // An old zero given up may have been the right one, and with no other link to have held it the
    // node may have drifted from where it was.
    if (consensus->state != DPA_ACQUIRING && (link->is_zeroed || consensus->active_count == 0))
        consensus->phase_breaks++;
    move_zero(link, link->gap_s);
    link->is_zeroed = true;
    link->mean_square_gap = link->gap_variance;
    link->refining_rounds = wait_rounds(consensus, REFINE_ROUNDS, REFINE_EXCHANGES);
    link->status.zeroings += consensus->state != DPA_ACQUIRING || link->status.zeroings == 0;
    activate(link);
}

static void raise_epoch(dpa_consensus *consensus)
{
    consensus->epoch = (epoch){consensus->epoch.count + 1, consensus->index};
}

// Takes over a neighbour's virtual clock. Every other link must then earn its place again.
static void jump_to(dpa_consensus *consensus, neighbour *leader)
{
    virtual_clock *clock = &consensus->clock;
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
        link->agreed_rounds = link->disputed_rounds = 0.0;
        if (link->is_heard)
            link->status.use = DPA_LINK_SETTLING;
    }
    consensus->active_count = 0;
    consensus->since_jump_rounds = 0.0;
    consensus->is_confirmed = false;
    if (compare_epochs(leader->epoch, consensus->epoch) > 0)
        consensus->epoch = leader->epoch;
    if (leader->is_zeroed) {
        // Each cycle that the link lost while the two were apart leaves a fraction of a degree.
        consensus->phase_breaks += consensus->unsupported_s > 1.0 ||
                                   fabs(step_s) * consensus->carrier_hz > DEGRADING_CYCLES;
        activate(leader);
    } else {
        zero(consensus, leader);
        consensus->time_shift_s = leader->time_shift_s + leader->zero_s + leader->clock_constant_s;
    }
    consensus->active_count = 1;
    consensus->has_joined = true;
}

static bool is_clear(const neighbour *link)
{
    return link->is_heard && !link->is_tainted;
}

// Of the locked neighbours, the one whose rate is nearest the others', in case one is jammed.
static neighbour *most_typical_locked(dpa_consensus *consensus)
{
    neighbour *best = NULL;
    double least = INFINITY;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_clear(link) || link->state != DPA_LOCKED)
            continue;
        double distance = 0.0;
        FOR_NEIGHBOURS (other, consensus)
            if (is_clear(other) && other->state == DPA_LOCKED)
                distance += fabs(other->rate_gap - link->rate_gap);
        // Between equals, a link that keeps its zero keeps the calibration.
        distance += link->is_zeroed ? 0.0 : READMITTED_RATE_HZ / consensus->carrier_hz;
        if (distance < least) {
            least = distance;
            best = link;
        }
    }
    return best;
}

// A neighbour that is coasting would pull the array its way, so it counts only if all of them are.
static bool is_candidate(const neighbour *link, bool has_supported)
{
    const bool is_coasting = link->state == DPA_HOLDOVER || link->state == DPA_LOST;
    return is_clear(link) && !(is_coasting && has_supported);
}

static void follow_active(dpa_consensus *consensus, neighbour *link)
{
    const bool is_ahead = compare_epochs(link->epoch, consensus->epoch) > 0;
    if (!agrees(consensus, link)) {
        link->status.use = DPA_LINK_SETTLING;
        link->is_zeroed = consensus->state != DPA_ACQUIRING;
        if (is_ahead && link->is_zeroed) // it has jumped to another part, and we go with it
            jump_to(consensus, link);
        return;
    }
    if (is_ahead)
        consensus->epoch = link->epoch;
    link->mean_square_gap += (dpa_square(link->gap_s) - link->mean_square_gap) /
                             wait_rounds(consensus, GAP_MEMORY_ROUNDS, 1.0);
    if (link->refining_rounds > 0.0) {
        link->refining_rounds--;
        move_zero(link, link->gap_s / wait_rounds(consensus, REFINE_MEMORY_ROUNDS, 2.0));
    }
}

// Whether more of the node's links side with this one than with the node.
static bool is_in_majority(dpa_consensus *consensus, const neighbour *link)
{
    size_t allies = 0;
    FOR_NEIGHBOURS (other, consensus) {
        neighbour from_there = *other;
        from_there.gap_s -= link->gap_s;
        from_there.rate_gap -= link->rate_gap;
        allies += other->status.use == DPA_LINK_DISPUTED && other->is_zeroed && link->is_zeroed &&
                  agrees(consensus, &from_there);
    }
    return allies > consensus->active_count && allies > 1;
}

static void settle_dispute(dpa_consensus *consensus, neighbour *link)
{
    const int order = compare_epochs(link->epoch, consensus->epoch);
    const double patience = patience_rounds(consensus);
    const bool is_alone = consensus->active_count == 0;
    if (order > 0) {
        // A link that has its zero goes first, since it brings the calibration back.
        if (++link->ahead_rounds > (is_alone ? 0.0 : patience) + (link->is_zeroed ? 0.0 : patience))
            jump_to(consensus, link);
        return;
    }
    link->ahead_rounds = 0.0;
    if (link->since_raise_rounds < 0.0 || (is_alone && link->since_raise_rounds > RETRY_ROUNDS)) {
        raise_epoch(consensus);
        link->since_raise_rounds = 0.0;
        return;
    }
    link->since_raise_rounds++;
    link->level_rounds = order == 0 ? link->level_rounds + 1.0 : 0.0;
    if (link->level_rounds > patience && consensus->since_jump_rounds > 4.0 * patience &&
        is_in_majority(consensus, link)) {
        jump_to(consensus, link);
    } else if (link->level_rounds > patience && rate_agrees(consensus, link, AGREED_RATE_HZ)) {
        zero(consensus, link);
    } else if (order < 0 && link->since_raise_rounds > 4.0 * patience &&
               consensus->since_jump_rounds > RETRY_ROUNDS) {
        // Our epoch never reached it, so nothing else from us will: it is we who must follow.
        jump_to(consensus, link);
        raise_epoch(consensus);
    }
}

static void try_link(dpa_consensus *consensus, neighbour *link)
{
    const bool is_acquiring = consensus->state == DPA_ACQUIRING;
    if (link->state == DPA_ACQUIRING && (consensus->has_joined || !is_acquiring)) {
        link->status.use = DPA_LINK_SETTLING; // a newcomer must not pull the array
        return;
    }
    if (agrees(consensus, link)) {
        link->status.use = DPA_LINK_SETTLING;
        link->disputed_rounds = fmax(link->disputed_rounds - 1.0, 0.0);
        const double needed = link->is_zeroed
                                  ? DISPUTE_ROUNDS
                                  : wait_rounds(consensus, AGREEMENT_ROUNDS, AGREEMENT_EXCHANGES);
        if (++link->agreed_rounds < needed)
            return;
        if (link->is_zeroed) {
            move_zero(link, whole_cycles_s(link));
            activate(link);
        } else {
            zero(consensus, link);
        }
        return;
    }
    link->agreed_rounds = 0.0;
    link->status.use = DPA_LINK_SETTLING;
    if ((is_acquiring && !consensus->has_joined) || ++link->disputed_rounds < DISPUTE_ROUNDS)
        return;
    link->status.use = DPA_LINK_DISPUTED;
    if (is_acquiring)
        return;
    neighbour *leader = consensus->active_count == 0 ? most_typical_locked(consensus) : NULL;
    if (leader)
        jump_to(consensus, leader);
    else
        settle_dispute(consensus, link);
}

static size_t count_active(dpa_consensus *consensus)
{
    size_t count = 0;
    FOR_NEIGHBOURS (link, consensus)
        count += is_active(link);
    return count;
}

void dpa_admission_step(dpa_consensus *consensus)
{
    consensus->since_jump_rounds++;
    if (++consensus->listened_rounds < LISTEN_ROUNDS) {
        FOR_NEIGHBOURS (link, consensus)
            if (link->is_heard)
                link->status.use = DPA_LINK_SETTLING;
        return;
    }
    bool has_supported = false;
    FOR_NEIGHBOURS (link, consensus)
        has_supported |= is_clear(link) && link->state == DPA_LOCKED;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_candidate(link, has_supported)) {
            link->status.use = link->is_heard ? DPA_LINK_SETTLING : link->status.use;
            link->agreed_rounds = link->disputed_rounds = link->ahead_rounds = 0.0;
        } else if (is_active(link)) {
            follow_active(consensus, link);
        }
    }
    consensus->active_count = count_active(consensus);
    if (consensus->state == DPA_ACQUIRING && consensus->active_count == 0 && has_supported)
        jump_to(consensus, most_typical_locked(consensus));
    FOR_NEIGHBOURS (link, consensus)
        if (is_candidate(link, has_supported) && !is_active(link))
            try_link(consensus, link);
    consensus->active_count = count_active(consensus);
}

bool dpa_admission_mixes_rate(const dpa_consensus *consensus, const neighbour *link)
{
    return consensus->state == DPA_ACQUIRING && link->is_heard && !link->is_tainted &&
           consensus->listened_rounds >= LISTEN_ROUNDS &&
           (!consensus->has_joined || consensus->active_count == 0);
}
