// SPDX-License-Identifier: GPL-3.0-or-later
#include "peer.h"

#include "../extremes.h"
#include "../timing.h"

#include <stdlib.h>

// For either end to see a jump: a run of outliers, each in a round or a listening slot.
#define NOTICING_MEASUREMENTS 10.0
// A gap agrees within these margins, plus so many deviations of what noise would give.
#define AGREED_DEG 3.0
#define AGREED_SIGMAS 5.0
// Mixing is what closes a gap, so a link that is followed must not be dropped by chance.
#define FOLLOWED_SIGMAS 10.0
#define READMITTED_RATE_HZ 3.0
// A path is clear within this much, or within this multiple of the quietest one's variance.
#define CLEAR_DEG 1.0
#define CLEAR_FACTOR 16.0
// Array times further apart than this put two nodes' listening slots out of step.
#define AGREED_TIME_ROUNDS 0.05
#define GAP_MEMORY_ROUNDS 32.0
// A gap outlasts that memory, so its mean square is often several times what is usual.
#define EXPLAINED_VARIANCES 6.0
// Links that coast this long lose cycles, and each leaves a fraction of a degree at the carrier.
#define DEGRADING_S 1.0

#define CHECK_STRIDE_ROUNDS 8
#define CHECK_PRIOR_LEADS 4.0
#define CHECK_MEMORY_LEADS 100.0
// The filter's own figure stands while it is between these multiples of what was measured.
#define CHECK_LEAST 0.8
#define CHECK_MOST 1.1

struct peer_memory {
    int64_t sample;
    line clocks;
    float variance, rate_variance; // in degrees and hertz, squared. NaN if it was not steady
    float noise_variance;          // the part of the first that is not the path's
    bool is_clear;
};

bool dpa_peer_init(peer *other, const dpa_array *array, size_t node, size_t sender,
                   dpa_error *error)
{
    const double heard_hz = array->carrier_hz + array->pilot_hz[sender];
    *other = (peer){.node = sender,
                    .cycle_s = 1.0 / heard_hz,
                    .half_turn_s = 1.0 / (heard_hz + array->carrier_hz + array->pilot_hz[node]),
                    .estimate.silent_s = INFINITY,
                    .zero_s = NAN};
    dpa_inbox_init(&other->box, array, node);
    dpa_dating_init(&other->dates, dpa_array_is_two_way(array, node, sender),
                    dpa_array_flight_s(array, node, sender));
    other->way = dpa_path_create(array, node, sender, error);
    other->memory = dpa_allocate(MEMORY_ROUNDS, sizeof *other->memory, error);
    return other->way && other->memory;
}

void dpa_peer_free(peer *other)
{
    dpa_path_destroy(other->way);
    free(other->memory);
}

void dpa_peer_tell(peer *other, peer_event event)
{
    const peer_state next = dpa_peer_next(other->state, event);
    if (next == other->state)
        return;
    other->state = next;
    other->in_state_s = 0.0;
    other->messages_in_state = 0;
}

bool dpa_peer_receive(peer *other, const timebase *time, const dpa_message *message, int64_t now,
                      uint32_t epoch)
{
    const uint32_t count = other->box.newest.epoch;
    const uint16_t keeper = other->box.newest.epoch_node;
    const inbox_verdict verdict = dpa_inbox_put(&other->box, time, message, now, epoch);
    if (count != other->box.newest.epoch || keeper != other->box.newest.epoch_node)
        other->in_epoch_s = 0.0;
    if (verdict == INBOX_SENDER_RESTARTED) { // with a new clock and a new LO phase
        dpa_dating_restart(&other->dates, &other->estimate);
        dpa_path_restart(other->way);
        other->zero_s = NAN;
        other->time_zero_s = 0.0;
        other->was_severed = false;
        dpa_peer_tell(other, PEER_RESET);
    }
    other->has_mail |= verdict != INBOX_REFUSED;
    return verdict != INBOX_REFUSED;
}

// For a jump to be noticed at either end, and for a message to tell of it.
static double word_s(const peer *other, const timebase *time)
{
    return NOTICING_MEASUREMENTS * at_least(time->unheard_s / 3.0, time->round_s) +
           2.0 * peer_delay_s(other, time) + other->box.spacing_s;
}

