// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/phase_filter.h>

#include "extremes.h"
#include "noise_learner.h"

#include <stdlib.h>
#include <string.h>

#define REFINE_EVERY 16
#define PAPER_EM_MEMORY 100.0 // the paper's α = 0.99
#define GATE_SIGMAS 6.0
// The first outlier of a run may be a window that a jump cut in two, so five more are compared.
#define OUTLIER_RUN 6
// How far the line through a run of spaced samples may be out, from its start to its end.
#define RUN_DOUBT_RAD 0.3
#define SMALLEST_JUMP_RAD (5.0 * DPA_RAD_PER_DEG)
#define LONG_SILENCE_ROUNDS 256
// A sample whose own variance is this many times the usual one is used, but not learned from.
#define DISTURBED 3.0
#define RECENT_ROUNDS 64.0
// A disturbance that lasts becomes the usual, by a factor of e in this long.
#define DISTURBED_ROUNDS 256.0
// Innovations stay between these multiples of their predicted variance unless the noise changes.
#define QUIETER 0.25
#define LOUDER 3.0
#define LEAST_LIKENESS 0.05

typedef struct {
    double innovation_rad;
    uint64_t round;
} outlier;

struct dpa_phase_filter {
    dpa_phase_filter_config config;
    dpa_phase_estimate estimate;
    bool has_noise, ignores_learning, was_outlier;
    dpa_noise learned, first_guess;
    uint64_t next_refinement;
    double usual_variance;
    double surprise;                 // the recent mean of innovation² ÷ its predicted variance
    double persistence, last_sigmas; // the same for the product of each with the last
    outlier run[OUTLIER_RUN];
    size_t run_length;
    noise_learner learner;
};

dpa_phase_filter_config dpa_phase_filter_defaults(void)
{
    return (dpa_phase_filter_config){.learning = DPA_LEARN_MULTI_LAG, .absorb_jumps = true};
}

dpa_phase_filter *dpa_phase_filter_create(const dpa_phase_filter_config *config, dpa_error *error)
{
    const dpa_noise given = config->noise;
    if (!dpa_check_range(error, "learning", config->learning, DPA_LEARN_MULTI_LAG, DPA_LEARN_OFF) ||
        !dpa_check_range(error, "r", given.r, 0.0, 1e6) ||
        !dpa_check_range(error, "q1", given.q1, 0.0, 1e6) ||
        !dpa_check_range(error, "q2", given.q2, 0.0, 1e6))
        return NULL;
    dpa_phase_filter *filter = dpa_allocate(1, sizeof *filter, error);
    if (!filter)
        return NULL;
    filter->config = *config;
    dpa_phase_filter_reset(filter);
    return filter;
}

void dpa_phase_filter_reset(dpa_phase_filter *filter)
{
    const dpa_phase_filter_config config = filter->config;
    const dpa_noise given = config.noise;
    memset(filter, 0, sizeof *filter);
    filter->config = config;
    filter->has_noise = config.learning == DPA_LEARN_OFF && given.r + given.q1 + given.q2 > 0.0;
    filter->estimate.noise = given;
    filter->surprise = 1.0;
    dpa_learner_reset(&filter->learner);
}

void dpa_phase_filter_destroy(dpa_phase_filter *filter)
{
    free(filter);
}

const dpa_phase_estimate *dpa_phase_filter_estimate(const dpa_phase_filter *filter)
{
    return &filter->estimate;
}

static dpa_sym2 process_noise(dpa_noise noise, double rounds)
{
    const double walk = noise.q2 * rounds;
    return (dpa_sym2){(noise.q1 + walk * rounds * (1.0 / 3.0)) * rounds, walk * rounds / 2.0, walk};
}

dpa_gaussian dpa_phase_predict(const dpa_phase_estimate *estimate, double rounds)
{
    return dpa_kalman_predict(estimate->belief, rounds, process_noise(estimate->noise, rounds));
}

