// SPDX-License-Identifier: GPL-3.0-or-later
#include "trial.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 8, COLUMNS = 12 + PAPER_MEMORY };

bool paper_trial_init(paper_trial *trial, const dpa_study_settings *settings)
{
    const size_t stride = (settings->nodes + LANES - 1) / LANES * LANES;
    *trial = (paper_trial){
        .settings = settings,
        .deviations = paper_true_deviations(settings),
        .round = {.nodes = settings->nodes, .tuning = settings->tuning},
        .stride = stride,
    };
    if (!paper_network_init(&trial->network, settings) ||
        !paper_plugged_init(&trial->plugged, settings))
        return false;
    if (trial->network.method->told)
        trial->round.told = trial->network.method->told(settings);

    double *next = aligned_alloc(LANES * sizeof(double), COLUMNS * stride * sizeof(double));
    trial->storage = next;
    trial->normals = calloc(2 * stride, sizeof(dpa_iq));
    if (!next || !trial->normals)
        return false;
    paper_columns *c = &trial->columns;
    double **columns[] = {&c->x,      &c->y,           &c->xx,           &c->xy,
                          &c->yy,     &c->measured_hz, &c->measured_rad, &c->weight,
                          &c->pooled, &trial->true_hz, &trial->true_rad, &trial->scratch};
    for (size_t i = 0; i < sizeof columns / sizeof columns[0]; i++, next += stride)
        *columns[i] = next;
    for (size_t i = 0; i < PAPER_MEMORY; i++, next += stride)
        c->memory[i] = next;
    return true;
}

void paper_trial_free(paper_trial *trial)
{
    paper_network_free(&trial->network);
    paper_plugged_free(&trial->plugged);
    free(trial->storage);
    free(trial->normals);
}

void paper_trial_start(paper_trial *trial, uint64_t number)
{
    dpa_random for_graph = dpa_random_seeded(trial->settings->seed, 2 * number);
    paper_network_draw(&trial->network, &for_graph);
    trial->random = dpa_random_seeded(trial->settings->seed, 2 * number + 1);
    paper_plugged_start(&trial->plugged);
    trial->number = number;
    trial->round.iteration = 0;
    trial->em_count = 0.0;
    trial->start_mean_rad = 0.0;
    memset(trial->storage, 0, COLUMNS * trial->stride * sizeof(double));

    const dpa_gaussian prior = {
        0.0, DPA_PI, {dpa_square(PAPER_START_DEVIATION_HZ), 0.0, dpa_square(DPA_TWO_PI) / 12.0}};
    const size_t nodes = trial->round.nodes;
    for (size_t n = 0; n < nodes; n++) {
        trial->true_hz[n] = PAPER_START_DEVIATION_HZ * dpa_random_normal(&trial->random);
        trial->true_rad[n] = DPA_TWO_PI * dpa_random_uniform(&trial->random);
        trial->start_mean_rad += paper_total_phase(trial->true_hz[n], trial->true_rad[n]) / nodes;
        paper_store_message(&trial->columns, n, prior);
        trial->columns.weight[n] = 1.0;
    }
    if (trial->network.method->start)
        trial->network.method->start(trial->columns, trial->round);
}

VECTORISED static void drift_and_measure(paper_trial *trial)
{
    const size_t nodes = trial->round.nodes;
    const paper_deviations sigma = trial->deviations;
    const dpa_iq *steps = trial->normals, *errors = steps + nodes;
    dpa_random_normal_pairs(&trial->random, trial->normals, 2 * nodes);
    INDEPENDENT_PASSES
    for (size_t n = 0; n < nodes; n++) {
        const double drift_hz = sigma.drift_hz * steps[n].re;
        const double jitter_rad = sigma.jitter_rad * steps[n].im;
        const double freq_hz = trial->true_hz[n] += drift_hz;
        const double phase_rad = trial->true_rad[n] +=
            jitter_rad - PAPER_DRIFT_RAD_PER_HZ * drift_hz;
        trial->columns.measured_hz[n] = freq_hz + sigma.error_hz * errors[n].re;
        trial->columns.measured_rad[n] = phase_rad + sigma.error_rad * errors[n].im;
    }
}

typedef struct {
    double sum, squares;
} totals;

