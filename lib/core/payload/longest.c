// SPDX-License-Identifier: GPL-3.0-or-later
// Nothing is measured during a packet, which is as good as a longer lead.
#include <dpasync/outlook.h>
#include <dpasync/payload/packets.h>

#include "../timing.h"

// Of the limit, at the worst instant. The rest is for the spread of a node's own estimate.
#define USABLE_SHARE 0.6
// A round must be nearer to one slot than to the next, whichever way a node counts rounds.
#define LEAST_GAP_ROUNDS 4.0
#define HALVINGS 10

static double error_deg(dpa_array array, const dpa_conditions *conditions, double unheard_s)
{
    array.lead_s += unheard_s;
    dpa_outlook outlook;
    return dpa_array_outlook(&array, conditions, &outlook, NULL) ? outlook.worst_error_deg : NAN;
}

// While another node joins, a node's own burst may fill the slot that is kept.
static bool is_within_limit(const dpa_array *array, const dpa_conditions *conditions,
                            double packet_s)
{
    const double unheard_s = packet_s + array->slot_period_s;
    return error_deg(*array, conditions, unheard_s) <= USABLE_SHARE * array->max_error_deg &&
           (!array->time_transfer ||
            error_deg(*array, conditions, 2.0 * unheard_s) <= array->max_error_deg);
}

double dpa_array_longest_packet_s(const dpa_array *array, const dpa_conditions *conditions)
{
    if (array->slot_period_s == 0.0)
        return DPA_LONGEST_PACKET_S;
    const dpa_timetable table = dpa_timetable_of(array);
    if (table.keeps_every_slot)
        return fmax((double)(table.period - table.length - 2 * table.guard), 0.0) /
               array->sample_rate_hz;
    if (array->slot_period_s - array->slot_length_s <
        (LEAST_GAP_ROUNDS - 1e-6) * dpa_array_round_s(array))
        return 0.0;
    // The gap that it leaves is up to two periods longer.
    const double most_s =
        fmin(BRIDGED_ROUNDS * dpa_array_round_s(array) - 2.0 * array->slot_period_s,
             DPA_LONGEST_PACKET_S);
    if (is_within_limit(array, conditions, most_s))
        return most_s;
    double longest_s = 0.0;
    for (int halving = 1; halving <= HALVINGS; halving++) {
        const double tried_s = longest_s + ldexp(most_s, -halving);
        longest_s = is_within_limit(array, conditions, tried_s) ? tried_s : longest_s;
    }
    return longest_s;
}