void dpa_phase_filter_coast(dpa_phase_filter *filter, uint64_t rounds)
{
    dpa_phase_estimate *estimate = &filter->estimate;
    if (estimate->accepted == 0)
        return;
    estimate->belief = dpa_phase_predict(estimate, (double)rounds);
    estimate->coasted += rounds;
    estimate->silent += rounds;
    if (estimate->silent > LONG_SILENCE_ROUNDS) {
        if (estimate->steady > 0) // the turns made meanwhile are unknown
            dpa_learner_break(&filter->learner);
        estimate->steady = 0;
        if (filter->run_length > 0 &&
            estimate->coasted - filter->run[filter->run_length - 1].round > LONG_SILENCE_ROUNDS)
            filter->run_length = 0;
        return;
    }
    for (uint64_t i = 0; i < rounds; i++)
        dpa_learner_skip(&filter->learner);
}

void dpa_phase_filter_pass(dpa_phase_filter *filter)
{
    const uint64_t silent = filter->estimate.silent;
    dpa_phase_filter_coast(filter, 1);
    filter->estimate.silent = silent > 0 ? silent : filter->estimate.silent;
}

static void start(dpa_phase_filter *filter, const dpa_phase_sample *sample)
{
    dpa_phase_estimate *estimate = &filter->estimate;
    if (!filter->has_noise) {
        const double variance = sample->variance > 0.0 ? sample->variance : 1e-2;
        estimate->noise = (dpa_noise){variance, variance, 1e-2 * variance};
    }
    const bool has_rate = isfinite(sample->rate_variance);
    const double rate_variance = fmin(sample->rate_variance, DPA_PI * DPA_PI);
    estimate->belief = (dpa_gaussian){dpa_wrap(sample->phase_rad),
                                      has_rate ? sample->rate_rad : 0.0,
                                      {estimate->noise.r, 0.0, 100.0 * rate_variance}};
    estimate->accepted = estimate->steady = 1;
    filter->usual_variance = sample->variance;
}

static void publish_noise(dpa_phase_filter *filter)
{
    dpa_noise noise = filter->ignores_learning ? filter->first_guess : filter->learned;
    if (filter->config.learning != DPA_LEARN_ONE_STEP)
        noise.r = fmax(noise.r - noise.q1 / 6.0, 0.05 * noise.r); // see noise_learner.c
    filter->estimate.noise = noise;
}

void dpa_phase_filter_ignore_learning(dpa_phase_filter *filter, bool ignore)
{
    filter->ignores_learning = ignore;
    filter->surprise = 1.0;
    if (filter->has_noise && filter->config.learning != DPA_LEARN_OFF)
        publish_noise(filter);
}

void dpa_phase_filter_relearn(dpa_phase_filter *filter)
{
    if (!filter->has_noise || filter->config.learning == DPA_LEARN_OFF)
        return;
    filter->learned = filter->first_guess;
    filter->surprise = 1.0;
    filter->persistence = 0.0;
    dpa_learner_reset(&filter->learner);
    publish_noise(filter);
}

void dpa_phase_filter_absorb_jumps(dpa_phase_filter *filter, bool absorb)
{
    filter->config.absorb_jumps = absorb;
}

static void learn_one_step(dpa_phase_filter *filter, dpa_gaussian predicted, double unwrapped_rad)
{
    const dpa_gaussian updated = filter->estimate.belief;
    dpa_noise *noise = &filter->learned;
    const dpa_sym2 added =
        dpa_kalman_expected_noise(predicted, updated, process_noise(*noise, 1.0));
    const dpa_noise seen = {dpa_square(unwrapped_rad - updated.x) + updated.cov.xx,
                            fmax(added.xx - added.yy / 3.0, 0.0), fmax(added.yy, 0.0)};
    if (!isfinite(seen.r + seen.q1 + seen.q2))
        return;
    noise->r += (seen.r - noise->r) / PAPER_EM_MEMORY;
    noise->q1 += (seen.q1 - noise->q1) / PAPER_EM_MEMORY;
    noise->q2 += (seen.q2 - noise->q2) / PAPER_EM_MEMORY;
}

