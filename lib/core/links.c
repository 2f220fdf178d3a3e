// SPDX-License-Identifier: GPL-3.0-or-later
// Each neighbour's pilot is measured against the node's own, so that the receive LO drops out.
#include <dpasync/links.h>

#include "extremes.h"
#include "leak.h"
#include "level.h"
#include "timing.h"

#include <stdlib.h>

// Measurements after an upset or a long silence, before a link is steered by again.
#define STEADY_ROUNDS 20
#define LONG_SILENCE_ROUNDS 256.0
// Well beyond a run of outliers alone.
#define STALLED_ROUNDS 24
// In log-likelihood: where the neighbours cannot say which LO slipped, a gap in reception did it.
#define RECEIVER_SLIP_PRIOR 2.0

typedef struct {
    dpa_phase_filter *filter;
    double s_per_rad;
    uint64_t followed_rounds, steady_rounds;
    uint32_t upsets;
    double measured_rad; // in this round, or NaN
    double snr;
    pilot_level level;
    int64_t level_sample;
} link;

struct dpa_links {
    size_t count; // the node's own pilot included
    int64_t window, next_sample;
    double round_s, per_round, unheard_s;
    uint64_t long_silence_rounds;
    double spacing;       // of measurements, in rounds, where a frame sets it
    double centre_to_end; // of a window, in rounds
    bool started;
    leak leak;
    double leak_rad; // of the own pilot's phase, what its way to the receiver has added
    double first_own_rad, receiver_slip_rad, transmitter_slip_rad;
    link each[];
};

dpa_links *dpa_links_create(const dpa_array *array, size_t node, dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    const size_t count = 1 + dpa_array_neighbour_count(array, node);
    dpa_links *links = dpa_allocate(1, sizeof *links + count * sizeof(link), error);
    if (!links)
        return NULL;
    links->count = count;
    links->window = (int64_t)dpa_array_window(array);
    links->round_s = dpa_array_round_s(array);
    links->per_round = 1.0 / links->round_s;
    links->unheard_s = longest_unheard_s(array);
    links->long_silence_rounds =
        (uint64_t)fmax(LONG_SILENCE_ROUNDS, links->unheard_s / links->round_s);
    links->spacing = array->duplex == DPA_DUPLEX_HALF ? array->slot_period_s / links->round_s : 0.0;
    links->centre_to_end = 0.5 + 0.5 / (double)links->window;
    dpa_phase_filter_config config = dpa_phase_filter_defaults();
    config.learning = array->learning;
    for (size_t i = 0; i < count; i++) {
        const size_t sender = i == 0 ? node : dpa_array_neighbour(array, node, i - 1);
        links->each[i].s_per_rad =
            1.0 / (DPA_TWO_PI * (array->carrier_hz + array->pilot_hz[sender]));
        links->each[i].filter = dpa_phase_filter_create(&config, error);
        if (!links->each[i].filter) {
            dpa_links_destroy(links);
            return NULL;
        }
    }
    return links;
}

void dpa_links_destroy(dpa_links *links)
{
    for (size_t i = 0; links && i < links->count; i++)
        dpa_phase_filter_destroy(links->each[i].filter);
    free(links);
}

void dpa_links_ignore_learning(dpa_links *links, bool ignore)
{
    for (size_t i = 1; i < links->count; i++)
        dpa_phase_filter_ignore_learning(links->each[i].filter, ignore);
}

// The tone's phase at the window's centre. As a rule the filters know its rate far better.
static double phase_now_rad(const dpa_links *links, size_t i, const dpa_tone *tone)
{
    if (tone->age_s == 0.0)
        return tone->phase_rad;
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(links->each[i].filter);
    const double own_rad = i > 0 ? dpa_phase_filter_estimate(links->each[0].filter)->belief.y : 0.0;
    const double rate_hz = (estimate->belief.y + own_rad) * links->per_round / DPA_TWO_PI;
    const double variance = estimate->belief.cov.yy * dpa_square(links->per_round / DPA_TWO_PI);
    const double miss_hz = rate_hz - tone->offset_hz;
    const bool is_followed =
        estimate->steady > 1 && fabs(miss_hz) < 0.5 * links->per_round / links->spacing;
    const double trust =
        is_followed ? tone->offset_variance / (tone->offset_variance + variance) : 0.0;
    return tone->phase_rad + DPA_TWO_PI * (tone->offset_hz + trust * miss_hz) * tone->age_s;
}

static const dpa_phase_estimate *follow(dpa_links *links, size_t i, const dpa_tone *tone,
                                        double reference_rad)
{
    const double rad_per_hz = DPA_TWO_PI * links->round_s;
    const dpa_phase_sample sample = {
        .phase_rad = phase_now_rad(links, i, tone) - reference_rad,
        .variance = tone->phase_variance + dpa_level_spoilt_variance(&links->each[i].level),
        .rate_rad = tone->offset_hz * rad_per_hz,
        .rate_variance =
            tone->offset_variance * dpa_square(rad_per_hz) + 12.0 * links->each[i].level.burst,
        .spacing = links->spacing,
        .wander = tone->wander,
    };
    links->each[i].measured_rad =
        tone->present && isfinite(tone->phase_variance + tone->amplitude) ? sample.phase_rad : NAN;
    if (!tone->is_covered)
        return dpa_phase_filter_step(links->each[i].filter, tone->present ? &sample : NULL);
    dpa_phase_filter_pass(links->each[i].filter);
    return dpa_phase_filter_estimate(links->each[i].filter);
}

