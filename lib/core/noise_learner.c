// SPDX-License-Identifier: GPL-3.0-or-later
// At lag m, the second difference of the phase has variance 6·r + (2m − 1)·q1 + ⅔·m³·q2.
// The −1 is there because a window's phase is a mean over the window. For phases that are point
// samples it only adds q1 ÷ 6 to r, and the filter takes that off again in both cases.
#include "noise_learner.h"

#include "timing.h"
#include "util/vectorised.h"

#include <string.h>

#define MEMORY_ROUNDS 10000.0
#define GUESS_COUNT 12.0
#define NO_PHASE UINT8_MAX
_Static_assert(BRIDGED_ROUNDS < NO_PHASE, "an age is one byte");
// Pseudo-observations that hold a noise still while the lags say almost nothing about it.
#define INERTIA 0.25
// A filter loses far more by too low a q1 or q2 than by too high a one. This raises each until the
// lags begin to object, which matters less and less as they fill.
#define CAUTION 0.5
#define SMALLEST_VARIANCE 1e-18

static uint64_t lag_rounds(size_t lag)
{
    return (uint64_t)1 << (2 * lag);
}

void dpa_learner_break(noise_learner *learner)
{
    memset(learner->age, NO_PHASE, sizeof learner->age);
    learner->unbroken = 0;
}

void dpa_learner_reset(noise_learner *learner)
{
    dpa_learner_break(learner);
    memset(&learner->lags, 0, sizeof learner->lags);
}

void dpa_learner_change_r(noise_learner *learner, dpa_noise *noise, double r)
{
    lag_moments *lags = &learner->lags;
    for (size_t i = 0; i < LEARNER_LAGS; i++) {
        const double clocks = lags->q1[i] * noise->q1 + lags->q2[i] * noise->q2;
        if (lags->count[i] > 0.0)
            lags->squared[i] *= (clocks + lags->r[i] * r) / (clocks + lags->r[i] * noise->r);
    }
    noise->r = r;
}

// The latest phase at least `*back` rounds ago. Sets `*back` to how long ago that was.
static bool recall(const noise_learner *learner, uint64_t *back, double *phase_rad)
{
    const size_t slot = (learner->round - *back) % LEARNER_HISTORY;
    if (*back > LEARNER_HISTORY || learner->age[slot] == NO_PHASE)
        return false;
    *back += learner->age[slot];
    *phase_rad = learner->phase_rad[slot];
    return true;
}

static inline void add_difference(lag_moments *lags, size_t lag, double newer_rad,
                                  double newer_span, double older_rad, double older_span)
{
    const double span = (newer_span + older_span) / 2.0;
    double newer = 1.0, older = 1.0;
    if (newer_span != older_span) {
        newer = span / newer_span;
        older = span / older_span;
    }
    const double r = newer * newer + dpa_square(newer + older) + older * older;
    const double q1 = newer * newer * newer_span + older * older * older_span - r * (1.0 / 6.0);
    const double q2 = (2.0 / 3.0) * span * span * span;

    const double squared = dpa_square(newer * newer_rad - older * older_rad);
    lags->count[lag] += lags->count[lag] < MEMORY_ROUNDS ? 1.0 : 0.0;
    const double gain = 1.0 / lags->count[lag];
    lags->squared[lag] += gain * (squared - lags->squared[lag]);
    lags->r[lag] += gain * (r - lags->r[lag]);
    lags->q1[lag] += gain * (q1 - lags->q1[lag]);
    lags->q2[lag] += gain * (q2 - lags->q2[lag]);
}

static void remember(noise_learner *learner, double phase_rad, uint8_t age)
{
    const size_t slot = learner->round++ % LEARNER_HISTORY;
    learner->phase_rad[slot] = phase_rad;
    learner->age[slot] = age;
    learner->unbroken = age == 0 ? learner->unbroken + 1 : 0;
}

