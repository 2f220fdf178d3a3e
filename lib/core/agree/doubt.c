// SPDX-License-Identifier: GPL-3.0-or-later
#include "doubt.h"

#include "../extremes.h"
#include "../timing.h"

// What the pairs leave in passes for the clocks, and grows by this much over the lead.
#define EXTRAPOLATED 0.5
#define USUAL_MEMORY_S 0.5
// Just after a message the error is least, but it has not had time to fall: the estimate goes this
// share of a spacing below the mean age.
#define LEAST_AGE_SPACINGS 0.125

// What the peers in use say, in one round.
typedef struct {
    clock_noise noise; // the sum of the links', each times its quietness
    double quietness;
    bool is_followed; // any of them, and not just held
    double members;   // in the mean, the node included
    double age_s, present_age_s, spacing_s, freshest_s, covered_s;
    double path_variance, shared_variance, upstream_variance, upstream_spread, excess_variance,
        rate_gap;
} evidence;

// Quiet links count most, since a noisy one may be the neighbour's doing.
static void add_noise(evidence *seen, const peer *other, double lead_s)
{
    const clock_noise link = other->reading.noise;
    const double factor = dpa_peer_noise_factor(other);
    const double quietness = 1.0 / (link.offset_variance + factor * wander(link, lead_s) + 1e-60);
    seen->quietness += quietness;
    seen->noise.offset_variance += quietness * link.offset_variance;
    seen->noise.rate_variance += quietness * factor * link.rate_variance;
    seen->noise.q1_s += quietness * factor * link.q1_s;
    seen->noise.q2_per_s += quietness * factor * link.q2_per_s;
}

static evidence gather(const peer *peers, const mix_part *parts, size_t count, const timebase *time,
                       double lead_s, double own_weight)
{
    evidence seen = {
        .members = 1.0, .freshest_s = INFINITY, .covered_s = INFINITY, .excess_variance = INFINITY};
    double total = 0.0;
    for (size_t i = 0; i < count; i++) {
        const peer *other = &peers[i];
        if (other->state != PEER_FOLLOWED && other->state != PEER_HELD)
            continue;
        if (parts[i].weight > 0.0 || own_weight > 0.0) // A follower's error is its upstream links'.
            add_noise(&seen, other, lead_s);
        seen.is_followed |= other->state == PEER_FOLLOWED;
        // Just after a message, it has aged less than it does on average.
        const double delay_s = peer_delay_s(other, time), spacing_s = other->box.spacing_s;
        const double age_s =
            at_least(other->age_s - spacing_s / 2.0, delay_s + (spacing_s - time->round_s) / 2.0);
        seen.covered_s = at_most(other->estimate.covered_s, seen.covered_s);
        seen.freshest_s = at_most(age_s, seen.freshest_s);
        const double weight = parts[i].weight;
        if (weight == 0.0)
            continue;
        seen.members++;
        total += weight;
        seen.age_s += weight * age_s;
        seen.present_age_s +=
            weight * at_least(other->age_s, age_s - LEAST_AGE_SPACINGS * spacing_s);
        seen.spacing_s += weight * spacing_s;
        const path_reading *reading = &other->reading;
        seen.path_variance += dpa_square(weight) *
                              (reading->path_variance +
                               EXTRAPOLATED * (reading->path_variance - reading->shared_variance));
        seen.shared_variance += dpa_square(weight) * other->reading.shared_variance;
        seen.upstream_variance += weight * other->box.newest.standing.path_variance;
        seen.upstream_spread += weight * other->box.newest.standing.spread_variance;
        seen.excess_variance = at_most(other->excess_variance, seen.excess_variance);
        seen.rate_gap = at_least(fabs(other->seen.circle_rate_gap), seen.rate_gap);
    }
    seen.age_s = total > 0.0 ? seen.age_s / total : seen.freshest_s;
    seen.present_age_s = total > 0.0 ? seen.present_age_s / total : seen.age_s;
    seen.spacing_s = total > 0.0 ? seen.spacing_s / total : time->interval_s;
    seen.excess_variance = total > 0.0 ? at_least(seen.excess_variance, 0.0) : 0.0;
    return seen;
}