static void read_mail(peer *other, const peer_context *context)
{
    const timebase *time = context->time;
    const dpa_message *newest = &other->box.newest;
    if (dpa_dating_hear(&other->dates, time, newest, &other->estimate, &context->hints))
        dpa_path_restart(other->way);
    other->age_s = dating_age_s(&other->dates, time, newest->sample, &other->estimate);
    if (inbox_report(&other->box) && context->cancels_paths &&
        !dpa_dating_is_due(&other->dates, time, &context->hints))
        dpa_path_hear(other->way, inbox_report(&other->box), other->estimate.sample,
                      other->age_s / (1.0 + other->estimate.rate));
}

static void read_link(peer *other, const peer_context *context, const dpa_link *estimate,
                      bool has_messages, double elapsed_s)
{
    const timebase *time = context->time;
    const dpa_message_link *report = inbox_report(&other->box);
    const slip_news news = {.told_s = other->box.newest.slip_rad / DPA_TWO_PI * other->cycle_s,
                            .mirrored_s = report ? report->absorbed_s : other->slip.mirrored_s,
                            .cycle_s = other->cycle_s,
                            .word_s = word_s(other, time),
                            .elapsed_s = elapsed_s,
                            .listened_s = has_messages ? elapsed_s : 0.0,
                            .has_zero = peer_has_zero(other),
                            .is_cut_off = !is_heard(estimate, time)};
    other->estimate = *estimate;
    dpa_slip_mend(&other->slip, &news, &other->estimate);
    if (other->has_mail)
        read_mail(other, context);
    else
        other->age_s += elapsed_s;
    const line foretold = line_after(other->reading.clocks, elapsed_s);
    const path_reading last = other->reading;
    other->reading = dpa_path_step(other->way, &other->estimate);
    other->innovation = line_less(other->reading.clocks, foretold);
    const double explained =
        dpa_square(FOLLOWED_SIGMAS) * (last.noise.offset_variance + wander(last.noise, elapsed_s));
    // What a link has got wrong must go out of the mean with the weight that it came in with.
    const double resolved = last.noise.offset_variance - other->reading.noise.offset_variance;
    other->innovation_variance = at_least(
        at_least(other->reading.path_variance, last.path_variance + at_least(resolved, 0.0)),
        dpa_square(other->innovation.offset_s) - explained);
}

static peer_event presence(peer *other, const peer_context *context, bool has_messages,
                           double elapsed_s)
{
    const timebase *time = context->time;
    const bool has_pilot = is_heard(&other->estimate, time) &&
                           is_same_frame(other->box.newest.standing.frame, context->frame);
    other->barred_s =
        !has_pilot && peer_has_zero(other) ? word_s(other, time) : other->barred_s - elapsed_s;
    const bool is_steady = has_pilot && other->reading.is_steady && other->barred_s <= 0.0;
    other->has_lost_count |= !is_steady;
    if (!has_pilot)
        return PEER_NO_PILOT;
    if (!has_messages)
        return PEER_NO_MESSAGES;
    if (dpa_dating_is_due(&other->dates, time, &context->hints))
        return time->transfers_time && other->estimate.settled ? PEER_NO_TIME : PEER_UNSTEADY;
    return is_steady && !context->is_listening ? PEER_PRESENT : PEER_UNSTEADY;
}

static void remember(peer *other, const peer_context *context)
{
    const timebase *time = context->time;
    const double clear_variance =
        at_least(CLEAR_FACTOR * context->path_variance, variance_of_degrees(time, CLEAR_DEG));
    const path_reading *reading = &other->reading;
    const double variance = reading->noise.offset_variance + reading->path_variance;
    const double rate_variance =
        reading->noise.rate_variance + reading->path_variance / dpa_square(TYPICAL_PATH_S);
    other->memory[memory_slot(time, other->estimate.sample)] =
        (peer_memory){other->estimate.sample,
                      reading->clocks,
                      reading->is_steady && other->barred_s <= 0.0
                          ? (float)(variance / dpa_square(time->degree_s))
                          : NAN,
                      (float)at_most(rate_variance / dpa_square(time->hertz), 1e30),
                      (float)(reading->noise.offset_variance / dpa_square(time->degree_s)),
                      reading->path_variance <= clear_variance};
}

