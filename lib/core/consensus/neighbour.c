// SPDX-License-Identifier: GPL-3.0-or-later
// A neighbour's messages: which to keep, and what the newest says about its clock now.
#include "state.h"

#include "../timing.h"

// A link counts as heard for this long after its last measurement, and after its last message.
#define PILOT_TIMEOUT_ROUNDS 16.0
#define MESSAGE_TIMEOUT_ROUNDS 30.0
#define MESSAGE_TIMEOUT_SPACINGS 6.0
#define SPACING_MEMORY 16.0
#define AGE_MEMORY_ROUNDS 64.0
#define LARGEST_EPOCH_STEP 1000000U
#define LARGEST_OFFSET_S 1e10
#define LARGEST_SLIP_RAD 1e9
#define SUSPECT_ROUNDS 256.0
#define TAINTED_DEG 2.0
#define TAINTED_PER_BEST 4.0

static const dpa_message_link *report_on_us(const dpa_consensus *consensus,
                                            const dpa_message *message)
{
    for (size_t i = 0; i < message->link_count && i < DPA_MESSAGE_MAX_LINKS; i++)
        if (message->links[i].node == consensus->index)
            return &message->links[i];
    return NULL;
}

static bool is_believable(const dpa_consensus *consensus, const dpa_message *message)
{
    const dpa_message_link *report = report_on_us(consensus, message);
    const double rate_limit = 1.001 * consensus->rate_limit;
    if (report && !(fabs(report->offset_s) < LARGEST_OFFSET_S &&
                    fabs(report->rate) < 4.0 * DPA_MAX_TOLERANCE && report->flutter >= 0.0 &&
                    report->flutter <= 4.0 && !(fabs(report->one_way_s) > LARGEST_OFFSET_S)))
        return false;
    return (unsigned)message->state <= DPA_LOST && fabs(message->offset_s) < LARGEST_OFFSET_S &&
           fabs(message->time_shift_s) < LARGEST_OFFSET_S && fabs(message->rate) <= rate_limit &&
           fabs(message->mean_rate) <= rate_limit &&
           fabs(message->smooth_mean_rate) <= rate_limit &&
           fabs(message->mean_step_s) * consensus->carrier_hz <= 1.0 && message->share > 0.0 &&
           message->share <= 2.0 * (double)consensus->node_count && message->uptime_s >= 0.0 &&
           message->uptime_s < LARGEST_OFFSET_S && message->usual_age_s >= 0.0 &&
           message->usual_age_s <= LONGEST_AGE_S && fabs((double)message->sample) < 0x1p61 &&
           (message->burst_sample == DPA_NO_BURST ||
            fabs((double)message->burst_sample) < 0x1p61) &&
           fabs(message->slip_rad) < LARGEST_SLIP_RAD &&
           message->epoch_node < consensus->node_count &&
           (uint64_t)message->epoch <= (uint64_t)consensus->epoch.count + LARGEST_EPOCH_STEP;
}

static double silence_s(const dpa_consensus *consensus, const neighbour *link)
{
    if (link->status.messages == 0)
        return INFINITY;
    return (double)(consensus->clock.sample - link->arrival_sample) * consensus->sample_s;
}

// A neighbour that has restarted has a new clock and a new LO phase.
static void forget(const dpa_consensus *consensus, neighbour *link)
{
    link->timing = (link_timing){.stage = transfers_time(consensus) ? UNTIMED : TIMED};
    link->dating = (link_dating){0};
    link->status.delay_s = NAN;
    link->is_zeroed = false;
    link->status.use = DPA_LINK_SETTLING;
    link->clock_constant_s = -link->status.estimate.offset_s;
    if (link->path)
        dpa_path_restart(link->path);
}

static void count_spacing(const dpa_consensus *consensus, neighbour *link, double stamp_step_s)
{
    const double expected_s = fmax(consensus->message_interval_s, consensus->round_s);
    link->status.missed += (uint64_t)fmax(rint(stamp_step_s / expected_s) - 1.0, 0.0);
    const double spacing_s =
        dpa_clamp(silence_s(consensus, link), expected_s, 4.0 * link->mean_spacing_s);
    link->mean_spacing_s += (spacing_s - link->mean_spacing_s) / SPACING_MEMORY;
}

