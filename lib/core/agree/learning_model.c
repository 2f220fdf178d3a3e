// SPDX-License-Identifier: GPL-3.0-or-later
// A linear predictor of what the straight line will miss, from how the clock left that line over
// spans that grow geometrically into the past. It is refitted as it goes, and used only as far as
// it has foretold misses that it was not fitted to.
#include "clock_model.h"

#include "../extremes.h"
#include "../peer/average.h"
#include "util/scramble.h"

#include <stdlib.h>

#define SPANS 32
#define LONGEST_LAG_ROUNDS 1000.0
#define HISTORY_ROUNDS 4096
#define LEAST_STRIDE_ROUNDS 8
#define FIT_LESSONS 32
#define LONGEST_FIT_ROUNDS 1000
#define MEMORY_LESSONS 8000.0
// The fit is judged on this many leads.
#define JUDGED_LEADS 150.0
// In leads' worth of lessons that say that nothing can be foretold.
#define RIDGE_LEADS 0.05
#define USEFUL_RATIO 0.93
#define OUTLIER_SIGMAS 6.0

typedef struct {
    double round_s, lead_s;
    uint64_t lead_rounds, stride_rounds, lags[SPANS + 1];
    uint64_t round, unbroken, lesson_round, fitted_round;
    line history[HISTORY_ROUNDS];
    double products[SPANS][SPANS], targets[SPANS], lessons;
    double weights[SPANS];
    average plain, foretold, crossed; // the miss squared, the forecast squared, and their product
    double gain, variance_ratio;
} learner;

static void *create(double round_s, double lead_s, dpa_error *error)
{
    learner *model = dpa_allocate(1, sizeof *model, error);
    if (!model)
        return NULL;
    model->round_s = round_s;
    model->lead_s = lead_s;
    model->lead_rounds = (uint64_t)fmax(rint(lead_s / round_s), 1.0);
    model->stride_rounds = (uint64_t)fmax((double)model->lead_rounds / 10.0, LEAST_STRIDE_ROUNDS);
    for (size_t span = 1; span <= SPANS; span++) {
        const double left = (double)(SPANS - span + 1),
                     last = fmax((double)model->lags[span - 1], 1.0);
        const double next = rint(last * pow(LONGEST_LAG_ROUNDS / last, 1.0 / left));
        model->lags[span] = (uint64_t)fmax(next, (double)model->lags[span - 1] + 1.0);
    }
    model->variance_ratio = 1.0;
    return model;
}

static line clock_at(const learner *model, uint64_t round)
{
    return model->history[round % HISTORY_ROUNDS];
}

static double forecast_miss(const learner *model, uint64_t round, double *spans)
{
    const double step_s = clock_at(model, round).rate * model->round_s;
    double sum = 0.0;
    for (size_t span = 0; span < SPANS; span++) {
        const uint64_t newer = model->lags[span], older = model->lags[span + 1];
        spans[span] = clock_at(model, round - newer).offset_s -
                      clock_at(model, round - older).offset_s - step_s * (double)(older - newer);
        sum += model->weights[span] * spans[span];
    }
    return sum;
}

static double lessons_in_a_lead(const learner *model)
{
    return at_least((double)model->lead_rounds / (double)model->stride_rounds, 1.0);
}

// Least squares, by Cholesky.
static void fit(learner *model)
{
    double lower[SPANS][SPANS], solved[SPANS];
    const double ridge = 1.0 + RIDGE_LEADS * SPANS * lessons_in_a_lead(model) / model->lessons;
    for (size_t row = 0; row < SPANS; row++) {
        solved[row] = model->targets[row];
        for (size_t column = 0; column <= row; column++) {
            double sum = model->products[row][column] * (column == row ? ridge : 1.0);
            for (size_t k = 0; k < column; k++)
                sum -= lower[row][k] * lower[column][k];
            if (column == row && !(sum > 0.0))
                return;
            lower[row][column] = column == row ? sqrt(sum) : sum / lower[column][column];
            solved[row] -= column < row ? lower[row][column] * solved[column] : 0.0;
        }
        solved[row] /= lower[row][row];
    }
    for (size_t row = SPANS; row-- > 0;) {
        for (size_t later = row + 1; later < SPANS; later++)
            solved[row] -= lower[later][row] * model->weights[later];
        model->weights[row] = solved[row] / lower[row][row];
    }
}

