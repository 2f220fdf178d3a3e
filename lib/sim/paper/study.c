// SPDX-License-Identifier: GPL-3.0-or-later
// Spreads trials over threads, a batch at a time, and averages them in their own order.
#include "trial.h"

#include <omp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

// A batch ends at whichever comes first: 1 MB of scores, or about a quarter of a second.
enum { BATCH_SCORES = 1 << 15, BATCH_LINK_STEPS = 1 << 27 };
enum { PLUGIN_STEPS = 3000 }; // what a call into Python costs

static bool out_of_memory(dpa_error *error)
{
    return dpa_fail(error, "out of memory");
}

// Readies a trial of checked settings. On failure there is nothing to free.
static bool open_trial(paper_trial *trial, const dpa_study_settings *settings, dpa_error *error)
{
    if (!dpa_study_check(settings, error))
        return false;
    if (paper_trial_init(trial, settings) ? paper_graph_check(&trial->network.graph, error)
                                          : out_of_memory(error))
        return true;
    paper_trial_free(trial);
    return false;
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

// Welford's update. Until the end, `spread_sd_deg` holds the sum of squared deviations.
static void take_in(dpa_study_score *means, const dpa_study_score *scores, size_t iterations,
                    size_t trials)
{
    const double gain = 1.0 / (double)trials;
    for (size_t k = 0; k < iterations; k++) {
        dpa_study_score *mean = &means[k];
        const double surprise = scores[k].spread_deg - mean->spread_deg;
        mean->spread_deg += gain * surprise;
        mean->spread_sd_deg += (1.0 - gain) * surprise * surprise;
        mean->estimate_error_deg +=
            gain * (scores[k].estimate_error_deg - mean->estimate_error_deg);
        mean->mean_error_deg += gain * (scores[k].mean_error_deg - mean->mean_error_deg);
        mean->freq_spread_hz += gain * (scores[k].freq_spread_hz - mean->freq_spread_hz);
    }
}

// Lets the caller give up in the middle of a trial that is longer than a batch should be.
typedef struct {
    dpa_study_progress *progress;
    void *context;
    int64_t trials_done, iterations_a_look;
    atomic_bool has_given_up;
} lookout;

static bool goes_on(lookout *caller, bool is_callers_thread, dpa_error *error)
{
    if (is_callers_thread && caller->progress && !caller->has_given_up)
        caller->has_given_up = !caller->progress(caller->context, caller->trials_done);
    return !caller->has_given_up ||
           dpa_fail(error, "stopped after %zu trials", (size_t)caller->trials_done);
}

static bool run_trial(paper_trial *trial, size_t number, lookout *caller, dpa_study_score *scores,
                      dpa_error *error)
{
    paper_trial_start(trial, number);
    for (int64_t k = 0, look = caller->iterations_a_look; k < trial->settings->iterations; k++) {
        if (!paper_trial_step(trial, &scores[k], error) ||
            (k == look && !goes_on(caller, omp_get_thread_num() == 0, error)))
            return false;
        look += k == look ? caller->iterations_a_look : 0;
    }
    return true;
}

// Each thread makes its own trial, so that no two write to one cache line. The error is that of the
// earliest trial to fail.
static bool run_batch(const dpa_study_settings *settings, int threads, size_t first, size_t count,
                      lookout *caller, dpa_study_score *scores, dpa_error *error)
{
    size_t earliest = count;
#pragma omp parallel num_threads(threads)
    {
        paper_trial trial;
        dpa_error cause;
        const bool is_ready = paper_trial_init(&trial, settings) || out_of_memory(&cause);
        size_t failed = is_ready ? count : 0;
#pragma omp for schedule(monotonic : dynamic) nowait
        for (size_t i = 0; i < count; i++)
            if (failed == count &&
                !run_trial(&trial, first + i, caller, scores + i * settings->iterations, &cause))
                failed = i;
        paper_trial_free(&trial);
#pragma omp critical
        if (failed < earliest) {
            earliest = failed;
            dpa_fail(error, "%s", cause.text);
        }
    }
    return earliest == count;
}

bool dpa_study_run(const dpa_study_settings *settings, dpa_study_score *scores,
                   dpa_study_progress *progress, void *context, dpa_error *error)
{
    paper_trial probe;
    if (!open_trial(&probe, settings, error))
        return false;
    const bool is_plugged = settings->plugins.clock_model.plugin || settings->plugins.mixing.plugin;
    const size_t link_steps =
        probe.network.graph.link_count + (is_plugged ? PLUGIN_STEPS : 10) * probe.round.nodes;
    paper_trial_free(&probe);

    const size_t trials = settings->trials, iterations = settings->iterations;
    const size_t threads =
        smaller(trials, settings->threads ? settings->threads : omp_get_max_threads());
    const size_t fits = smaller(BATCH_SCORES, BATCH_LINK_STEPS / link_steps) / iterations;
    const size_t batch = smaller(trials, (fits / threads + 1) * threads);
    dpa_study_score *batch_scores = calloc(batch * iterations, sizeof *batch_scores);
    if (!batch_scores)
        return out_of_memory(error);
    lookout caller = {progress, context, 0, (int64_t)(BATCH_LINK_STEPS / link_steps) + 1, false};
    bool going = true;
    memset(scores, 0, iterations * sizeof *scores);
    for (size_t done = 0; going && done < trials;) {
        const size_t count = smaller(batch, trials - done);
        going = run_batch(settings, (int)threads, done, count, &caller, batch_scores, error);
        for (size_t i = 0; i < count; i++)
            take_in(scores, batch_scores + i * iterations, iterations, ++done);
        caller.trials_done = (int64_t)done;
        going = going && goes_on(&caller, true, error);
    }
    free(batch_scores);
    for (size_t k = 0; k < iterations; k++)
        scores[k].spread_sd_deg = sqrt(scores[k].spread_sd_deg / ((double)trials - 1.0));
    return going;
}

bool dpa_study_trace(const dpa_study_settings *settings, uint64_t trial, double *states,
                     dpa_error *error)
{
    paper_trial traced;
    if (!open_trial(&traced, settings, error))
        return false;
    const size_t nodes = settings->nodes;
    paper_trial_start(&traced, trial);
    bool going = true;
    for (int64_t k = 0; going && k <= settings->iterations; k++, states += 2 * nodes) {
        dpa_study_score score;
        going = k == 0 || paper_trial_step(&traced, &score, error);
        memcpy(states, traced.true_hz, nodes * sizeof *states);
        memcpy(states + nodes, traced.true_rad, nodes * sizeof *states);
    }
    paper_trial_free(&traced);
    return going;
}

bool dpa_study_weights(const dpa_study_settings *settings, uint64_t trial, double *weights,
                       dpa_error *error)
{
    paper_trial drawn;
    if (!open_trial(&drawn, settings, error))
        return false;
    const size_t nodes = settings->nodes;
    paper_trial_start(&drawn, trial);
    const paper_lists senders = drawn.network.graph.senders;
    memset(weights, 0, nodes * nodes * sizeof *weights);
    for (size_t n = 0; n < nodes; n++)
        for (size_t i = senders.start[n]; i < senders.start[n + 1]; i++)
            weights[n * nodes + senders.peers[i]] =
                paper_network_weight(&drawn.network, n, senders.peers[i]);
    paper_trial_free(&drawn);
    return true;
}