// Sets what the link's line missed over the last lead beside what its noise foretold. The two
// differ for an oscillator that q1 and q2 do not describe.
static void check_forecast(peer *other, const peer_context *context)
{
    const timebase *time = context->time;
    const int64_t rounds = context->lead_rounds, now = other->estimate.sample;
    const peer_memory *then = &other->memory[memory_slot(time, now - rounds * time->window)];
    if (other->estimate.silent_s > 0.0 ||
        now - other->checked_sample < CHECK_STRIDE_ROUNDS * time->window ||
        other->state < PEER_AGREEING || then->sample != now - rounds * time->window ||
        isnan(then->variance))
        return;
    other->checked_sample = now;
    const double lead_s = (double)rounds * time->round_s;
    const double miss_s =
        other->reading.clocks.offset_s - line_after(then->clocks, lead_s).offset_s;
    const double foretold = wander(other->reading.noise, lead_s) +
                            then->noise_variance * dpa_square(time->degree_s) +
                            other->reading.noise.offset_variance;
    const double per_lead = at_least((double)rounds / CHECK_STRIDE_ROUNDS, 1.0);
    if (other->forecast_error.count == 0.0)
        other->forecast_error = (average){CHECK_PRIOR_LEADS * per_lead, 1.0, 0.0};
    average_add(&other->forecast_error, at_most(dpa_square(miss_s) / foretold, 25.0),
                CHECK_MEMORY_LEADS * per_lead);
}

double dpa_peer_noise_factor(const peer *other)
{
    const double measured = other->forecast_error.count > 0.0 ? other->forecast_error.mean : 1.0;
    return dpa_clamp(1.0, CHECK_LEAST * measured, CHECK_MOST * measured);
}

// False if the link was not steady when the newest message was sent.
static bool sight(peer *other, const peer_context *context)
{
    const timebase *time = context->time;
    const dpa_message *newest = &other->box.newest;
    const double ago_s = other->age_s / (1.0 + other->reading.clocks.rate);
    const double rounds = dpa_clamp(rint(ago_s / time->round_s), 1.0, MEMORY_ROUNDS - 1);
    const int64_t sample = other->estimate.sample - (int64_t)rounds * time->window;
    const peer_memory *link = &other->memory[memory_slot(time, sample)];
    const own_moment *own = own_clock_at(context->own, time, sample);
    if (link->sample != sample || !own || isnan(link->variance))
        return false;
    const double later_s = rounds * time->round_s - ago_s;
    const line clocks = line_after(link->clocks, later_s), ours = line_after(own->clock, later_s);
    const double spread = at_most(context->spread_variance, context->largest_spread_variance) +
                          at_most(newest->standing.is_present ? newest->standing.spread_variance
                                                              : context->spread_variance,
                                  context->largest_spread_variance);
    other->seen = (sighting){
        .is_new = true,
        .is_clear = link->is_clear,
        .sample = sample,
        .ago_s = ago_s,
        .gap = {(clocks.offset_s - (peer_has_zero(other) ? other->zero_s : 0.0)) +
                    (newest->offset_s - ours.offset_s),
                clocks.rate + newest->rate * (1.0 + clocks.rate) - ours.rate},
        .circle_rate_gap = newest->standing.circle_rate * (1.0 + clocks.rate) - own->circle_rate,
        .mixed = line_after(own->mixed, later_s),
        .variance = link->variance * dpa_square(time->degree_s) + spread +
                    wander(other->reading.noise, fabs(later_s)),
        .rate_variance = 2.0 * link->rate_variance * dpa_square(time->hertz) +
                         other->reading.noise.q2_per_s * context->lag_s,
    };
    if (own->circle == 0 || own->circle != newest->standing.circle)
        other->seen.circle_rate_gap = other->seen.gap.rate;
    return true;
}

static double period_s(const peer *other)
{
    return peer_may_have_turned(other) ? other->half_turn_s
           : other->dates.is_two_way   ? 2.0 * other->half_turn_s
                                       : other->cycle_s;
}

