// SPDX-License-Identifier: GPL-3.0-or-later
// Without time transfer, a link starts by taking its two clocks to agree. For a node that joins
// after an hour that is wrong by milliseconds, and misdates every message. So such a link is dated
// by its first messages. They are taken to be as old as the array's others, unless the link's own
// round trip says otherwise.
#include "state.h"

#define DATING_MESSAGES 16
#define AGE_MEMORY_MESSAGES 64
// A message's age depends on where in a round it comes, so smaller errors cannot be seen.
#define SMALLEST_ERROR_ROUNDS 1.0
// A neighbour that has not reported back by then does not hear us, whatever the array file says.
#define REPORT_PATIENCE_S 0.25

double dpa_uptime_s(const dpa_consensus *consensus)
{
    const double samples = (double)(consensus->clock.sample - consensus->first_sample);
    return samples > 0.0 ? samples * consensus->sample_s : 0.0;
}

void dpa_dating_step(dpa_consensus *consensus)
{
    double ages_s = 0.0, count = 0.0, uptime_s = dpa_uptime_s(consensus);
    FOR_NEIGHBOURS (link, consensus) {
        ages_s += is_active(link) ? link->dating.age_s : 0.0;
        count += is_active(link);
        uptime_s = link->dating.uptime_s > uptime_s ? link->dating.uptime_s : uptime_s;
    }
    consensus->possible_drift_s = 2.0 * consensus->tolerance * uptime_s;
    if (count > 0.0) // Zero is kept for an age that is not known.
        consensus->usual_age_s = dpa_clamp(ages_s / count, consensus->sample_s, LONGEST_AGE_S);
}

bool dpa_dating_is_due(const dpa_consensus *consensus, const neighbour *link)
{
    return !link->dating.is_done && !link->is_zeroed && !transfers_time(consensus) &&
           consensus->possible_drift_s > SMALLEST_ERROR_ROUNDS * consensus->round_s;
}

double dpa_dating_one_way_s(const neighbour *link, double offset_s)
{
    if (link->dating.messages < DATING_MESSAGES)
        return NAN;
    return offset_s + link->clock_constant_s - link->dating.age_s;
}

// Of the messages on links in use, here or else at the neighbours. NaN if there are none.
static double usual_age_s(dpa_consensus *consensus)
{
    if (consensus->usual_age_s > 0.0)
        return consensus->usual_age_s;
    double ages_s = 0.0, count = 0.0;
    FOR_NEIGHBOURS (other, consensus) {
        ages_s += other->dating.their_usual_age_s;
        count += other->dating.their_usual_age_s > 0.0;
    }
    return count > 0.0 ? ages_s / count : NAN;
}

static double expected_age_s(dpa_consensus *consensus, const neighbour *link)
{
    const double usual_s = usual_age_s(consensus);
    if (!has_reported_back(link)) // With neither, all that is known is that no message is early.
        return isnan(usual_s) ? fmax(link->dating.age_s, 0.0) : usual_s;
    // The clocks' difference cancels in the sum, which leaves the round trip.
    const double half_trip_s =
        -(dpa_dating_one_way_s(link, link->status.estimate.offset_s) + link->report.one_way_s) /
        2.0;
    // Where they agree the usual age is the better, being a mean over several nodes' rounds.
    return fabs(usual_s - half_trip_s) <= SMALLEST_ERROR_ROUNDS * consensus->round_s ? usual_s
                                                                                     : half_trip_s;
}

static void redate(dpa_consensus *consensus, neighbour *link)
{
    const double error_s = dpa_clamp(expected_age_s(consensus, link) - link->dating.age_s,
                                     -consensus->possible_drift_s, consensus->possible_drift_s);
    if (!(fabs(error_s) > SMALLEST_ERROR_ROUNDS * consensus->round_s))
        return;
    link->clock_constant_s += error_s;
    link->dating.age_s += error_s;
    link->age_s += error_s;
    link->is_dated = false;
    if (link->path)
        dpa_path_restart(link->path);
}

void dpa_dating_hear(dpa_consensus *consensus, neighbour *link)
{
    link_dating *dating = &link->dating;
    if (!link->status.estimate.settled)
        return;
    dating->messages += dating->messages < AGE_MEMORY_MESSAGES;
    dating->age_s += (link->age_s - dating->age_s) / dating->messages;
    if (dating->messages <= DATING_MESSAGES)
        dating->waiting_since_s = dpa_uptime_s(consensus);
    if (!dpa_dating_is_due(consensus, link) || dating->messages < DATING_MESSAGES)
        return;
    const double waited_s = dpa_uptime_s(consensus) - dating->waiting_since_s;
    if (link->path && !has_reported_back(link) && waited_s < REPORT_PATIENCE_S)
        return;
    redate(consensus, link);
    dating->is_done = true;
}

// Clocks that started together agree in time if each had had its present rate all along. A node
// that waited long for the others takes the time that the youngest of them gets that way.
double dpa_dating_first_time_shift_s(dpa_consensus *consensus)
{
    const double uptime_s = dpa_uptime_s(consensus);
    double ahead_s = consensus->clock.rate * uptime_s;
    double youngest_s =
        uptime_s - SMALLEST_ERROR_ROUNDS * consensus->round_s / consensus->tolerance;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_active(link) || !(link->dating.uptime_s < youngest_s))
            continue;
        youngest_s = link->dating.uptime_s;
        ahead_s =
            link->status.estimate.offset_s + link->clock_constant_s + link->clock.rate * youngest_s;
    }
    return ahead_s - consensus->clock.offset_s;
}