static bool accept(dpa_consensus *consensus, neighbour *link, const dpa_message *message)
{
    if (!is_believable(consensus, message)) {
        link->status.invalid++;
        return false;
    }
    const double stamp_step_s =
        (double)(message->sample - link->clock.sample) * consensus->sample_s;
    const double silent_s = silence_s(consensus, link);
    const bool is_in_order =
        message->boot == link->boot ? stamp_step_s > 0.0 : message->boot > link->boot;
    if (silent_s < LONGEST_AGE_S) {
        if (!is_in_order) {
            link->status.stale++;
            return false;
        }
        if (message->boot == link->boot && stamp_step_s > silent_s + LONGEST_AGE_S) {
            link->status.invalid++;
            return false;
        }
    }
    if (link->status.messages > 0 && (message->boot != link->boot || !is_in_order))
        forget(consensus, link);
    else if (link->status.messages > 0)
        count_spacing(consensus, link, stamp_step_s);
    link->status.messages++;
    link->boot = message->boot;
    link->state = message->state;
    link->epoch = (epoch){message->epoch, message->epoch_node};
    link->time_shift_s = message->time_shift_s;
    link->slip.told_rad = message->slip_rad;
    link->dating.uptime_s = message->uptime_s;
    link->dating.their_usual_age_s = message->usual_age_s;
    link->clock = (virtual_clock){
        message->sample,    message->offset_s,         message->rate,       message->share,
        message->mean_rate, message->smooth_mean_rate, message->mean_step_s};
    const dpa_message_link *report = report_on_us(consensus, message);
    dpa_timing_hear_departure(&link->timing, message->burst_sample);
    link->has_report = report != NULL;
    if (report)
        link->report = *report;
    link->arrival_sample = consensus->clock.sample;
    link->is_new = true;
    return true;
}

bool dpa_consensus_receive(dpa_consensus *consensus, const dpa_message *message)
{
    FOR_NEIGHBOURS (link, consensus)
        if (link->status.node == message->sender)
            return accept(consensus, link, message);
    return false;
}

static const virtual_clock *own_clock_ago(const dpa_consensus *consensus, double age_s)
{
    const double known = fmin((double)(consensus->round - consensus->oldest_round), HISTORY_ROUNDS);
    if (known < 1.0)
        return &consensus->clock;
    const uint64_t back = (uint64_t)dpa_clamp(rint(age_s / consensus->round_s), 1.0, known);
    return &consensus->history[(consensus->round - back) % HISTORY_ROUNDS];
}

static void date_message(dpa_consensus *consensus, neighbour *link)
{
    link->age_s = message_age_s(consensus, link);
    if (!link->is_new)
        return;
    if (fabs(link->age_s) > LONGEST_AGE_S && !link->is_zeroed && !transfers_time(consensus)) {
        link->clock_constant_s += consensus->round_s - link->age_s;
        link->age_s = consensus->round_s;
    }
    dpa_dating_hear(consensus, link);
    if (!link->is_dated)
        link->status.message_age_s = fmax(link->age_s, 0.0) + consensus->message_interval_s / 2.0;
    link->is_dated = true;
    link->own_then = *own_clock_ago(consensus, link->age_s);
    if (link->path && link->has_report && consensus->cancels_paths && link->timing.stage == TIMED)
        dpa_path_hear(link->path, &link->report, consensus->clock.sample,
                      link->age_s / (1.0 + link->status.estimate.rate));
    link->is_new = false;
}

static void measure_gap(const dpa_consensus *consensus, neighbour *link)
{
    const dpa_link *estimate = &link->status.estimate;
    const double their_offset_s = link->clock.offset_s + link->clock.rate * link->age_s;
    link->gap_s =
        (estimate->offset_s - link->zero_s) + (their_offset_s - consensus->clock.offset_s);
    link->rate_gap =
        estimate->rate + link->clock.rate * (1.0 + estimate->rate) - consensus->clock.rate;
    const double age_s = fmax(fabs(link->age_s), consensus->round_s);
    link->rate_gap_variance = estimate->rate_variance + estimate->q2_per_s * age_s;
    link->gap_variance =
        estimate->offset_variance +
        age_s * (estimate->q1_s +
                 age_s * (estimate->rate_variance + age_s * estimate->q2_per_s * (1.0 / 3.0)));
}