double dpa_peer_counted_gap_s(const peer *other)
{
    const double gap_s = other->seen.gap.offset_s;
    return !peer_has_zero(other)   ? 0.0
           : other->has_lost_count ? remainder(gap_s, period_s(other))
                                   : gap_s;
}

bool dpa_peer_gap_fits(const peer *other, const timebase *time, double gap_s, double period_s)
{
    const double beyond_s = fabs(remainder(gap_s, period_s)) - AGREED_DEG * time->degree_s;
    const double sigmas = other->state >= PEER_FOLLOWED ? FOLLOWED_SIGMAS : AGREED_SIGMAS;
    return beyond_s <= 0.0 || (dpa_square(beyond_s) <= dpa_square(sigmas) * other->seen.variance &&
                               beyond_s < LARGEST_GAP_DEG * time->degree_s);
}

double dpa_peer_slipped_s(const peer *other, const timebase *time)
{
    const double gap_s = other->seen.gap.offset_s;
    const double turn_s = other->dates.is_two_way ? other->half_turn_s : other->cycle_s;
    return peer_has_zero(other) && dpa_peer_gap_fits(other, time, gap_s, turn_s)
               ? turn_s * rint(gap_s / turn_s)
               : 0.0;
}

void dpa_peer_recount(peer *other, double lost_s)
{
    dpa_peer_move_zero(other, lost_s);
    // Pilots' cycles differ in length, so those that were lost leave loops a little twisted.
    other->is_twisted |= lost_s != 0.0 || other->was_severed;
    other->was_severed = other->has_lost_count = false;
}

bool dpa_peer_rate_fits(const peer *other, const timebase *time, double rate_gap)
{
    const double margin_hz = peer_has_zero(other) ? READMITTED_RATE_HZ : AGREED_RATE_HZ;
    const double beyond = fabs(rate_gap) - margin_hz * time->hertz;
    const double sigmas = other->state >= PEER_FOLLOWED ? FOLLOWED_SIGMAS : AGREED_SIGMAS / 2.0;
    return beyond <= 0.0 || dpa_square(beyond) <= dpa_square(sigmas) * other->seen.rate_variance;
}

double dpa_peer_time_gap_s(const peer *other, const peer_context *context)
{
    const dpa_message *newest = &other->box.newest;
    return other->estimate.offset_s + other->dates.constant_s - other->time_zero_s +
           (newest->offset_s + newest->rate * other->age_s + newest->time_shift_s) -
           (context->own->now.clock.offset_s + context->own->time_shift_s);
}

static bool time_fits(const peer *other, const peer_context *context)
{
    return !context->has_time ||
           fabs(dpa_peer_time_gap_s(other, context)) <= AGREED_TIME_ROUNDS * context->time->round_s;
}

void dpa_peer_move_zero(peer *other, double by_s)
{
    other->zero_s += by_s;
    other->seen.gap.offset_s -= by_s;
}

void dpa_peer_zero(peer *other, const peer_context *context)
{
    if (!time_fits(other, context)) // a one-way link through radios of unknown delay
        other->time_zero_s += dpa_peer_time_gap_s(other, context);
    other->zeroings += !context->is_acquiring || other->zeroings == 0;
    other->zero_s = peer_has_zero(other) ? other->zero_s : 0.0;
    dpa_peer_move_zero(other, other->seen.gap.offset_s);
    other->excess_variance = other->refined = 0.0;
    other->was_severed = other->has_lost_count = false;
    dpa_dating_close(&other->dates);
}

static void judge(peer *other, const peer_context *context)
{
    const timebase *time = context->time;
    const double gap_s = dpa_peer_counted_gap_s(other);
    const bool agrees = dpa_peer_gap_fits(other, time, gap_s, INFINITY) &&
                        dpa_peer_rate_fits(other, time, other->seen.gap.rate) &&
                        time_fits(other, context);
    dpa_peer_tell(other, agrees ? PEER_AGREES : PEER_DISAGREES);
    other->messages_in_state++;
    if (other->state != PEER_FOLLOWED)
        return;
    if (other->is_twisted && other->seen.is_clear &&
        other->seen.variance <= variance_of_degrees(time, AGREED_DEG)) {
        other->is_twisted = false;
        other->refined = 0.0;
    }
    const double memory = 2.0 + GAP_MEMORY_ROUNDS * time->round_s / other->box.spacing_s;
    other->excess_variance +=
        (dpa_square(gap_s) - EXPLAINED_VARIANCES * other->seen.variance - other->excess_variance) /
        memory;
}