// When a node drops out, the mean of the oscillators that remain is somewhere else, and the anchor
// takes the rest of the array there. It gathers pace as it goes, so half its limit is typical.
static double left_behind_s(const doubt *own, const doubt_inputs *inputs)
{
    const double mean_shift = fabs(inputs->rate) / (double)(own->node_count - 1);
    const double slew_per_s =
        at_most(inputs->mix->anchor.gain * mean_shift / inputs->round->exchange_s,
                inputs->round->slew_limit_per_s) /
        2.0;
    return slew_per_s * dpa_square(own->coasted_s) / 2.0;
}

static double closable(double variance, const doubt_inputs *inputs)
{
    const double most = variance_of_degrees(inputs->round->time, LARGEST_GAP_DEG);
    return inputs->round->is_converging ? 0.0 : at_most(variance, most); // It has no zeros yet.
}

static void coast(doubt *own, const doubt_inputs *inputs)
{
    own->coasted_s += inputs->round->elapsed_s;
    const double held =
        own->noise.offset_variance + own->path_variance + dpa_square(left_behind_s(own, inputs));
    const double lag_s = own->is_thin ? (double)own->lag.hops * inputs->hop_s : 0.0;
    const bool is_arrays_clock = own->is_thin && inputs->news->hops == 0;
    own->spread_variance = is_arrays_clock ? own->noise.offset_variance
                                           : held + wander(own->noise, own->coasted_s + lag_s);
    own->drifted_variance = closable(own->spread_variance, inputs);
    own->ageing_variance = 0.0;
    own->variance =
        dpa_square(CAUTION) * (held + wander(own->noise, own->coasted_s + lag_s + own->lead_s));
}

// What the wait for messages adds, that far ahead.
static double lag_variance(const doubt *own, const evidence *seen, const doubt_inputs *inputs,
                           double ahead_s, double age_s)
{
    const double exchange_s = inputs->hop_s, now = wander(own->noise, ahead_s);
    if (inputs->mix->is_closed)
        return own->lag.unmixed * (own->noise.offset_variance + now) +
               dpa_square(seen->rate_gap * age_s / seen->members);
    double variance =
        dpa_lag_variance(&own->lag, own->noise, ahead_s, age_s, seen->spacing_s, exchange_s);
    if (own->is_thin) { // the beat may have to come a longer way than the file gives
        const double usual_s = (double)own->lag.hops * exchange_s + seen->spacing_s;
        const double age_now_s = at_least(inputs->news->age_s, usual_s);
        return variance + wander(own->noise, ahead_s + age_now_s) -
               wander(own->noise, ahead_s + usual_s);
    }
    // Faults may have left fewer links, or less even ones, than the file gives.
    const double unmixed = inputs->mix->unevenness + 1.0 / seen->members -
                           1.0 / (double)own->node_count + 0.5 / dpa_square(seen->members);
    return variance + at_least(unmixed - own->lag.moments[0], 0.0) *
                          (wander(own->noise, ahead_s + age_s) - now);
}

void dpa_doubt_forget_drift(doubt *own)
{
    own->drifted_variance = own->spread_variance = 0.0;
}

bool dpa_doubt_allows(const doubt *own, bool is_sending)
{
    return own->is_known && (is_sending ? own->variance <= own->limit_variance
                                        : at_least(own->variance, own->usual.mean) <=
                                              dpa_square(HYSTERESIS) * own->limit_variance);
}

dpa_reason dpa_doubt_cause(const doubt *own)
{
    const double at_once =
        own->lag.unmixed * (own->noise.offset_variance + wander(own->noise, own->lead_s));
    if (own->path_variance > own->variance / 2.0)
        return DPA_REASON_PATHS;
    if (at_once < own->variance / 2.0)
        return DPA_REASON_OLD_MESSAGES;
    return own->noise.offset_variance > at_once / 2.0 ? DPA_REASON_WEAK_PILOTS : DPA_REASON_LEAD;
}

