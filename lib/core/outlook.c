// SPDX-License-Identifier: GPL-3.0-or-later
// What to expect of an array, from its file alone.
#include <dpasync/array.h>

#include "listening/slots.h"
#include "timing.h"

double dpa_array_lock_time_s(const dpa_array *array, double message_age_s)
{
    const double round_s = dpa_array_round_s(array);
    const double exchange_s = fmax(round_s, message_age_s + array->message_interval_s / 2.0);
    const double spread_hz = fmax(array->tolerance * array->carrier_hz, 10.0 * AGREED_RATE_HZ);
    const double lambda2 = dpa_clamp(dpa_array_lambda2(array), 0.1, 1.0 - 1e-9);
    const double exchanges = log(AGREED_RATE_HZ / spread_hz) / log(lambda2);
    // Time transfer takes about six bursts, and a message each way.
    const double bursts_s = 6.0 * (double)dpa_slots_of(array).burst_slots * array->slot_period_s;
    return (array->time_transfer ? bursts_s + 2.0 * exchange_s : 0.0) +
           (LISTEN_ROUNDS + AGREEMENT_ROUNDS + REFINE_ROUNDS) * round_s +
           (exchanges + AGREEMENT_EXCHANGES + REFINE_EXCHANGES) * exchange_s;
}

double dpa_array_floor_deg(const dpa_array *array, double q1_s, double q2_per_s, double ahead_s)
{
    const double variance_s2 = q1_s * ahead_s + q2_per_s * pow(ahead_s, 3.0) / 3.0;
    return 360.0 * array->carrier_hz * sqrt(variance_s2 * (1.0 - 1.0 / (double)array->node_count));
}