// Of the scratch column, whose padding stays zero. Separate lanes fix the order of the additions,
// with or without vector instructions.
static inline totals add_up(const paper_trial *trial)
{
    double sums[LANES] = {0}, squares[LANES] = {0};
    for (size_t n = 0; n < trial->stride; n += LANES) {
#pragma omp simd
        for (size_t lane = 0; lane < LANES; lane++) {
            sums[lane] += trial->scratch[n + lane];
            squares[lane] += dpa_square(trial->scratch[n + lane]);
        }
    }
    totals all = {0.0, 0.0};
    for (size_t lane = 0; lane < LANES; lane++) {
        all.sum += sums[lane];
        all.squares += squares[lane];
    }
    return all;
}

VECTORISED static double estimate_error_deg(paper_trial *trial)
{
    const paper_columns c = trial->columns;
    INDEPENDENT_PASSES
    for (size_t n = 0; n < trial->round.nodes; n++)
        trial->scratch[n] =
            paper_total_phase(c.x[n] - trial->true_hz[n], c.y[n] - trial->true_rad[n]);
    return sqrt(add_up(trial).squares / (double)trial->round.nodes) / DPA_RAD_PER_DEG;
}

static inline double sample_deviation(totals all, double count)
{
    const double variance = (all.squares - all.sum / count * all.sum) / (count - 1.0);
    return variance < 0.0 ? 0.0 : sqrt(variance);
}

VECTORISED static void set_oscillators(paper_trial *trial, dpa_study_score *score)
{
    const paper_columns c = trial->columns;
    // Measured from one of them, the phases are small, and their squares do not cancel.
    const double origin = paper_total_phase(c.x[0], c.y[0]);
    INDEPENDENT_PASSES
    for (size_t n = 0; n < trial->round.nodes; n++) {
        trial->true_hz[n] = c.x[n];
        trial->true_rad[n] = c.y[n];
        trial->scratch[n] = paper_total_phase(c.x[n], c.y[n]) - origin;
    }
    const totals all = add_up(trial);
    const double nodes = (double)trial->round.nodes, mean = all.sum / nodes;
    score->spread_deg = sample_deviation(all, nodes) / DPA_RAD_PER_DEG;
    score->mean_error_deg = fabs(origin + mean - trial->start_mean_rad) / DPA_RAD_PER_DEG;
    INDEPENDENT_PASSES
    for (size_t n = 0; n < trial->round.nodes; n++)
        trial->scratch[n] = trial->true_hz[n] - c.x[0];
    score->freq_spread_hz = sample_deviation(add_up(trial), nodes);
}

bool paper_trial_step(paper_trial *trial, dpa_study_score *score, dpa_error *error)
{
    const paper_method *method = trial->network.method;
    const dpa_plugins *plugins = &trial->plugged.plugins;
    trial->round.iteration++;
    trial->em_count = trial->settings->em_memory * trial->em_count + 1.0;
    trial->round.em_gain = 1.0 / trial->em_count;

    drift_and_measure(trial);
    if (method->pools)
        paper_network_pool(&trial->network, trial->columns);
    if (plugins->clock_model.plugin)
        paper_plugged_send(&trial->plugged, trial->columns, trial->round.iteration);
    else
        method->send(trial->columns, trial->round);
    score->spread_sd_deg = 0.0;
    score->estimate_error_deg = paper_sends_own_state(method) ? estimate_error_deg(trial) : NAN;
    if (plugins->mixing.plugin)
        paper_plugged_mix(&trial->plugged, &trial->network, trial->columns, trial->round.iteration);
    else
        paper_network_mix(&trial->network, trial->columns);
    if (plugins->failure.text[0])
        return dpa_fail(error, "at node %zu of trial %" PRIu64 ", %s", plugins->failed_node,
                        trial->number, plugins->failure.text);
    if (method->receive)
        method->receive(trial->columns, trial->round);
    if (method->frequency_only)
        memcpy(trial->columns.y, trial->true_rad, trial->round.nodes * sizeof(double));
    set_oscillators(trial, score);
    return isfinite(score->spread_deg) ||
           dpa_fail(error, "%s gave a state that is not finite, in iteration %zu of trial %" PRIu64,
                    method->name, trial->round.iteration, trial->number);
}