// With no round missing, the spans are constants, and most of the arithmetic folds away.
VECTORISED static void add_unbroken(noise_learner *learner, double unwrapped_rad)
{
    double spans[LEARNER_LAGS], middle_rad[LEARNER_LAGS], first_rad[LEARNER_LAGS];
    for (size_t lag = 0; lag < LEARNER_LAGS; lag++) {
        const uint64_t span = lag_rounds(lag);
        spans[lag] = (double)span;
        middle_rad[lag] = learner->phase_rad[(learner->round - span) % LEARNER_HISTORY];
        first_rad[lag] = learner->phase_rad[(learner->round - 2 * span) % LEARNER_HISTORY];
    }
#pragma omp simd simdlen(2)
    for (size_t lag = 0; lag < LEARNER_LAGS; lag++)
        add_difference(&learner->lags, lag, unwrapped_rad - middle_rad[lag], spans[lag],
                       middle_rad[lag] - first_rad[lag], spans[lag]);
}

static void add_across_gaps(noise_learner *learner, double unwrapped_rad)
{
    for (size_t lag = 0; lag < LEARNER_LAGS; lag++) {
        uint64_t middle = lag_rounds(lag);
        double middle_rad, first_rad;
        if (!recall(learner, &middle, &middle_rad))
            continue;
        uint64_t first = middle + lag_rounds(lag);
        if (recall(learner, &first, &first_rad))
            add_difference(&learner->lags, lag, unwrapped_rad - middle_rad, (double)middle,
                           middle_rad - first_rad, (double)(first - middle));
    }
}

void dpa_learner_add(noise_learner *learner, double unwrapped_rad)
{
    if (learner->unbroken >= LEARNER_HISTORY)
        add_unbroken(learner, unwrapped_rad);
    else
        add_across_gaps(learner, unwrapped_rad);
    remember(learner, unwrapped_rad, 0);
}

void dpa_learner_skip(noise_learner *learner)
{
    const size_t last = (learner->round - 1) % LEARNER_HISTORY;
    const uint8_t age = learner->age[last];
    remember(learner, learner->phase_rad[last], age < BRIDGED_ROUNDS ? age + 1 : NO_PHASE);
}

bool dpa_learner_guess(const noise_learner *learner, dpa_noise *noise)
{
    const lag_moments *lags = &learner->lags;
    if (lags->count[0] < GUESS_COUNT)
        return false;
    const double half = fmax(lags->squared[0], SMALLEST_VARIANCE) / 2.0;
    noise->r = half / lags->r[0];
    noise->q1 = half / lags->q1[0];
    noise->q2 = 1e-4 * noise->q1;
    return true;
}

// The multiplicative form of the likelihood update for variances: each is scaled by the mean of
// observed ÷ expected over the lags, weighted by how much of each lag it explains.
void dpa_learner_refine(const noise_learner *learner, dpa_noise *noise)
{
    dpa_noise observed = {INERTIA, INERTIA + CAUTION, INERTIA + CAUTION};
    dpa_noise expected = {INERTIA, INERTIA, INERTIA};
    const lag_moments *lags = &learner->lags;
    if (lags->count[0] == 0.0) // No lag could object to the caution, however far it went.
        return;
    for (size_t i = 0; i < LEARNER_LAGS; i++) {
        if (lags->count[i] == 0.0)
            continue;
        const dpa_noise part = {lags->r[i] * noise->r, lags->q1[i] * noise->q1,
                                lags->q2[i] * noise->q2};
        const double inverse_model = 1.0 / (part.r + part.q1 + part.q2);
        const double weight = lags->count[i] / (double)lag_rounds(i) * inverse_model;
        const double ratio = lags->squared[i] * inverse_model;
        observed.r += weight * part.r * ratio;
        observed.q1 += weight * part.q1 * ratio;
        observed.q2 += weight * part.q2 * ratio;
        expected.r += weight * part.r;
        expected.q1 += weight * part.q1;
        expected.q2 += weight * part.q2;
    }
    // The floors leave a noise that has vanished a way to grow back.
    noise->r = fmax(noise->r * observed.r / expected.r, SMALLEST_VARIANCE);
    noise->q1 = fmax(noise->q1 * observed.q1 / expected.q1, 1e-4 * noise->r);
    noise->q2 = fmax(noise->q2 * observed.q2 / expected.q2, 1e-7 * noise->q1);
    noise->r = fmax(noise->r, 1e-3 * noise->q1);
}