// A newcomer's bursts can only be heard in the array's listening slots, so it takes the array's
// time as soon as it knows it roughly.
static void wait_for_timing(dpa_consensus *consensus, neighbour *link)
{
    link->status.use = DPA_LINK_NO_BURSTS;
    link->timing.waited_s += consensus->round_s;
    if (link->timing.stage == UNTIMED || link->state != DPA_LOCKED ||
        consensus->state != DPA_ACQUIRING || consensus->active_count > 0)
        return;
    measure_gap(consensus, link);
    consensus->time_shift_s += time_gap_s(consensus, link);
}

static void observe(dpa_consensus *consensus, neighbour *link)
{
    const dpa_link *estimate = &link->status.estimate;
    const double timeout_s = fmax(MESSAGE_TIMEOUT_ROUNDS * consensus->round_s,
                                  MESSAGE_TIMEOUT_SPACINGS * link->mean_spacing_s);
    // One slot in several is lost to the node's own burst.
    const double silence_limit_s =
        PILOT_TIMEOUT_ROUNDS * consensus->round_s +
        UNHEARD_SLOT_PERIODS * (double)consensus->slots.period * consensus->sample_s;
    const bool has_pilot = estimate->silent_s <= silence_limit_s;
    const bool has_messages = silence_s(consensus, link) <= timeout_s;
    dpa_slip_step(consensus, link, has_pilot, has_messages);
    dpa_timing_step(consensus, link);
    if (link->status.messages > 0)
        date_message(consensus, link);
    if (link->path)
        link->status.path_deg = dpa_path_cancel(link->path, &link->status.estimate) /
                                seconds_of_degrees(consensus, 1.0);
    link->was_active = is_active(link);
    link->is_heard = false;
    if (!has_pilot)
        link->status.use = DPA_LINK_NO_PILOT;
    else if (!has_messages)
        link->status.use = DPA_LINK_NO_MESSAGES;
    else if (!estimate->settled || dpa_dating_is_due(consensus, link))
        link->status.use = DPA_LINK_SETTLING;
    else if (link->timing.stage != TIMED)
        wait_for_timing(consensus, link);
    else
        link->is_heard = true;
    if (!link->is_heard)
        return;
    measure_gap(consensus, link);
    link->flutter_variance = estimate->flutter * dpa_square(link->pilot_cycle_s / DPA_TWO_PI);
    link->status.message_age_s +=
        (link->age_s - link->status.message_age_s) / wait_rounds(consensus, AGE_MEMORY_ROUNDS, 1.0);
}

void dpa_neighbours_observe(dpa_consensus *consensus, const dpa_link *estimates)
{
    double ages_s = 0.0, heard = 0.0, least_flutter = INFINITY;
    dpa_dating_step(consensus);
    FOR_NEIGHBOURS (link, consensus) {
        if (estimates->jumps != link->status.estimate.jumps ||
            estimates->upsets != link->status.estimate.upsets)
            link->suspect_rounds = SUSPECT_ROUNDS;
        else if (link->suspect_rounds > 0.0 && is_active(link) && consensus->active_count > 1)
            link->suspect_rounds--;
        link->status.estimate = *estimates++;
        observe(consensus, link);
        if (!link->is_heard)
            continue;
        ages_s += link->status.message_age_s;
        heard++;
        least_flutter = fmin(least_flutter, link->flutter_variance);
    }
    const double tainted = fmax(dpa_square(seconds_of_degrees(consensus, TAINTED_DEG)),
                                TAINTED_PER_BEST * least_flutter);
    FOR_NEIGHBOURS (link, consensus)
        link->is_tainted = link->flutter_variance > tainted;
    if (heard > 0.0)
        consensus->exchange_rounds = fmax(ages_s / (heard * consensus->round_s), 1.0);
}
