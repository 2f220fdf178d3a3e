// SPDX-License-Identifier: GPL-3.0-or-later
// Which links a node follows: those whose clock agrees with its own.
#include "admission.h"

#include "../timing.h"

// A link agrees while its gap is within this, plus so many deviations.
#define AGREED_DEG 3.0
#define AGREED_SIGMAS 5.0
// A gap that grows slowly widens its own tolerance, but only this far.
#define WIDEST_DEG 12.0
// Array times further apart than this put two nodes' listening slots out of step.
#define AGREED_TIME_ROUNDS 0.05
#define GAP_MEMORY_ROUNDS 32.0
#define REFINE_MEMORY_ROUNDS 48.0

double dpa_link_gap_limit_s(const dpa_consensus *consensus, const neighbour *link)
{
    const double least_s = seconds_of_degrees(consensus, AGREED_DEG);
    const double usual_s = fmin(least_s + AGREED_SIGMAS * sqrt(link->mean_square_gap),
                                seconds_of_degrees(consensus, WIDEST_DEG));
    const double limit_s = fmax(usual_s, least_s + AGREED_SIGMAS * sqrt(link->gap_variance));
    // However unsure a returning link is, it does not agree while it is plainly out of step.
    return is_active(link) ? limit_s : fmin(limit_s, seconds_of_degrees(consensus, COHERENT_DEG));
}

bool dpa_link_rate_agrees(const dpa_consensus *consensus, const neighbour *link, double rate_gap,
                          double margin_hz)
{
    const double sigmas = is_active(link) ? 6.0 : 3.0;
    return fabs(rate_gap) <=
           margin_hz / consensus->carrier_hz + sigmas * sqrt(link->rate_gap_variance);
}

static bool is_starting(const dpa_consensus *consensus)
{
    return consensus->state == DPA_ACQUIRING && !consensus->has_joined;
}

static bool time_agrees(const dpa_consensus *consensus, const neighbour *link)
{
    return !transfers_time(consensus) || is_starting(consensus) ||
           fabs(time_gap_s(consensus, link)) <= AGREED_TIME_ROUNDS * consensus->round_s;
}

static bool agrees(const dpa_consensus *consensus, const neighbour *link)
{
    if (!time_agrees(consensus, link))
        return false;
    if (!link->is_zeroed)
        return dpa_link_rate_agrees(consensus, link, link->rate_gap, AGREED_RATE_HZ);
    const double gap_s = link->gap_s - (is_active(link) ? 0.0 : whole_cycles_s(link, link->gap_s));
    return fabs(gap_s) <= dpa_link_gap_limit_s(consensus, link) &&
           dpa_link_rate_agrees(consensus, link, link->rate_gap, READMITTED_RATE_HZ);
}

static void activate(const dpa_consensus *consensus, neighbour *link)
{
    link->last_active_sample = consensus->clock.sample;
    link->was_severed = false;
    link->status.use = DPA_LINK_ACTIVE;
    link->agreed_rounds = 0.0;
    link->upsets_when_active = link->status.estimate.upsets;
    link->dispute = (dispute){0};
}

static void start_refining(const dpa_consensus *consensus, neighbour *link)
{
    link->refining_rounds = wait_rounds(consensus, REFINE_ROUNDS, REFINE_EXCHANGES);
}

void dpa_link_readmit(dpa_consensus *consensus, neighbour *link, bool has_slipped)
{
    consensus->phase_breaks += link->was_severed;
    // Pilots' cycles differ in length, so those that were lost would leave loops a little twisted.
    if (has_slipped || was_long_apart(consensus, link))
        start_refining(consensus, link);
    activate(consensus, link);
}

void dpa_link_zero(dpa_consensus *consensus, neighbour *link)
{
    // An old zero given up may have been the right one, and with no other link to have held it the
    // node may have drifted from where it was.
    if (consensus->state != DPA_ACQUIRING && (link->is_zeroed || consensus->active_count == 0))
        consensus->phase_breaks++;
    if (!time_agrees(consensus, link)) // a one-way link through radios of unknown delay
        link->timing.zero_s += time_gap_s(consensus, link);
    move_zero(link, link->gap_s);
    link->is_zeroed = true;
    link->mean_square_gap = link->gap_variance;
    start_refining(consensus, link);
    link->status.zeroings += consensus->state != DPA_ACQUIRING || link->status.zeroings == 0;
    activate(consensus, link);
}

// A neighbour that is coasting would pull the array its way, so it counts only if all of them are.
static bool is_candidate(const neighbour *link, bool has_locked)
{
    const bool is_coasting = link->state == DPA_HOLDOVER || link->state == DPA_LOST;
    return is_clear(link) && !(is_coasting && has_locked);
}