// The learner remembers a second. When the noise plainly changes, that would be far too long.
static void follow_change_of_noise(dpa_phase_filter *filter)
{
    if (filter->surprise > QUIETER && filter->surprise < LOUDER)
        return;
    // Innovations that alternate show too small an r, and ones that persist too large an r. That
    // is what a payload coming on or going off does, and what is known of the oscillators stands.
    const double likeness = filter->persistence / filter->surprise;
    if (filter->surprise > 1.0 ? likeness < -LEAST_LIKENESS : likeness > LEAST_LIKENESS) {
        dpa_learner_change_r(&filter->learner, &filter->learned,
                             filter->surprise * filter->learned.r);
    } else {
        filter->learned.r *= filter->surprise;
        filter->learned.q1 *= filter->surprise;
        filter->learned.q2 *= filter->surprise;
        dpa_learner_reset(&filter->learner);
    }
    filter->surprise = 1.0;
    filter->persistence = 0.0;
}

static void learn(dpa_phase_filter *filter, dpa_gaussian predicted, double unwrapped_rad)
{
    dpa_learner_add(&filter->learner, unwrapped_rad);
    if (!filter->has_noise) {
        filter->has_noise = dpa_learner_guess(&filter->learner, &filter->learned);
        filter->first_guess = filter->learned;
        if (filter->has_noise)
            publish_noise(filter);
    } else if (filter->ignores_learning) {
        return;
    } else if (filter->config.learning == DPA_LEARN_ONE_STEP) {
        learn_one_step(filter, predicted, unwrapped_rad);
        publish_noise(filter);
    } else if (filter->config.learning == DPA_LEARN_MULTI_LAG &&
               filter->learner.round >= filter->next_refinement) {
        filter->next_refinement = filter->learner.round + REFINE_EVERY;
        follow_change_of_noise(filter);
        dpa_learner_refine(&filter->learner, &filter->learned);
        dpa_learner_refine(&filter->learner, &filter->learned);
        publish_noise(filter);
    }
}

// Phases alone cannot tell a rate from one that is whole turns a round away. The tone's own can.
static bool is_aliased(const dpa_phase_sample *sample, double rate_rad)
{
    const double margin_rad = sample->spacing > 1.0 ? 1.0 / sample->spacing : 1.0;
    return dpa_square(sample->rate_rad - rate_rad) >
           25.0 * sample->rate_variance + dpa_square(margin_rad);
}

static bool run_is_a_jump(const dpa_phase_filter *filter)
{
    const dpa_noise noise = filter->estimate.noise;
    const outlier *first = &filter->run[1];
    for (const outlier *other = first + 1; other < filter->run + OUTLIER_RUN; other++) {
        const double variance = 2.0 * noise.r + noise.q1 * (double)(other->round - first->round);
        if (dpa_square(dpa_wrap(other->innovation_rad - first->innovation_rad)) > 25.0 * variance)
            return false;
    }
    return fabs(first->innovation_rad) > SMALLEST_JUMP_RAD;
}

// The tone has left the prediction for good, so start again from where it is and how it moves.
static void follow_run(dpa_phase_filter *filter, const dpa_phase_sample *sample, double variance)
{
    const outlier *run = filter->run, *last = &run[OUTLIER_RUN - 1];
    dpa_gaussian *belief = &filter->estimate.belief;
    // Between samples that are spaced apart, only the tone's own rate can count the turns.
    const bool is_spaced = sample->spacing > 0.0;
    const double likely_rad = is_spaced ? sample->rate_rad - belief->y : 0.0;
    double moved_rad = 0.0;
    for (size_t i = 1; i < OUTLIER_RUN; i++) {
        const double turned_rad = likely_rad * (double)(run[i].round - run[i - 1].round);
        moved_rad +=
            turned_rad + dpa_wrap(run[i].innovation_rad - run[i - 1].innovation_rad - turned_rad);
    }
    const double rounds = (double)(last->round - run->round);
    double change_rad = moved_rad / rounds;
    if (!is_spaced && is_aliased(sample, belief->y + change_rad))
        change_rad = sample->rate_rad - belief->y;
    belief->x += run->innovation_rad + moved_rad;
    belief->y += change_rad;
    const double doubt = is_spaced ? dpa_square(RUN_DOUBT_RAD / rounds)
                                   : dpa_square(change_rad) + filter->estimate.noise.q1;
    belief->cov = (dpa_sym2){variance, 0.0, doubt};
    filter->estimate.upsets++;
    filter->estimate.steady = 0;
    filter->estimate.coasted = filter->estimate.silent = 0;
}

