// SPDX-License-Identifier: GPL-3.0-or-later
// The nodes' own model of their error and their waits, on noise that is given and not learned.
#include <dpasync/outlook.h>

#include "agree/doubt.h"
#include "half/turns.h"
#include "listening/slots.h"
#include "timing.h"

#define SETTLING_STEPS 4000
#define SETTLING_FRAMES 16.0
// A node's estimate of its error varies, so from this share of max_error on it mutes at times.
#define STEADY_SHARE 0.55

// One oscillator's share of what a settled link filter knows, on average between measurements.
static clock_noise settled_noise(const dpa_array *array, const dpa_conditions *conditions)
{
    const double step_s = fmax(array->slot_period_s, dpa_array_round_s(array));
    const double snr = pow(10.0, conditions->snr_db / 10.0) * (double)dpa_array_window(array);
    const double variance = 1.0 / (2.0 * snr * dpa_square(DPA_TWO_PI * array->carrier_hz));
    const double q1_s = 2.0 * conditions->q1_s, walk = 2.0 * conditions->q2_per_s * step_s;
    const dpa_sym2 added = {(q1_s + walk * step_s / 3.0) * step_s, walk * step_s / 2.0, walk};
    dpa_gaussian link = {.cov = {variance, 0.0, variance / dpa_square(step_s)}};
    for (int step = 0; step < SETTLING_STEPS; step++)
        link = dpa_kalman_observe_x(dpa_kalman_predict(link, step_s, added), 0.0, variance);
    return (clock_noise){link.cov.xx / 2.0, link.cov.yy / 2.0, conditions->q1_s,
                         conditions->q2_per_s};
}

// To find the frame, and for a link to settle on one measurement in each.
static double framing_s(const dpa_array *array, const graph_shape *shape)
{
    if (array->duplex != DPA_DUPLEX_HALF)
        return 0.0;
    const turns own = dpa_turns_of(array, 0);
    const double bursts = 1.5 * (double)shape->radius * (double)dpa_turns_burst_frames(&own);
    return (bursts + SETTLING_FRAMES) * array->slot_period_s;
}

static double lock_time_s(const dpa_array *array, const graph_shape *shape, double delay_s,
                          double spacing_s)
{
    const timebase time = timebase_of(array);
    const double exchange_s = exchange_time_s(delay_s, spacing_s, time.round_s);
    // The first message that can be compared was sent after its link had settled.
    const double sent_s =
        fmax(SETTLE_ROUNDS * time.round_s, LISTEN_ROUNDS * time.round_s - delay_s);
    const double first_s = ceil(sent_s / time.interval_s - 1e-6) * time.interval_s + delay_s;
    const double spread_hz = fmax(array->tolerance * array->carrier_hz, 10.0 * AGREED_RATE_HZ);
    // With several exchanges on their way at once, each takes only part of its step.
    const double pace = exchange_s > spacing_s ? 1.0 - spacing_s / exchange_s : 0.0;
    const double shrinkage = dpa_clamp(fmax(shape->lambda2, 0.3 * pace), 1e-4, 1.0 - 1e-9);
    const double mixing = (0.85 + 0.35 * pace) * log(AGREED_RATE_HZ / spread_hz) / log(shrinkage);
    const double agreement_s =
        fmax(AGREEMENT_MIXINGS * mixing_time_s(shape->lambda2, delay_s, exchange_s),
             fmax(AGREEMENT_ROUNDS * time.round_s, spacing_s));
    const double spreading_s = shape->is_thin ? (double)shape->radius * delay_s + spacing_s
                                              : mixing * exchange_s + agreement_s;
    // Time transfer takes about six bursts, and a message each way.
    const double bursts_s = 6.0 * (double)dpa_slots_of(array).burst_slots * array->slot_period_s;
    const double timed_s =
        framing_s(array, shape) + (array->time_transfer ? bursts_s + 2.0 * exchange_s : 0.0);
    // Links that are not yet zeroed when the clocks may have parted must wait to be dated.
    const double parted_s = SMALLEST_ERROR_ROUNDS * time.round_s / (2.0 * array->tolerance);
    const double dated_s = (DATING_MESSAGES + 1.0) * spacing_s + 2.0 * delay_s;
    const double zeroed_s = timed_s + first_s + spreading_s;
    return (!array->time_transfer && zeroed_s > parted_s ? fmax(zeroed_s, dated_s) : zeroed_s) +
           fmax(REFINE_ROUNDS * time.round_s, exchange_s);
}

