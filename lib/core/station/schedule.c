// SPDX-License-Identifier: GPL-3.0-or-later
#include "schedule.h"

#include "own_pilot.h"
#include "util/instants.h"

// An N2xx that dropped a burst's end as late takes 10 ms to zero its oscillator.
#define FIRST_PAUSE_S 0.012
// A longer one would drain a radio little sooner, and keep the node off air for longer.
#define LONGEST_PAUSE_S 0.048
// For the radio's filters, between a burst's start and its pilot being heard.
#define LOOP_DELAY_S 0.0025
// Once a burst has been on air for this long, any report against it would have come.
#define PROVING_S 0.25
// A smaller jump of the own pilot may be the room's doing.
#define LEAST_SLIP_RAD (18.0 * DPA_RAD_PER_DEG)
// Of its last level. A transmitter that has stalled leaves far less.
#define DROWNED_LEVEL 0.25

static int64_t samples_in(const schedule *plan, double seconds)
{
    return llrint(seconds * plan->sample_rate_hz);
}

schedule dpa_schedule_of(const dpa_array *array)
{
    return (schedule){
        .sample_rate_hz = array->sample_rate_hz,
        .window = (int64_t)dpa_array_window(array),
        .lead = dpa_array_lead_samples(array),
        .unheard_limit = llrint(shortest_stall_s(array) * array->sample_rate_hz),
    };
}

// Reports come late. One from before the burst's start is about an earlier burst, but a radio that
// was still discarding that one at the start is late for this one too.
void dpa_schedule_report(schedule *plan, const int64_t *sample)
{
    if (!plan->has_started || (sample && *sample < plan->start))
        return;
    plan->is_broken = true;
    if (!sample)
        plan->pause = 0; // a lost packet, which leaves nothing to drain
}

bool dpa_schedule_is_drowned(schedule *plan, const dpa_tone *own_pilot)
{
    if (own_pilot->present)
        plan->own_amplitude = own_pilot->amplitude;
    const bool is_drowned = !own_pilot->present && plan->has_strong_pilot &&
                            own_pilot->amplitude > DROWNED_LEVEL * plan->own_amplitude;
    if (is_drowned)
        plan->heard_at = own_pilot->sample + plan->window;
    return is_drowned;
}

void dpa_schedule_hear(schedule *plan, const dpa_link *own_pilot)
{
    const int64_t now = own_pilot->sample;
    if (own_pilot->is_covered) { // That time does not count.
        plan->heard_at += plan->window;
        plan->deaf_until += plan->deaf_until < now ? plan->window : 0;
    }
    if (own_pilot->silent_s == 0.0)
        plan->has_strong_pilot = own_pilot->snr >= STRONG_SNR;
    // One that has jumped is on air, though the filter does not take it yet.
    if (own_pilot->silent_s == 0.0 || own_pilot->snr >= STRONG_SNR)
        plan->heard_at = now;
    plan->is_broken |= plan->has_strong_pilot &&
                       now - later_of(plan->heard_at, plan->deaf_until) > plan->unheard_limit &&
                       now - plan->heard_at < samples_in(plan, LONGEST_STALL_S);
    // A lost packet moves the rest of an RFNoC burst. That turns pilot and payload by different
    // angles, so no correction mends it, and the radio's report may be 0.1 s away.
    plan->is_broken |= fabs(dpa_wrap(own_pilot->slip_rad - plan->slip_rad)) > LEAST_SLIP_RAD &&
                       now > plan->deaf_until + SLIP_ROUNDS * plan->window;
    plan->slip_rad = own_pilot->slip_rad;
}

void dpa_schedule_note_gap(schedule *plan, int64_t end)
{
    plan->deaf_until = later_of(plan->deaf_until, end);
}

static void start_anew(schedule *plan, int64_t first)
{
    if (!plan->is_troubled)
        plan->troubled_since = first;
    plan->is_troubled = true;
    plan->is_broken = false;
    plan->pause =
        (int64_t)dpa_clamp(2.0 * (double)plan->pause, (double)samples_in(plan, FIRST_PAUSE_S),
                           (double)samples_in(plan, LONGEST_PAUSE_S));
    plan->closing = plan->end;
    plan->start = first + (plan->pause / plan->window + 2) * plan->window;
    plan->end = plan->start + plan->window;
    dpa_schedule_note_gap(plan, plan->end + samples_in(plan, LOOP_DELAY_S));
    plan->due = SEND_CLOSING;
}

bool dpa_schedule_round(schedule *plan, int64_t first)
{
    if (!plan->has_started) {
        plan->has_started = true;
        plan->start = first;
        plan->due = SEND_FIRST_ROUND;
    } else if (first < plan->end) {
        plan->due = SEND_NOTHING;
        return false;
    } else if (first > plan->end || plan->is_broken) {
        start_anew(plan, first);
        return false;
    } else {
        plan->due = SEND_ROUND;
    }
    plan->end = first + plan->window;
    if (first - plan->start > plan->lead + samples_in(plan, PROVING_S)) {
        plan->is_troubled = false;
        plan->pause = 0;
    }
    return true;
}

dpa_output dpa_schedule_next(schedule *plan)
{
    const schedule_due due = plan->due;
    plan->due = due == SEND_CLOSING ? SEND_OPENING : SEND_NOTHING;
    const int64_t first = due == SEND_CLOSING ? plan->closing : plan->end - plan->window;
    return (dpa_output){
        .first = first,
        .on_air = {first, (size_t)plan->window},
        .starts_burst = due == SEND_FIRST_ROUND || due == SEND_OPENING,
        .ends_burst = due == SEND_CLOSING,
        .is_silence = due == SEND_CLOSING || due == SEND_OPENING,
    };
}

bool dpa_schedule_has_failed(const schedule *plan)
{
    return plan->is_troubled &&
           plan->start - plan->troubled_since > samples_in(plan, DPA_STATION_PATIENCE_S);
}
