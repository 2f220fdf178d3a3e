// SPDX-License-Identifier: GPL-3.0-or-later
// One least-squares predictor for each antenna. It is fitted over a stretch that is long beside its
// own memory, so that it cannot learn the noise, and judged on the stretch that the array was.
#include <dpasync/sim/clocks.h>
#include <dpasync/sim/oracle.h>

#include "sim/scene/scene.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

#define LAGS 40
#define LONGEST_LAG 1000
// A row holds the move between each two lags but the last, a constant, and the move to predict.
#define INPUTS LAGS
#define ROW (INPUTS + 1)
#define FITTED_MEMORIES 50
#define MOST_EXTRA_ROUNDS 200000
// The antennas are alike, so these stand for a larger array's.
#define MOST_ANTENNAS 16

typedef struct {
    double sums[ROW][ROW]; // of products, in the lower triangle
} moments;

typedef struct {
    int64_t lags[LAGS + 1], ahead, stride;
    int64_t first_judged, last_judged, last; // rounds that are predicted
    double *history_rad;
    moments fitted, judged;
} study;

static void choose_lags(int64_t *lags)
{
    lags[0] = 0;
    for (int k = 1; k <= LAGS; k++)
        lags[k] = (int64_t)fmax((double)lags[k - 1] + 1.0,
                                rint(pow(LONGEST_LAG, (double)(k - 1) / (LAGS - 1))));
}

VECTORISED static void add_row(moments *restrict into, const double *restrict row)
{
    for (size_t i = 0; i < ROW; i++)
        for (size_t j = 0; j <= i; j++)
            into->sums[i][j] += row[i] * row[j];
}

// Every move is taken less the mean rate over the longest lag, which would otherwise swamp it.
static void predict_round(study *work, int64_t round)
{
    const int64_t size = work->ahead + LONGEST_LAG + 1, now = round - work->ahead;
    const double *past_rad = work->history_rad;
    const double rate = (past_rad[now % size] - past_rad[(now - LONGEST_LAG) % size]) / LONGEST_LAG;
    double row[ROW];
    for (int k = 0; k + 1 < INPUTS; k++) {
        const int64_t from = now - work->lags[k + 1], to = now - work->lags[k];
        row[k] = past_rad[to % size] - past_rad[from % size] - rate * (double)(to - from);
    }
    row[INPUTS - 1] = 1.0;
    row[INPUTS] = past_rad[round % size] - past_rad[now % size] - rate * (double)work->ahead;
    add_row(round >= work->first_judged && round <= work->last_judged ? &work->judged
                                                                      : &work->fitted,
            row);
}

// Gauss-Jordan. An input that the earlier ones explain, as a noiseless clock's are, is left out.
static void fit(const study *work, double *weights)
{
    double rows[INPUTS][ROW], diagonal[INPUTS];
    for (size_t i = 0; i < INPUTS; i++) {
        for (size_t j = 0; j < ROW; j++) {
            const size_t high = i > j ? i : j, low = i + j - high;
            rows[i][j] = work->fitted.sums[high][low] + work->judged.sums[high][low];
        }
        diagonal[i] = rows[i][i];
    }
    for (size_t pivot = 0; pivot < INPUTS; pivot++) {
        if (!(rows[pivot][pivot] > 1e-11 * diagonal[pivot])) {
            memset(rows[pivot], 0, sizeof rows[pivot]);
            rows[pivot][pivot] = 1.0;
        }
        for (size_t i = 0; i < INPUTS; i++) {
            const double factor = i == pivot ? 0.0 : rows[i][pivot] / rows[pivot][pivot];
            for (size_t j = 0; j < ROW; j++)
                rows[i][j] -= factor * rows[pivot][j];
        }
    }
    for (size_t i = 0; i < INPUTS; i++)
        weights[i] = -rows[i][INPUTS] / rows[i][i];
    weights[INPUTS] = 1.0;
}

static double residual_rad2(const moments *over, const double *weights)
{
    double squares = 0.0;
    for (size_t i = 0; i < ROW; i++)
        for (size_t j = 0; j <= i; j++)
            squares += (i == j ? 1.0 : 2.0) * weights[i] * weights[j] * over->sums[i][j];
    return fmax(squares, 0.0) / over->sums[INPUTS - 1][INPUTS - 1];
}

static double antenna_rad2(study *work, const dpa_array *array, const dpa_world *world,
                           dpa_clocks *clocks, size_t node)
{
    const int64_t memory = work->ahead + LONGEST_LAG;
    const double round_s = dpa_array_round_s(array);
    work->fitted = work->judged = (moments){0};
    for (int64_t round = 0; round <= work->last; round++) {
        const double time_s = (double)round * round_s;
        work->history_rad[round % (memory + 1)] =
            DPA_TWO_PI * array->carrier_hz * dpa_clocks_error_s(clocks, node, time_s) +
            dpa_scene_tx_lo_rad(world, node, time_s);
        if (round >= memory && round % work->stride == 0)
            predict_round(work, round);
    }
    double weights[ROW];
    fit(work, weights);
    // A run that ends before the predictor has a past is judged by what would have followed.
    const bool has_past = work->judged.sums[INPUTS - 1][INPUTS - 1] > 0.0;
    return residual_rad2(has_past ? &work->judged : &work->fitted, weights);
}

double dpa_oracle_deg(const dpa_array *array, const dpa_world *world, double from_s, double to_s)
{
    if (!dpa_array_check(array, NULL) || !(from_s >= 0.0 && to_s >= from_s && to_s < 1e9))
        return NAN;
    const double round_s = dpa_array_round_s(array);
    const size_t count = array->node_count < MOST_ANTENNAS ? array->node_count : MOST_ANTENNAS;
    study work = {.ahead = llrint(fmax(array->lead_s / round_s, 1.0)),
                  .first_judged = llrint(from_s / round_s),
                  .last_judged = llrint(to_s / round_s)};
    const double memory = (double)work.ahead + LONGEST_LAG;
    work.last = (int64_t)fmax((double)work.last_judged,
                              memory + fmin(FITTED_MEMORIES * memory, MOST_EXTRA_ROUNDS));
    work.stride = (int64_t)dpa_clamp((double)work.ahead / 3.0, 1.0, 7.0);
    choose_lags(work.lags);
    work.history_rad = dpa_allocate((size_t)memory + 1, sizeof *work.history_rad, NULL);
    dpa_clocks *clocks = dpa_clocks_create(world, count, round_s, NULL);
    dpa_world untroubled = *world; // A node is muted while its LO takes a new phase.
    untroubled.fault_count = 0;
    double mean_rad2 = work.history_rad && clocks ? 0.0 : NAN;
    for (size_t node = 0; node < count && !isnan(mean_rad2); node++)
        mean_rad2 += antenna_rad2(&work, array, &untroubled, clocks, node) / (double)count;
    dpa_clocks_destroy(clocks);
    free(work.history_rad);
    // The lead need not be whole rounds, and the nodes' mean is no error.
    return sqrt(mean_rad2 * array->lead_s / ((double)work.ahead * round_s) *
                (1.0 - 1.0 / (double)array->node_count)) /
           DPA_RAD_PER_DEG;
}