static double reference_rad(const dpa_links *links)
{
    const dpa_phase_estimate *own = dpa_phase_filter_estimate(links->each[0].filter);
    return own->belief.x - links->leak_rad - links->first_own_rad + links->receiver_slip_rad;
}

// The own pilot jumped. If the neighbours' pilots jumped with it, it was the receiver that slipped.
// With none to be heard, it is the transmitter's payload that has slipped into the listening slots.
static void assign_slip(dpa_links *links, const dpa_tone *tones, double jump_rad)
{
    double for_receiver = RECEIVER_SLIP_PRIOR;
    bool has_witness = false;
    for (size_t i = 1; i < links->count; i++) {
        const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(links->each[i].filter);
        if (!tones[i].present || dpa_level_is_overpowered(&links->each[i].level) ||
            estimate->accepted == 0)
            continue;
        has_witness = true;
        const dpa_gaussian predicted = dpa_phase_predict(estimate, 1.0);
        const double moved_rad = phase_now_rad(links, i, &tones[i]) - reference_rad(links) -
                                 estimate->absorbed_rad - predicted.x;
        for_receiver += (cos(moved_rad - jump_rad) - cos(moved_rad)) /
                        (predicted.cov.xx + estimate->noise.r + 1e-12);
    }
    if (has_witness && for_receiver > 0.0)
        links->receiver_slip_rad += jump_rad;
    else
        links->transmitter_slip_rad += jump_rad;
}

// Returns false while the own pilot is an outlier: there is nothing to measure against until it is
// known whether that will last.
static bool follow_own_pilot(dpa_links *links, const dpa_tone *tones)
{
    const dpa_phase_estimate before = *dpa_phase_filter_estimate(links->each[0].filter);
    const dpa_phase_estimate *own = follow(links, 0, tones, 0.0);
    if (before.accepted == 0)
        links->first_own_rad = own->belief.x;
    if (own->jumps != before.jumps)
        assign_slip(links, tones, own->absorbed_rad - before.absorbed_rad);
    // Late commands, or a burst that has moved, can make it too unsteady to pass for a jump. A leak
    // that moves upsets it too, but its new rate then explains how far it went.
    const double jump_rad = own->belief.x - before.belief.x - before.belief.y;
    const double ramp_rad = (own->belief.y - before.belief.y) * (double)before.coasted;
    if (own->upsets != before.upsets &&
        (before.silent > STALLED_ROUNDS || fabs(jump_rad) > 4.0 * fabs(ramp_rad))) {
        links->first_own_rad += jump_rad;
        assign_slip(links, tones, jump_rad);
    }
    return own->outliers == before.outliers || own->jumps != before.jumps ||
           own->upsets != before.upsets;
}

static void follow_level(dpa_links *links, size_t i, const dpa_tone *tone)
{
    link *own = &links->each[i];
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(own->filter);
    const int64_t rounds = (tone->sample - own->level_sample) / links->window;
    if (!tone->present) { // The pilot may return at any level, but to the same room.
        if (estimate->silent > links->long_silence_rounds &&
            (uint64_t)rounds > links->long_silence_rounds)
            own->level = (pilot_level){.flutter = own->level.flutter,
                                       .lasting_flutter = own->level.lasting_flutter};
        return;
    }
    own->level_sample = tone->sample;
    dpa_level_add(&own->level, &(level_news){.amplitude = tone->amplitude,
                                             .phase_variance = tone->phase_variance,
                                             .usual_variance = estimate->noise.r,
                                             .elapsed_s = (double)rounds * links->round_s,
                                             .is_settled = own->followed_rounds > SETTLE_ROUNDS,
                                             .was_taken = estimate->coasted == 0,
                                             .may_be_jammed = i > 0});
    if (dpa_level_has_calmed(&own->level))
        dpa_phase_filter_relearn(own->filter);
}

// Interference ends, and a jump that it caused would then stay behind in the link's constant.
static bool is_interfered(const link *own)
{
    return dpa_level_explains(&own->level, dpa_phase_filter_estimate(own->filter)->innovation_rad);
}

static void follow_neighbour(dpa_links *links, size_t i, const dpa_tone *tone, bool has_reference)
{
    link *own = &links->each[i];
    const bool is_overpowered = tone->present && dpa_level_is_overpowered(&own->level);
    dpa_phase_filter_absorb_jumps(own->filter, !is_interfered(own) && own->level.sudden_s == 0.0 &&
                                                   !own->level.has_stepped);
    own->measured_rad = NAN;
    if (has_reference && !is_overpowered) {
        follow(links, i, tone, reference_rad(links));
        return;
    }
    if (is_overpowered && dpa_level_may_pass(&own->level))
        dpa_phase_filter_pass(own->filter);
    else
        dpa_phase_filter_coast(own->filter, 1);
    if (!is_overpowered)
        return;
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(own->filter);
    dpa_level_compare(&own->level, tone->amplitude,
                      phase_now_rad(links, i, tone) - reference_rad(links) - estimate->belief.x,
                      estimate->belief.cov.xx + estimate->noise.r);
}