static bool has_waited(const peer *other, const peer_context *context)
{
    const double round_s = context->time->round_s;
    switch (other->state) {
    case PEER_HELD:
        return !context->may_hold || other->has_lost_count || other->in_state_s > LONGEST_HOLD_S;
    case PEER_AGREEING:
        if (peer_has_zero(other)) // with a message, so that its gap is closed at once
            return other->seen.is_new &&
                   other->in_state_s + context->time->interval_s >= VERDICT_ROUNDS * round_s;
        // A newcomer must not pull the array.
        return other->in_state_s >= context->agreement_s && other->seen.is_new &&
               other->messages_in_state >= AGREEMENT_MESSAGES &&
               (context->is_acquiring || other->box.newest.state != DPA_ACQUIRING);
    default:
        return other->in_state_s >= VERDICT_ROUNDS * round_s;
    }
}

void dpa_peer_step(peer *other, const peer_context *context, const dpa_link *estimate)
{
    const timebase *time = context->time;
    const double elapsed_s = context->elapsed_s;
    const double silence_s = dpa_inbox_silence_s(&other->box, time, estimate->sample);
    const bool has_messages = silence_s <= dpa_inbox_timeout_s(&other->box, time);
    other->last_state = other->state;
    other->in_state_s += elapsed_s;
    other->in_epoch_s += elapsed_s;
    other->has_messages = has_messages;
    other->seen.is_new = false;
    read_link(other, context, estimate, has_messages, elapsed_s);
    const peer_event event = presence(other, context, has_messages, elapsed_s);
    dpa_peer_tell(other, event);
    // Two parts can meet again in phase by chance, so it is the silence that marks a long split.
    other->was_severed |= peer_has_zero(other) && !has_messages &&
                          at_most(silence_s, estimate->silent_s) > DEGRADING_S;
    if (event == PEER_PRESENT && other->has_mail && sight(other, context))
        judge(other, context);
    if (has_waited(other, context))
        dpa_peer_tell(other, PEER_WAITED);
    if (other->state < PEER_FOLLOWED && context->is_acquiring) // No calibration rests on it yet.
        other->zero_s = NAN;
    if (other->state == PEER_FOLLOWED && other->last_state == PEER_FOLLOWED) {
        other->followed_upsets = estimate->upsets;
        other->followed_guesses = other->reading.guesses;
    }
    other->has_mail = false;
    check_forecast(other, context);
    remember(other, context);
}

bool dpa_peer_report(const peer *other, const timebase *time, dpa_message_link *report)
{
    if (!dpa_path_report(other->way, other->estimate.sample, report))
        return false;
    report->node = (uint16_t)other->node;
    report->absorbed_s = other->estimate.absorbed_s;
    report->one_way_s = dpa_dating_one_way_s(&other->dates, time, report->offset_s);
    return true;
}

dpa_link_status dpa_peer_status(const peer *other, const timebase *time)
{
    const inbox *box = &other->box;
    dpa_link_status status = {
        .node = other->node,
        .use = dpa_peer_use(other->state),
        .estimate = other->estimate,
        .gap_deg = peer_is_compared(other) && peer_has_zero(other)
                       ? other->seen.gap.offset_s / time->degree_s
                       : NAN,
        .path_deg = other->dates.is_two_way ? other->reading.path_s / time->degree_s : NAN,
        .delay_s = other->dates.delay_s,
        .message_age_s = box->accepted > 0 ? at_least(other->dates.age_s, 0.0) +
                                                 (box->spacing_s - time->round_s) / 2.0
                                           : 0.0,
        .messages = box->accepted,
        .missed = box->missed,
        .stale = box->stale,
        .invalid = box->invalid,
        .zeroings = other->zeroings,
    };
    status.estimate.offset_s = other->reading.clocks.offset_s;
    status.estimate.rate = other->reading.clocks.rate;
    return status;
}
