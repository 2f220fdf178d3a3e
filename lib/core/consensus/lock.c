// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the node can vouch for its phase.
#include "state.h"

#include "../timing.h"

// How long a node stays `locked` while a neighbour of another epoch is far from it.
#define CONTEST_ROUNDS 40.0
// To lock again the error must fall this far, so that the payload does not flicker at the limit.
#define HYSTERESIS 0.9
// A link whose bursts have not been heard in this long is done without.
#define TIMING_GIVE_UP_S 4.0

// A link's noise is two oscillators'. Half the quietest link's is the best guess at our own.
static void update_noise(dpa_consensus *consensus)
{
    const neighbour *best = NULL;
    double square_gaps = 0.0, shares = 0.0, least_flutter = INFINITY;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_active(link))
            continue;
        if (!best || link->gap_variance < best->gap_variance)
            best = link;
        // Harmonic, since a link that disagrees with the rest has already lost its weight.
        square_gaps += link->clock.share / (link->mean_square_gap + 1e-60);
        shares += link->clock.share;
        least_flutter = fmin(least_flutter, link->flutter_variance);
    }
    if (!best)
        return;
    const dpa_link *estimate = &best->status.estimate;
    consensus->noise = (own_noise){
        .offset_variance = (estimate->offset_variance + shares / square_gaps) / 2.0 + least_flutter,
        .rate_variance = estimate->rate_variance / 2.0,
        .q1_s = estimate->q1_s / 2.0,
        .q2_per_s = estimate->q2_per_s / 2.0,
    };
    consensus->unsupported_s = fmax(best->age_s - best->status.message_age_s, 0.0);
}

// When a node drops out, the mean of the oscillators that remain is somewhere else, and the anchor
// takes the rest of the array there. It gathers pace as it goes, so half its limit is typical.
static double left_behind_s(const dpa_consensus *consensus)
{
    const double mean_shift = fabs(consensus->clock.rate) / (double)(consensus->node_count - 1);
    const double slew_per_s = fmin(consensus->anchor_gain * mean_shift /
                                       (consensus->exchange_rounds * consensus->round_s),
                                   LARGEST_SLEW_HZ_PER_S / consensus->carrier_hz) /
                              2.0;
    return slew_per_s * dpa_square(consensus->unsupported_s) / 2.0;
}

static double error_deg(const dpa_consensus *consensus)
{
    const own_noise *noise = &consensus->noise;
    const double ahead_s = (double)consensus->lead_samples * consensus->sample_s +
                           consensus->round_s / 2.0 + consensus->unsupported_s;
    const double variance =
        noise->offset_variance +
        ahead_s *
            (noise->q1_s + ahead_s * (noise->rate_variance + ahead_s * noise->q2_per_s / 3.0));
    // A node that is still mixed in carries the array's mean with it, by its share.
    const double own_variance = consensus->active_count > 0
                                    ? variance * (1.0 - 1.0 / (double)consensus->node_count)
                                    : variance + dpa_square(left_behind_s(consensus));
    return 360.0 * consensus->carrier_hz * sqrt(own_variance);
}

static bool is_ready_to_lock(dpa_consensus *consensus)
{
    // A link that never agrees must not hold the node up for good.
    const bool has_waited =
        consensus->has_joined ||
        consensus->listened_rounds > wait_rounds(consensus, 10.0 * LISTEN_ROUNDS, 100.0);
    FOR_NEIGHBOURS (link, consensus)
        if (link->status.use == DPA_LINK_NO_BURSTS && link->timing.waited_s < TIMING_GIVE_UP_S)
            return false;
    FOR_NEIGHBOURS (link, consensus)
        if (is_active(link) ? link->refining_rounds > 0.0
                            : link->is_heard && !link->is_tainted && !has_waited)
            return false;
    return consensus->active_count > 0;
}

// Whether neighbours that the node can hear give it cause to doubt the ones that it follows.
static bool is_in_doubt(dpa_consensus *consensus, double elapsed_s)
{
    const double limit_s = seconds_of_degrees(consensus, COHERENT_DEG);
    size_t disputed_count = 0;
    bool is_contested = false;
    FOR_NEIGHBOURS (link, consensus) {
        // Two parts that locked apart have different slots, and hear each other only when muted.
        is_contested |= link->status.use == DPA_LINK_NO_BURSTS && link->state != DPA_ACQUIRING &&
                        link->timing.waited_s > TIMING_GIVE_UP_S / 2.0 &&
                        link->timing.waited_s < TIMING_GIVE_UP_S;
        if (link->status.use != DPA_LINK_DISPUTED)
            continue;
        disputed_count++;
        is_contested |= compare_epochs(link->epoch, consensus->epoch) != 0 &&
                        (!link->is_zeroed || fabs(link->gap_s) > limit_s);
    }
    consensus->contested_s = is_contested ? consensus->contested_s + elapsed_s : 0.0;
    if (consensus->since_jump_rounds > LISTEN_ROUNDS && consensus->active_count > disputed_count)
        consensus->is_confirmed = true;
    if (disputed_count > 0 && consensus->active_count <= disputed_count &&
        (!consensus->is_confirmed || consensus->active_count == 0))
        return true;
    return consensus->contested_s > CONTEST_ROUNDS * consensus->round_s;
}

static void lock_for_the_first_time(dpa_consensus *consensus)
{
    consensus->lock_time_s = dpa_uptime_s(consensus);
    if (!consensus->has_joined && !transfers_time(consensus))
        consensus->time_shift_s = dpa_dating_first_time_shift_s(consensus);
    consensus->state = DPA_LOCKED;
}

void dpa_lock_step(dpa_consensus *consensus, double elapsed_s)
{
    consensus->unsupported_s += elapsed_s;
    update_noise(consensus);
    const bool has_noise = consensus->state != DPA_ACQUIRING || consensus->active_count > 0;
    consensus->error_deg = has_noise ? error_deg(consensus) : INFINITY;
    const bool is_sending = dpa_state_sends(consensus->state);
    const bool can_vouch =
        !is_in_doubt(consensus, elapsed_s) && consensus->regrouped_rounds == 0.0 &&
        consensus->error_deg <= consensus->max_error_deg * (is_sending ? 1.0 : HYSTERESIS);
    if (consensus->state == DPA_ACQUIRING) {
        if (can_vouch && is_ready_to_lock(consensus))
            lock_for_the_first_time(consensus);
    } else if (can_vouch && consensus->active_count > 0) {
        consensus->state = DPA_LOCKED;
    } else {
        consensus->state = can_vouch && is_sending ? DPA_HOLDOVER : DPA_LOST;
    }
}
