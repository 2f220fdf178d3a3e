// SPDX-License-Identifier: GPL-3.0-or-later
// The filter's learned noise is no guide here, since a step inflates it. Medians are: they pass a
// drift or a change of frequency, and a few steps do not move them.
#include <dpasync/track/steps.h>

#include "util/median.h"

#include <stdlib.h>

#define FEWEST_POINTS 12
#define MERGED 4
// Merging halves the receiver's noise. Where it does not, the oscillator's own wander is all that
// longer points would show, and a real one has lurches that are no steps.
#define USEFUL_SHARE 0.8
#define TREND_POINTS 13
#define SPREAD_POINTS 256
#define SPREAD_PER_MEDIAN 1.4826
// Noise alone passes for a step in one series of so many.
#define RARITY 3e4
#define STIRRED_SIGMAS 3.0
// A phase that takes longer to settle is a passing change of frequency.
#define LONGEST_SETTLING 64
#define LEAST_DEVIATION_RAD (0.15 * DPA_RAD_PER_DEG)

// The mean of some rounds, and the move from it to the next point.
typedef struct {
    int64_t first, last;
    double index, phase_rad, variance;
    double rate_rad;
    double surprise_rad; // the move, less what those around it foretell
    double spread_rad;   // of the surprises of two moves in a row
    double useful_rad;   // the spread under which merging has paid
} point;

typedef struct {
    point *points;
    size_t count;
    double stride; // rounds in a point
    dpa_step **next_step;
} series;

// The start of `length` places around `centre`, among `count`.
static size_t window_start(size_t centre, size_t length, size_t count)
{
    const size_t start = centre > length / 2 ? centre - length / 2 : 0;
    return start + length > count ? count - length : start;
}

static void measure_surprises(const series *s)
{
    point *p = s->points;
    const size_t moves = s->count - 1, length = moves < TREND_POINTS ? moves : TREND_POINTS;
    for (size_t i = 0; i < moves; i++)
        p[i].rate_rad = (p[i + 1].phase_rad - p[i].phase_rad) / (p[i + 1].index - p[i].index);
    for (size_t i = 0; i < moves; i++) {
        double rates[TREND_POINTS] = {0};
        for (size_t j = 0; j < length; j++)
            rates[j] = p[window_start(i, length, moves) + j].rate_rad;
        const double trend_rad = value_of_rank(rates, length, length / 2);
        p[i].surprise_rad = (p[i].rate_rad - trend_rad) * (p[i + 1].index - p[i].index);
    }
}

// A steady drift leaves no surprise but at the ends, so the rate's own changes count too.
static void measure_spreads(const series *s)
{
    point *p = s->points;
    const size_t pairs = s->count - 2, length = pairs < SPREAD_POINTS ? pairs : SPREAD_POINTS;
    for (size_t first = 0; first < s->count; first += SPREAD_POINTS / 2) {
        const point *near = p + window_start(first + SPREAD_POINTS / 4, length, pairs);
        double surprises[SPREAD_POINTS] = {0}, changes[SPREAD_POINTS] = {0};
        for (size_t j = 0; j < length; j++) {
            surprises[j] = fabs(near[j].surprise_rad + near[j + 1].surprise_rad);
            changes[j] = fabs(near[j + 1].rate_rad - near[j].rate_rad) * s->stride;
        }
        const double median = fmax(value_of_rank(surprises, length, length / 2),
                                   0.6 * value_of_rank(changes, length, length / 2));
        for (size_t i = first; i < s->count && i < first + SPREAD_POINTS / 2; i++)
            p[i].spread_rad = SPREAD_PER_MEDIAN * median;
    }
}

static double surprise_between(const point *a, const point *b)
{
    double sum_rad = 0.0;
    for (; a < b; a++)
        sum_rad += a->surprise_rad;
    return sum_rad;
}

// Of the surprise between two points. Over a silence, the trend's own error grows.
static double deviation_rad(const series *s, const point *a, const point *b, double variance)
{
    const double moves = (double)(b - a), silent = (b->index - a->index) / s->stride - moves;
    const double spread_rad = a->spread_rad * (sqrt(fmax(moves / 2.0, 1.0)) + silent / 3.0);
    return fmax(fmax(spread_rad, sqrt(variance)), LEAST_DEVIATION_RAD);
}

static bool is_beyond(const series *s, const point *a, const point *b, double sigmas)
{
    return fabs(dpa_wrap(surprise_between(a, b))) >
           sigmas * deviation_rad(s, a, b, a->variance + b->variance);
}

// The round that a step cuts in two looks noisy, which must not excuse its move.
static bool is_calm(const series *s, const point *a)
{
    return fabs(a->surprise_rad) <
               STIRRED_SIGMAS *
                   deviation_rad(s, a, a + 1, 2.0 * fmin(a->variance, a[1].variance)) &&
           fmax(a->variance, a[1].variance) < 4.0 * fmin(a->variance, a[1].variance);
}

// The spread of a few points is itself uncertain, as in Student's t.
static double needed_sigmas(size_t count)
{
    const double freedom = fmin((double)count, SPREAD_POINTS) / 2.0;
    return sqrt(freedom * expm1(2.0 * log(RARITY * (double)count) / freedom));
}