double dpa_array_lock_time_s(const dpa_array *array, double message_age_s)
{
    graph *links = dpa_graph_create(array, NULL);
    if (!links)
        return NAN;
    const graph_shape shape = dpa_graph_shape(links);
    dpa_graph_destroy(links);
    return lock_time_s(array, &shape, message_age_s, timebase_of(array).interval_s);
}

double dpa_array_floor_deg(const dpa_array *array, double q1_s, double q2_per_s, double ahead_s)
{
    const double variance_s2 = q1_s * ahead_s + q2_per_s * pow(ahead_s, 3.0) / 3.0;
    return 360.0 * array->carrier_hz * sqrt(variance_s2 * (1.0 - 1.0 / (double)array->node_count));
}

static bool check_conditions(const dpa_conditions *conditions, dpa_error *error)
{
    return dpa_check_range(error, "q1 (s)", conditions->q1_s, 0.0, 1.0) &&
           dpa_check_range(error, "q2 (1/s)", conditions->q2_per_s, 0.0, 1.0) &&
           dpa_check_range(error, "SNR (dB)", conditions->snr_db, -200.0, 200.0) &&
           dpa_check_range(error, "message delay (s)", conditions->message_delay_s, 0.0, 10.0) &&
           dpa_check_range(error, "message loss", conditions->message_loss, 0.0, 1.0);
}

bool dpa_array_outlook(const dpa_array *array, const dpa_conditions *conditions,
                       dpa_outlook *outlook, dpa_error *error)
{
    if (!dpa_array_check(array, error) || !check_conditions(conditions, error))
        return false;
    graph *links = dpa_graph_create(array, error);
    if (!links)
        return false;
    const timebase time = timebase_of(array);
    const graph_shape shape = dpa_graph_shape(links);
    const double delay_s = fmax(conditions->message_delay_s, time.round_s);
    const double spacing_s = time.interval_s / fmax(1.0 - conditions->message_loss, 1e-3);
    const double age_s = delay_s + (spacing_s - time.round_s) / 2.0;
    // Between listening slots nothing is measured, which is as good as a longer lead.
    const double lead_s = array->lead_s + fmax(array->slot_period_s, time.round_s) / 2.0;
    *outlook = (dpa_outlook){
        .lock_time_s = lock_time_s(array, &shape, delay_s, spacing_s),
        .depth = shape.depth,
        .depth_floor_deg = dpa_array_floor_deg(array, conditions->q1_s, conditions->q2_per_s,
                                               array->lead_s + (double)shape.depth * age_s),
        .keeper = shape.centre,
        .is_thin = shape.is_thin,
    };
    doubt node = {.noise = settled_noise(array, conditions), .lead_s = lead_s};
    const double hop_s =
        shape.is_thin ? delay_s : exchange_time_s(delay_s, spacing_s, time.round_s);
    double total = 0.0;
    for (size_t index = 0; index < array->node_count; index++) {
        node.lag = dpa_graph_lag(links, index);
        node.variance = dpa_lag_variance(&node.lag, node.noise, lead_s, age_s, spacing_s, hop_s);
        total += node.variance / (double)array->node_count;
        if (index > 0 && sqrt(node.variance) / time.degree_s <= outlook->worst_error_deg)
            continue;
        outlook->worst_error_deg = sqrt(node.variance) / time.degree_s;
        outlook->worst_node = index;
        outlook->limit = dpa_doubt_cause(&node);
    }
    outlook->error_deg = sqrt(total) / time.degree_s;
    const double share = CAUTION * outlook->worst_error_deg / array->max_error_deg;
    outlook->prospect = share > HYSTERESIS     ? DPA_CANNOT_LOCK
                        : share > STEADY_SHARE ? DPA_MAY_MUTE
                                               : DPA_WILL_LOCK;
    dpa_graph_destroy(links);
    return true;
}