static void follow_active(dpa_consensus *consensus, neighbour *link)
{
    const bool is_ahead = compare_epochs(link->epoch, consensus->epoch) > 0;
    if (!agrees(consensus, link)) {
        link->status.use = DPA_LINK_SETTLING;
        link->is_zeroed = consensus->state != DPA_ACQUIRING;
        if (is_ahead && link->is_zeroed) // it has jumped to another part, and we go with it
            dpa_jump_to(consensus, link);
        return;
    }
    if (is_ahead && transfers_time(consensus) && consensus->state == DPA_ACQUIRING)
        consensus->time_shift_s += time_gap_s(consensus, link);
    if (is_ahead)
        consensus->epoch = link->epoch;
    link->last_active_sample = consensus->clock.sample;
    link->lost_only_messages = false;
    link->mean_square_gap += (dpa_square(link->gap_s) - link->mean_square_gap) /
                             wait_rounds(consensus, GAP_MEMORY_ROUNDS, 1.0);
    if (link->refining_rounds > 0.0) {
        link->refining_rounds--;
        move_zero(link, link->gap_s / wait_rounds(consensus, REFINE_MEMORY_ROUNDS, 2.0));
    }
}

static void admit(dpa_consensus *consensus, neighbour *link)
{
    link->dispute.rounds = fmax(fmin(link->dispute.rounds, VERDICT_ROUNDS) - 1.0, 0.0);
    link->agreed_rounds++;
    if (link->is_zeroed && link->agreed_rounds >= VERDICT_ROUNDS) {
        const double slipped_s = whole_cycles_s(link, link->gap_s);
        move_zero(link, slipped_s);
        dpa_link_readmit(consensus, link, slipped_s != 0.0);
    } else if (link->agreed_rounds >=
               wait_rounds(consensus, AGREEMENT_ROUNDS, AGREEMENT_EXCHANGES)) {
        dpa_link_zero(consensus, link);
    }
}

static void try_link(dpa_consensus *consensus, neighbour *link)
{
    link->status.use = DPA_LINK_SETTLING;
    if (link->state == DPA_ACQUIRING && !is_starting(consensus))
        return; // a newcomer must not pull the array
    if (agrees(consensus, link)) {
        admit(consensus, link);
        return;
    }
    link->agreed_rounds = 0.0;
    if (is_starting(consensus) || ++link->dispute.rounds < VERDICT_ROUNDS)
        return;
    link->status.use = DPA_LINK_DISPUTED;
    if (consensus->state == DPA_ACQUIRING)
        return;
    if (consensus->active_count > 0 || !dpa_jump_to_locked(consensus, link->dispute.rounds))
        dpa_settle_dispute(consensus, link);
}

static void set_aside(const dpa_consensus *consensus, neighbour *link)
{
    // Two parts can meet again in phase by chance, so it is the silence that marks a long split.
    const double no_message_s =
        (double)(consensus->clock.sample - link->arrival_sample) * consensus->sample_s;
    link->was_severed |= fmin(no_message_s, link->status.estimate.silent_s) > DEGRADING_S;
    if (link->is_heard)
        link->status.use = DPA_LINK_SETTLING;
    link->agreed_rounds = 0.0;
    link->dispute = (dispute){.has_raised = link->dispute.has_raised};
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
    if (dpa_regroup_step(consensus))
        return;
    const bool is_listening = ++consensus->listened_rounds < LISTEN_ROUNDS;
    bool has_locked = false;
    FOR_NEIGHBOURS (link, consensus)
        has_locked |= is_clear(link) && link->state == DPA_LOCKED;
    FOR_NEIGHBOURS (link, consensus) {
        if (is_listening || !is_candidate(link, has_locked))
            set_aside(consensus, link);
        else if (is_active(link))
            follow_active(consensus, link);
    }
    if (is_listening)
        return;
    consensus->active_count = count_active(consensus);
    if (consensus->state == DPA_ACQUIRING && consensus->active_count == 0)
        dpa_jump_to_locked(consensus, INFINITY);
    FOR_NEIGHBOURS (link, consensus)
        if (is_candidate(link, has_locked) && !is_active(link))
            try_link(consensus, link);
    consensus->active_count = count_active(consensus);
}

bool dpa_admission_mixes_rate(const dpa_consensus *consensus, const neighbour *link)
{
    return consensus->state == DPA_ACQUIRING && is_clear(link) &&
           consensus->listened_rounds >= LISTEN_ROUNDS &&
           (!consensus->has_joined || consensus->active_count == 0);
}