// In place: copying a struct that was just written field by field stalls the CPU for longer than
// this takes.
static void describe(dpa_links *links, size_t i, const dpa_tone *tone, dpa_link *restrict result)
{
    static const dpa_link unheard = {.silent_s = INFINITY};
    link *own = &links->each[i];
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(own->filter);
    *result = unheard;
    result->sample = tone->sample + links->window;
    result->is_covered = tone->is_covered;
    if (estimate->accepted == 0)
        return;
    // The filter's instant is the window's centre.
    const dpa_gaussian end = dpa_phase_predict(estimate, links->centre_to_end);
    const double per_round = links->per_round, s2_per_rad2 = dpa_square(own->s_per_rad);
    result->offset_s = end.x * own->s_per_rad;
    result->rate = end.y * own->s_per_rad * per_round;
    result->offset_variance = end.cov.xx * s2_per_rad2;
    result->rate_variance = end.cov.yy * s2_per_rad2 * per_round * per_round;
    result->r_s2 = estimate->noise.r * s2_per_rad2;
    result->q1_s = estimate->noise.q1 * s2_per_rad2 * per_round;
    result->q2_per_s = estimate->noise.q2 * s2_per_rad2 * per_round * per_round * per_round;
    result->silent_s = (double)estimate->silent * links->round_s;
    result->covered_s = (double)(estimate->coasted - estimate->silent) * links->round_s;
    if (tone->present)
        own->snr = at_most(dpa_square(tone->amplitude) / tone->noise_power, 1e20);
    else if (result->silent_s >= links->unheard_s)
        own->snr = 0.0;
    result->snr = own->snr;
    result->flutter = own->level.flutter;
    result->upsets = estimate->upsets;
    result->jumps = estimate->jumps;
    result->absorbed_s = estimate->absorbed_rad * own->s_per_rad;
    // Where the level is steady, a measurement that the filter left out is no path's doing.
    if (!isnan(own->measured_rad) && own->level.burst == 0.0 &&
        (estimate->coasted == 0 || is_interfered(own))) {
        const double miss_rad =
            dpa_wrap(own->measured_rad - estimate->absorbed_rad - estimate->belief.x);
        result->level = tone->amplitude;
        result->measured_s = (end.x + miss_rad) * own->s_per_rad;
        result->measured_variance = tone->phase_variance * s2_per_rad2;
    }
    const bool is_broken =
        estimate->upsets != own->upsets || estimate->silent > links->long_silence_rounds;
    const bool is_clean = estimate->coasted == 0 && own->level.burst == 0.0;
    own->steady_rounds = is_broken ? 0 : own->steady_rounds + is_clean;
    own->upsets = estimate->upsets;
    result->settled =
        ++own->followed_rounds >= SETTLE_ROUNDS && own->steady_rounds >= STEADY_ROUNDS;
}

void dpa_links_step(dpa_links *links, const dpa_tone *tones, dpa_link *estimates)
{
    if (links->started && tones->sample > links->next_sample) {
        const int64_t missed = (tones->sample - links->next_sample) / links->window;
        for (link *each = links->each; each < links->each + links->count; each++) {
            dpa_phase_filter_coast(each->filter, (uint64_t)missed);
            if (dpa_phase_filter_estimate(each->filter)->silent > links->long_silence_rounds)
                each->steady_rounds = 0;
        }
    }
    const int64_t last_sample = links->started ? links->next_sample - links->window : tones->sample;
    links->started = true;
    links->next_sample = tones->sample + links->window;

    for (size_t i = 0; i < links->count; i++)
        follow_level(links, i, &tones[i]);
    const bool has_reference = follow_own_pilot(links, tones);
    const dpa_phase_estimate *own = dpa_phase_filter_estimate(links->each[0].filter);
    if (own->accepted > 0)
        links->leak_rad = dpa_leak_step(
            &links->leak, own->belief.x - links->first_own_rad,
            own->coasted == 0 && links->each[0].level.burst == 0.0 ? tones->amplitude : 0.0,
            links->each[0].level.flutter,
            (double)(tones->sample - last_sample) / (double)links->window * links->round_s);
    for (size_t i = 1; i < links->count; i++)
        follow_neighbour(links, i, &tones[i], has_reference);
    for (size_t i = 0; i < links->count; i++)
        describe(links, i, &tones[i], &estimates[i]);
    estimates[0].offset_variance = links->leak.variance * dpa_square(links->each[0].s_per_rad);
    estimates[0].reference_rad = reference_rad(links) + own->belief.y * links->centre_to_end;
    estimates[0].slip_rad = links->transmitter_slip_rad;
}