static void reject(dpa_phase_filter *filter, const dpa_phase_sample *sample, double variance)
{
    dpa_phase_estimate *estimate = &filter->estimate;
    estimate->outliers++;
    filter->run[filter->run_length++] = (outlier){estimate->innovation_rad, estimate->coasted};
    if (filter->run_length < OUTLIER_RUN)
        return;
    if (filter->config.absorb_jumps && run_is_a_jump(filter) &&
        !is_aliased(sample, estimate->belief.y)) {
        estimate->absorbed_rad += filter->run[1].innovation_rad;
        estimate->jumps++;
    } else {
        // Perhaps the noise has grown instead: widen the gate until the learner has caught up. A
        // gate that takes in the whole circle was not what stopped the run.
        const double surprise = fmax(filter->surprise, 1.0);
        if (dpa_square(GATE_SIGMAS) * surprise * (estimate->belief.cov.xx + variance) <
            dpa_square(DPA_PI))
            filter->surprise = fmin(2.0 * surprise, 1e6);
        follow_run(filter, sample, variance);
    }
    filter->run_length = 0;
    filter->was_outlier = false;
    dpa_learner_break(&filter->learner);
}

// How much more variance than usual the tone fit reports, if it is clearly more.
static double disturbance(dpa_phase_filter *filter, double variance)
{
    const double usual = filter->usual_variance > 0.0 ? filter->usual_variance : variance;
    const bool is_disturbed = variance > DISTURBED * usual;
    filter->usual_variance =
        usual + (is_disturbed ? usual / DISTURBED_ROUNDS : (variance - usual) / RECENT_ROUNDS);
    return is_disturbed ? variance - usual : 0.0;
}

static void update(dpa_phase_filter *filter, const dpa_phase_sample *sample)
{
    dpa_phase_estimate *estimate = &filter->estimate;
    dpa_gaussian predicted = dpa_phase_predict(estimate, 1.0);
    predicted.cov.xx += sample->wander;
    const double innovation = dpa_wrap(sample->phase_rad - estimate->absorbed_rad - predicted.x);
    const double extra = disturbance(filter, sample->variance);
    const double variance = estimate->noise.r + extra;
    const double surprise = dpa_square(innovation) / (predicted.cov.xx + variance);
    estimate->innovation_rad = innovation;
    const bool is_outlier = surprise > dpa_square(GATE_SIGMAS) * at_least(filter->surprise, 1.0);
    // A rate that has stepped brings spaced samples back to the prediction now and then.
    const bool is_suspect = sample->spacing > 0.0 && filter->was_outlier;
    filter->was_outlier = filter->has_noise && is_outlier;
    if (filter->has_noise && (is_outlier || is_suspect || is_aliased(sample, predicted.y))) {
        estimate->belief = predicted;
        estimate->coasted++;
        estimate->silent++;
        dpa_learner_skip(&filter->learner);
        reject(filter, sample, variance);
        return;
    }
    estimate->belief = dpa_kalman_observe_x(predicted, innovation, variance);
    estimate->accepted++;
    estimate->steady++;
    estimate->coasted = estimate->silent = 0;
    filter->run_length = 0;
    if (extra > 0.0) {
        dpa_learner_skip(&filter->learner);
        return;
    }
    if (filter->has_noise) {
        const double sigmas = copysign(sqrt(surprise), innovation);
        filter->surprise += (surprise - filter->surprise) / RECENT_ROUNDS;
        filter->persistence += (sigmas * filter->last_sigmas - filter->persistence) / RECENT_ROUNDS;
        filter->last_sigmas = sigmas;
    }
    learn(filter, predicted, predicted.x + innovation);
}

const dpa_phase_estimate *dpa_phase_filter_step(dpa_phase_filter *filter,
                                                const dpa_phase_sample *sample)
{
    if (!sample || !isfinite(sample->phase_rad + sample->variance + sample->rate_rad))
        dpa_phase_filter_coast(filter, 1);
    else if (filter->estimate.accepted == 0)
        start(filter, sample);
    else
        update(filter, sample);
    return &filter->estimate;
}