// Widens a stir until the phase is calm on both sides, then trims the calm moves off it.
static void delimit(const series *s, const point *earliest, point **from, point **to)
{
    const point *last = s->points + s->count - 1;
    point *a = *from, *b = *to;
    while (a > earliest && is_beyond(s, a - 1, a + 1, STIRRED_SIGMAS))
        a--;
    while (b < last && (is_beyond(s, b - 1, b + 1, STIRRED_SIGMAS) ||
                        (b + 1 < last && is_beyond(s, b, b + 2, STIRRED_SIGMAS))))
        b++;
    while (b - a > 1 && is_calm(s, a))
        a++;
    while (b - a > 1 && is_calm(s, b - 1))
        b--;
    // Rounds in which the phase still swings look noisy too.
    while (b < last && b->variance > 4.0 * a->variance &&
           fabs(b->surprise_rad) > STIRRED_SIGMAS * deviation_rad(s, a, a + 1, 2.0 * a->variance))
        b++;
    // What rings on for a while has a tail under the noise.
    if (b - a > 2)
        b += (ptrdiff_t)fmin((double)(b - a), fmax((double)(last - b) - 1.0, 0.0));
    *from = a, *to = b;
}

// By the trend beside it: a long stir sways the trend within.
static double size_rad(const series *s, const point *a, const point *b)
{
    double rates[TREND_POINTS] = {0};
    size_t count = 0;
    for (ptrdiff_t i = 0; i < TREND_POINTS / 2; i++) {
        if (a - s->points > i)
            rates[count++] = a[-1 - i].rate_rad;
        if (s->points + s->count - 1 - b > i)
            rates[count++] = b[i].rate_rad;
    }
    return dpa_wrap(b->phase_rad - a->phase_rad - median_of(rates, count) * (b->index - a->index));
}

// Notes the stir from `a` to `b` if it is a step, and not a glitch from which the phase came back.
static bool note_step(const series *s, const point *a, const point *b, double sigmas)
{
    const bool is_first = a == s->points, is_last = b == s->points + s->count - 1;
    if (b - a > LONGEST_SETTLING || (is_first && is_last))
        return false;
    if (s->stride == 1.0 && (is_first || is_last))
        *(*s->next_step)++ = (dpa_step){a->last - is_first, b->first + is_last, NAN};
    else if (!is_first && !is_last && is_beyond(s, a, b, sigmas))
        *(*s->next_step)++ = (dpa_step){a->last, b->first, size_rad(s, a, b)};
    else
        return false;
    return true;
}

// The points from `first` to before `end`, merged into longer ones in their place.
static series merge(const series *s, point *first, const point *end)
{
    series merged = {first, (size_t)(end - first) / MERGED, s->stride * MERGED, s->next_step};
    for (size_t i = 0; i < merged.count; i++) {
        const point *parts = first + i * MERGED;
        point mean = {parts->first, .last = parts[MERGED - 1].last};
        for (const point *part = parts; part < parts + MERGED; part++) {
            mean.index += part->index / MERGED;
            mean.phase_rad += part->phase_rad / MERGED;
            mean.variance += part->variance / (MERGED * MERGED);
        }
        mean.useful_rad = USEFUL_SHARE * fmin(parts->spread_rad, parts->useful_rad);
        first[i] = mean;
    }
    return merged;
}

// Finds the steps that show from point to point, then smaller ones between them in longer points.
static void search(series s) // NOLINT(misc-no-recursion): each level has a quarter of the points
{
    if (s.count < FEWEST_POINTS)
        return;
    measure_surprises(&s);
    measure_spreads(&s);
    const double sigmas = needed_sigmas(s.count);
    point *end = s.points + s.count, *earliest = s.points, *unbroken = s.points;
    for (point *a = s.points; a + 2 < end; a++) {
        point *b = a + 2;
        if (a->spread_rad > a->useful_rad || !is_beyond(&s, a, b, sigmas))
            continue;
        delimit(&s, earliest, &a, &b);
        if (note_step(&s, a, b, sigmas)) {
            search(merge(&s, unbroken, a + 1));
            unbroken = b;
        }
        earliest = b;
        a = b - 1;
    }
    search(merge(&s, unbroken, end));
}

bool dpa_find_steps(const dpa_track_round *rounds, size_t count, dpa_step *steps,
                    size_t *step_count, dpa_error *error)
{
    point *points = dpa_allocate(count, sizeof *points, error);
    if (!points)
        return false;
    dpa_step *next_step = steps;
    series s = {points, 0, 1.0, &next_step};
    for (const dpa_track_round *r = rounds; r < rounds + count; r++) {
        points[s.count++] = (point){r->index,
                                    r->index,
                                    (double)r->index,
                                    r->phase_rad,
                                    .variance = r->variance,
                                    .useful_rad = INFINITY};
        // A large step costs the follower some rounds and its stretch, so stretches do not count.
        if (r + 1 < rounds + count && r[1].index - r->index <= DPA_LONGEST_BRIDGE)
            continue;
        search(s);
        s.count = 0;
    }
    free(points);
    *step_count = (size_t)(next_step - steps);
    return true;
}
