// SPDX-License-Identifier: GPL-3.0-or-later
// Without time transfer, a link starts by taking its two clocks to agree. For a node that joins
// after an hour that is wrong by milliseconds. So its messages are taken to be as old as the
// array's others, unless the link's own round trip says otherwise.
#include "dating.h"

#include "../timing.h"

#define AGE_MEMORY_MESSAGES 64
// A neighbour that has not reported back by then does not hear us, whatever the array file says.
#define REPORT_PATIENCE_S 0.25
#define BURST_PATIENCE_S 3.0

void dpa_dating_init(dating *dates, bool is_two_way, double flight_s)
{
    *dates = (dating){.is_two_way = is_two_way, .flight_s = flight_s, .delay_s = NAN};
}

void dpa_dating_restart(dating *dates, const dpa_link *estimate)
{
    dpa_dating_init(dates, dates->is_two_way, dates->flight_s);
    dates->constant_s = -estimate->offset_s;
}

void dpa_dating_close(dating *dates)
{
    dates->stage = DATING_DONE;
}

bool dpa_dating_is_due(const dating *dates, const timebase *time, const dating_hints *hints)
{
    return dates->stage != DATING_DONE &&
           (time->transfers_time ||
            hints->possible_drift_s > SMALLEST_ERROR_ROUNDS * time->round_s);
}

double dpa_dating_one_way_s(const dating *dates, const timebase *time, double offset_s)
{
    if (time->transfers_time)
        return dates->stage == DATING_OPEN ? NAN : offset_s + dates->burst_constant_s;
    return dates->messages < DATING_MESSAGES ? NAN : offset_s + dates->constant_s - dates->age_s;
}

static double their_one_way_s(const dpa_message *message)
{
    return message->link_count > 0 ? message->links[0].one_way_s : NAN;
}

static void set_delay(dating *dates, double delay_s, dating_stage stage)
{
    dates->constant_s = dates->burst_constant_s + delay_s;
    dates->delay_s = stage == DATING_DONE ? delay_s : NAN;
    dates->stage = stage;
    dates->messages = 0;
}

// The other end has the same figure with the offset's sign reversed, so the two give the delay. A
// one-way link takes it from the nodes' positions.
static void date_by_bursts(dating *dates, const timebase *time, const dpa_message *message,
                           const dpa_link *estimate)
{
    dpa_bursts_add_departure(&dates->bursts, message->burst_sample);
    if (dates->stage == DATING_OPEN) {
        dates->burst_constant_s = dpa_bursts_match(&dates->bursts, time->sample_s);
        if (isnan(dates->burst_constant_s))
            return;
        dates->one_way_sample = estimate->sample;
        set_delay(dates, dates->flight_s, dates->is_two_way ? DATING_ONE_WAY : DATING_DONE);
    } else if (!isnan(their_one_way_s(message))) {
        const double ago_s = dating_age_s(dates, time, message->sample, estimate) +
                             message->links[0].age_rounds * time->round_s;
        const double ours_s = estimate->offset_s - estimate->rate * ago_s + dates->burst_constant_s;
        set_delay(dates, -(ours_s + their_one_way_s(message)) / 2.0, DATING_DONE);
    } else if (seconds_between(time, dates->one_way_sample, estimate->sample) > BURST_PATIENCE_S) {
        set_delay(dates, dates->flight_s, DATING_DONE);
    }
}

static double expected_age_s(const dating *dates, const timebase *time, double round_trip_s,
                             double usual_s)
{
    if (isnan(round_trip_s)) // With neither, all that is known is that no message is early.
        return isnan(usual_s) ? fmax(dates->age_s, 0.0) : usual_s;
    // Where they agree the usual age is the better, being a mean over several nodes' rounds.
    const bool agree = fabs(usual_s - round_trip_s / 2.0) <= SMALLEST_ERROR_ROUNDS * time->round_s;
    return agree ? usual_s : round_trip_s / 2.0;
}

static void date_by_ages(dating *dates, const timebase *time, const dpa_message *message,
                         const dpa_link *estimate, const dating_hints *hints)
{
    // The wait for the filter is a chance to average more, but in a fading room it may be long.
    if (dates->messages < (estimate->settled ? DATING_MESSAGES : AGE_MEMORY_MESSAGES))
        return;
    if (dates->stage == DATING_OPEN)
        dates->one_way_sample = estimate->sample;
    dates->stage = DATING_ONE_WAY;
    // The clocks' difference cancels in the sum.
    const double round_trip_s =
        -(dpa_dating_one_way_s(dates, time, estimate->offset_s) + their_one_way_s(message));
    if (dates->is_two_way && isnan(round_trip_s) &&
        seconds_between(time, dates->one_way_sample, estimate->sample) <
            REPORT_PATIENCE_S + 2.0 * time->interval_s)
        return;
    const double error_s =
        dpa_clamp(expected_age_s(dates, time, round_trip_s, hints->usual_age_s) - dates->age_s,
                  -hints->possible_drift_s, hints->possible_drift_s);
    if (fabs(error_s) > SMALLEST_ERROR_ROUNDS * time->round_s) {
        dates->constant_s += error_s;
        dates->age_s += error_s;
    }
    dates->stage = DATING_DONE;
}

bool dpa_dating_hear(dating *dates, const timebase *time, const dpa_message *message,
                     const dpa_link *estimate, const dating_hints *hints)
{
    const double before_s = dates->constant_s;
    const double first_age_s = dating_age_s(dates, time, message->sample, estimate);
    if (fabs(first_age_s) > LONGEST_AGE_S && dates->stage != DATING_DONE && !time->transfers_time)
        dates->constant_s += time->round_s - first_age_s;
    const bool is_due = dpa_dating_is_due(dates, time, hints);
    if (is_due && time->transfers_time)
        date_by_bursts(dates, time, message, estimate);
    if (estimate->silent_s < INFINITY) {
        dates->messages += dates->messages < AGE_MEMORY_MESSAGES;
        dates->age_s +=
            (dating_age_s(dates, time, message->sample, estimate) - dates->age_s) / dates->messages;
    }
    if (is_due && !time->transfers_time)
        date_by_ages(dates, time, message, estimate, hints);
    return dates->constant_s != before_s;
}