// While a packet covers the slots, the error in the rate turns into one in the offset, and the lead
// then adds to that same error.
static double covered_variance(const doubt *own, double covered_s)
{
    const double mean_rate_variance =
        own->noise.rate_variance - own->noise.q2_per_s * covered_s / 2.0;
    return own->lag.unmixed * 2.0 * own->lead_s * covered_s * at_least(mean_rate_variance, 0.0);
}

#define MENDING_EXCHANGES 1.5

// What a packet has let grow is not gone at the next measurement, but once the nodes have acted.
static void hold_after_packet(doubt *own, double covered_s, const mix_round *round)
{
    if (covered_s > 0.0 && own->variance >= own->held_variance) {
        own->held_variance = own->variance;
        own->held_s = MENDING_EXCHANGES * round->exchange_s;
    }
    own->held_s -= round->elapsed_s;
    own->held_variance = own->held_s > 0.0 ? own->held_variance : 0.0;
    own->variance = at_least(own->variance, own->held_variance);
}

// A drift is not gone when a link returns, but once mixing has closed it. Returns what is left.
static double follow_spread(doubt *own, const evidence *seen, const doubt_inputs *inputs)
{
    const double unclosed = 1.0 / (1.0 + 2.0 * inputs->round->elapsed_s / inputs->mixing_s);
    const double spread = own->path_variance +
                          lag_variance(own, seen, inputs, 0.0, seen->age_s + seen->spacing_s / 2.0);
    // A follower is no better than what it follows, though the two estimates differ by chance.
    const double inherited =
        own->is_thin && inputs->news->hops > 0
            ? at_least(closable(seen->upstream_spread, inputs) - 2.0 * spread, 0.0)
            : 0.0;
    own->spread_variance =
        at_least(spread + inherited, unclosed * closable(own->spread_variance, inputs));
    // Left to fade for ever, it would become a subnormal number, and slow.
    own->drifted_variance =
        own->drifted_variance > 1e-60 ? unclosed * closable(own->drifted_variance, inputs) : 0.0;
    return at_least(own->drifted_variance, inherited);
}

void dpa_doubt_step(doubt *own, const peer *peers, const mix_part *parts, size_t count,
                    const doubt_inputs *inputs)
{
    const evidence seen =
        gather(peers, parts, count, inputs->round->time, own->lead_s, inputs->mix->own_weight);
    if (seen.quietness == 0.0) {
        coast(own, inputs);
        return;
    }
    // A link's noise is two oscillators'.
    const double half = 0.5 / seen.quietness;
    own->noise = (clock_noise){half * seen.noise.offset_variance, half * seen.noise.rate_variance,
                               half * seen.noise.q1_s, half * seen.noise.q2_per_s};
    own->is_known = true;
    own->followed_s += inputs->round->elapsed_s;
    own->coasted_s = inputs->mix->is_closed && seen.is_followed ? 0.0 : seen.freshest_s;
    // What both ends of a link get wrong alike moves the circle's mean too.
    const double common = inputs->mix->is_closed ? 2.0 * seen.shared_variance / seen.members : 0.0;
    own->path_variance =
        own->is_thin ? seen.path_variance + seen.upstream_variance
                     : (seen.path_variance - common) * own->lag.noise_gain / own->lag.unmixed;
    const double drift_variance = follow_spread(own, &seen, inputs);
    const double lagged = lag_variance(own, &seen, inputs, own->lead_s, seen.age_s);
    own->ageing_variance =
        seen.present_age_s == seen.age_s
            ? 0.0
            : dpa_square(CAUTION) * inputs->variance_ratio *
                  (lag_variance(own, &seen, inputs, own->lead_s, seen.present_age_s) - lagged);
    own->variance = dpa_square(CAUTION) *
                    (own->path_variance + drift_variance + inputs->leak_variance / 4.0 +
                     seen.excess_variance / 2.0 +
                     inputs->variance_ratio * (lagged + covered_variance(own, seen.covered_s)));
    hold_after_packet(own, seen.covered_s, inputs->round);
    average_add(&own->usual, at_most(own->variance, 2.0 * own->limit_variance),
                1.0 +
                    at_most(own->followed_s / 4.0, USUAL_MEMORY_S) / inputs->round->time->round_s);
}
