// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/track/statistics.h>

#include <stdlib.h>

#define MOST_LAGS 1024

typedef struct {
    size_t rounds;
    uint64_t differences;
    double squared_sum;
} allan_lag;

struct dpa_allan {
    allan_lag *lags;
    size_t lag_count;
    double *history; // by index; NaN where a round is missing
    size_t mask;
    bool has_stretch;
    int64_t stretch, first_index, last_index;
};

dpa_allan *dpa_allan_create(const size_t *lags, size_t lag_count, dpa_error *error)
{
    if (!dpa_check_range(error, "lag_count", lag_count, 0, MOST_LAGS))
        return NULL;
    size_t size = 1;
    for (size_t i = 0; i < lag_count; i++) {
        if (!dpa_check_range(error, "lag", lags[i], 1, DPA_LONGEST_ALLAN_LAG))
            return NULL;
        while (size < 2 * lags[i])
            size *= 2;
    }
    dpa_allan *allan = dpa_allocate(1, sizeof *allan, error);
    if (!allan)
        return NULL;
    allan->lags = dpa_allocate(lag_count, sizeof *allan->lags, error);
    allan->history = dpa_allocate(size, sizeof *allan->history, error);
    if (!allan->lags || !allan->history) {
        dpa_allan_destroy(allan);
        return NULL;
    }
    allan->lag_count = lag_count;
    allan->mask = size - 1;
    for (size_t i = 0; i < lag_count; i++)
        allan->lags[i].rounds = lags[i];
    return allan;
}

void dpa_allan_destroy(dpa_allan *allan)
{
    if (!allan)
        return;
    free(allan->history);
    free(allan->lags);
    free(allan);
}

static void add_round(dpa_allan *allan, const dpa_track_round *round)
{
    const int64_t index = round->index;
    if (!allan->has_stretch || round->stretch != allan->stretch ||
        index - allan->last_index > (int64_t)allan->mask + 1)
        allan->first_index = allan->last_index = index;
    for (int64_t missing = allan->last_index + 1; missing < index; missing++)
        allan->history[missing & allan->mask] = NAN;
    for (allan_lag *lag = allan->lags; lag < allan->lags + allan->lag_count; lag++) {
        const int64_t m = (int64_t)lag->rounds;
        if (index - allan->first_index < 2 * m)
            continue;
        const double difference = round->phase_rad -
                                  2.0 * allan->history[(index - m) & allan->mask] +
                                  allan->history[(index - 2 * m) & allan->mask];
        if (!isfinite(difference))
            continue;
        lag->squared_sum += dpa_square(difference);
        lag->differences++;
    }
    allan->history[index & allan->mask] = round->phase_rad;
    allan->has_stretch = true;
    allan->stretch = round->stretch;
    allan->last_index = index;
}

void dpa_allan_add(dpa_allan *allan, const dpa_track_round *rounds, size_t count)
{
    for (size_t i = 0; i < count; i++)
        add_round(allan, &rounds[i]);
}

double dpa_allan_deviation(const dpa_allan *allan, size_t which, uint64_t *differences)
{
    const allan_lag *lag = &allan->lags[which];
    *differences = lag->differences;
    if (!lag->differences)
        return NAN;
    return sqrt(lag->squared_sum / (2.0 * (double)lag->differences)) / (double)lag->rounds;
}

void dpa_stretch_ends_finish(dpa_stretch_ends *ends)
{
    if (ends->has_stretch)
        ends->phase_sum_rad += ends->origin_rad + ends->belief.x;
    ends->has_stretch = false;
}

void dpa_stretch_ends_add(dpa_stretch_ends *ends, const dpa_track_round *rounds, size_t count)
{
    for (const dpa_track_round *round = rounds; round < rounds + count; round++) {
        const double variance = fmax(round->variance, ends->noise.r);
        if (ends->has_stretch && round->stretch == ends->stretch) {
            const double span = fabs((double)(round->index - ends->index));
            const dpa_phase_estimate before = {.belief = ends->belief, .noise = ends->noise};
            const dpa_gaussian predicted = dpa_phase_predict(&before, span);
            const double innovation = round->phase_rad - ends->origin_rad - predicted.x;
            ends->belief = dpa_kalman_observe_x(predicted, innovation, variance);
            ends->rounds += span;
        } else {
            dpa_stretch_ends_finish(ends);
            ends->origin_rad = round->phase_rad;
            // Vague about the rate, yet not so vague that rounding swamps the first rounds.
            ends->belief = (dpa_gaussian){0.0, 0.0, {variance, 0.0, 1e8 * variance}};
        }
        ends->has_stretch = true;
        ends->stretch = round->stretch;
        ends->index = round->index;
    }
}