static void judge(learner *model, double miss_s, double foretold_s)
{
    const double memory = JUDGED_LEADS * lessons_in_a_lead(model);
    average_add(&model->plain, miss_s * miss_s, memory);
    average_add(&model->foretold, foretold_s * foretold_s, memory);
    average_add(&model->crossed, miss_s * foretold_s, memory);
    const double crossed = model->crossed.mean, foretold = model->foretold.mean;
    const double gain = crossed > 0.0 ? at_most(crossed / foretold, 1.0) : 0.0;
    const double ratio = 1.0 - gain * (2.0 * crossed - gain * foretold) / model->plain.mean;
    // Chance alone does well over a few leads.
    const bool is_useful =
        ratio < USEFUL_RATIO - 4.0 * lessons_in_a_lead(model) / model->plain.count;
    model->gain = is_useful ? gain : 0.0;
    model->variance_ratio = is_useful ? ratio : 1.0;
}

static void learn(learner *model)
{
    const uint64_t then = model->round - model->lead_rounds;
    const double miss_s =
        clock_at(model, model->round).offset_s -
        line_after(clock_at(model, then), (double)model->lead_rounds * model->round_s).offset_s;
    const double limit_s =
        model->lessons > 4.0 * FIT_LESSONS ? OUTLIER_SIGMAS * sqrt(model->plain.mean) : INFINITY;
    double spans[SPANS];
    const double foretold_s = forecast_miss(model, then, spans);
    judge(model, dpa_clamp(miss_s, -limit_s, limit_s), dpa_clamp(foretold_s, -limit_s, limit_s));
    if (fabs(miss_s) > limit_s)
        return;
    model->lessons += model->lessons < MEMORY_LESSONS ? 1.0 : 0.0;
    const double gain = 1.0 / model->lessons;
    for (size_t row = 0; row < SPANS; row++) {
        model->targets[row] += gain * (spans[row] * miss_s - model->targets[row]);
#pragma omp simd
        for (size_t column = 0; column <= row; column++)
            model->products[row][column] +=
                gain * (spans[row] * spans[column] - model->products[row][column]);
    }
    const double due_rounds =
        at_most(model->lessons / 8.0 * (double)model->stride_rounds, LONGEST_FIT_ROUNDS);
    if (model->lessons >= FIT_LESSONS &&
        (double)(model->round - model->fitted_round) >= due_rounds) {
        model->fitted_round = model->round;
        fit(model);
    }
}

static clock_forecast step(void *state, line clock, bool is_continuous)
{
    learner *model = state;
    const uint64_t reach = model->lags[SPANS] + model->lead_rounds;
    model->history[++model->round % HISTORY_ROUNDS] = clock;
    model->unbroken = is_continuous ? model->unbroken + 1 : 0;
    if (model->unbroken > reach && reach < HISTORY_ROUNDS && model->round >= model->lesson_round) {
        // An even stride would meet listening slots and messages at only a few points of their
        // cycle.
        model->lesson_round =
            model->round + 1 + scramble(model->round) % (2 * model->stride_rounds - 1);
        learn(model);
    }
    clock_forecast ahead = {line_after(clock, model->lead_s), 1.0};
    if (model->gain > 0.0 && model->unbroken > model->lags[SPANS]) {
        double spans[SPANS];
        const double limit_s = OUTLIER_SIGMAS * sqrt(model->plain.mean);
        ahead.clock.offset_s +=
            model->gain * dpa_clamp(forecast_miss(model, model->round, spans), -limit_s, limit_s);
        ahead.variance_ratio = model->variance_ratio;
    }
    return ahead;
}

const clock_model dpa_learning_model = {create, free, step};
