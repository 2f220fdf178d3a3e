// SPDX-License-Identifier: GPL-3.0-or-later
// Folded about its centre, the window splits into an even and an odd half. Cosines fit the one and
// sines the other, in two real systems; a tone and its image share the same columns.
#include "tone_fit.h"

#include "lanes.h"

#include <stdlib.h>
#include <string.h>

// Keeps the fit solvable if two columns coincide, and is too small to matter otherwise.
#define RIDGE 1e-11
#define CACHE_LINE_BYTES 64

typedef enum { EVEN, ODD, PARITIES } parity;
// A tone's two columns in each system: cos and v·sin when even, sin and v·cos when odd.
typedef enum { LEVEL, SLOPE, TERMS } term;

// LANES pairs of samples, and one tone's taps for them. The last group is padded with zeros.
typedef struct {
    lanes re[PARITIES], im[PARITIES];
} folded_group;

typedef struct {
    lanes of[PARITIES][TERMS];
} tap_group;

struct tone_fit {
    size_t window, half, groups, tone_count, reported_count;
    folded_group *folded;
    tap_group *filters; // [reported tone][group]
    double *gains;      // [reported tone][term]
    double taper;       // that `root_weights` were set for
    double *root_weights, *sloped_weights, *columns, *gram, *solution, *combined;
};

static size_t column_limit(const tone_fit *fit)
{
    return TERMS * fit->tone_count + 1;
}

// Where a group holds its `i`th pair: in the order that splits I from Q with the fewest shuffles.
static size_t lane_of(size_t i)
{
    static const uint8_t order[LANES] = {0, 1, 4, 5, 2, 3, 6, 7};
    return order[i % LANES];
}

static void *aligned_zeros(size_t bytes)
{
    void *memory = aligned_alloc(CACHE_LINE_BYTES, bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

tone_fit *dpa_fit_create(size_t window, size_t tone_count, size_t reported_count, dpa_error *error)
{
    tone_fit *fit = dpa_allocate(1, sizeof *fit, error);
    if (!fit)
        return NULL;
    const size_t half = (window + 1) / 2;
    fit->window = window;
    fit->half = half;
    fit->groups = (half + LANES - 1) / LANES;
    fit->taper = NAN;
    fit->tone_count = tone_count;
    fit->reported_count = reported_count;
    const size_t columns = column_limit(fit);
    fit->folded = aligned_zeros(fit->groups * sizeof *fit->folded);
    fit->filters = aligned_zeros(reported_count * fit->groups * sizeof *fit->filters);
    fit->gains = calloc(reported_count * TERMS, sizeof(double));
    fit->root_weights = calloc(half, sizeof(double));
    fit->sloped_weights = calloc(half, sizeof(double));
    fit->columns = calloc(columns * half, sizeof(double));
    fit->gram = calloc(columns * columns, sizeof(double));
    fit->solution = calloc(columns, sizeof(double));
    fit->combined = calloc(half, sizeof(double));
    if (fit->folded && fit->filters && fit->gains && fit->root_weights && fit->sloped_weights &&
        fit->columns && fit->gram && fit->solution && fit->combined)
        return fit;
    dpa_fit_destroy(fit);
    dpa_fail(error, "out of memory for %zu tones in windows of %zu samples", tone_count, window);
    return NULL;
}

void dpa_fit_destroy(tone_fit *fit)
{
    if (!fit)
        return;
    free(fit->folded);
    free(fit->filters);
    free(fit->gains);
    free(fit->root_weights);
    free(fit->sloped_weights);
    free(fit->columns);
    free(fit->gram);
    free(fit->solution);
    free(fit->combined);
    free(fit);
}

// Samples from the window's centre to the `i`th folded pair.
static double distance(const tone_fit *fit, size_t i)
{
    return (double)i + (fit->window % 2 ? 0.0 : 0.5);
}

// An odd window's centre sample is folded onto itself, so it counts half.
static double multiplicity(const tone_fit *fit, size_t i)
{
    return distance(fit, i) == 0.0 ? 0.5 : 1.0;
}

static void set_weights(tone_fit *fit, double taper)
{
    if (taper == fit->taper)
        return;
    fit->taper = taper;
    for (size_t i = 0; i < fit->half; i++) {
        const double from_end = 1.0 - 2.0 * distance(fit, i) / (double)fit->window;
        const double root = from_end < taper ? sin(DPA_PI / 2.0 * from_end / taper) : 1.0;
        fit->root_weights[i] = root * sqrt(multiplicity(fit, i));
        fit->sloped_weights[i] = fit->root_weights[i] * (1.0 - from_end);
    }
}

// The cosine and the sine of a tone at each pair. Each pass doubles the stretch that is known.
static inline void fill_tone(const tone_fit *fit, double tone_rad, double *restrict cosine,
                             double *restrict sine)
{
    cosine[0] = cos(tone_rad * distance(fit, 0));
    sine[0] = sin(tone_rad * distance(fit, 0));
    for (size_t known = 1; known < fit->half; known *= 2) {
        const double c = cos(tone_rad * (double)known), s = sin(tone_rad * (double)known);
        const size_t count = known < fit->half - known ? known : fit->half - known;
        for (size_t i = 0; i < count; i++) {
            cosine[known + i] = cosine[i] * c - sine[i] * s;
            sine[known + i] = sine[i] * c + cosine[i] * s;
        }
    }
}

VECTORISED static size_t fill_columns(tone_fit *fit, const double *tone_rad, parity side)
{
    const size_t half = fit->half;
    const double *weights = fit->root_weights, *sloped = fit->sloped_weights;
    double *column = fit->columns;
    size_t count = 1;
    for (size_t tone = 0; tone < fit->tone_count; tone++) {
        if (isnan(tone_rad[tone]))
            continue;
        double *level = column, *slope = column + half;
        fill_tone(fit, tone_rad[tone], side == EVEN ? level : slope, side == EVEN ? slope : level);
        for (size_t i = 0; i < half; i++) {
            level[i] *= weights[i];
            slope[i] *= sloped[i];
        }
        column += TERMS * half;
        count += TERMS;
    }
    memcpy(column, side == EVEN ? weights : sloped, half * sizeof *column); // DC, and its slope
    return count;
}

// VOLK has no kernel for doubles, and floats would not null a pilot that is 40 dB stronger.
static inline double dot(const double *a, const double *b, size_t count)
{
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    four sums[4] = {0};
    size_t i = 0;
    for (; i + 16 <= count; i += 16)
        for (size_t part = 0; part < 4; part++)
            sums[part] += ((const four *)(a + i))[part] * ((const four *)(b + i))[part];
    const four all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double sum = (all[0] + all[1]) + (all[2] + all[3]);
    for (; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

// Leaves the Cholesky factor of the columns' Gram matrix in the lower triangle of `gram`.
VECTORISED static void factorise(tone_fit *fit, size_t count)
{
    const double ridge = RIDGE * (double)fit->half;
    for (size_t i = 0; i < count; i++) {
        double *row = fit->gram + i * count;
        for (size_t j = 0; j <= i; j++) {
            const double *other = fit->gram + j * count;
            const double rest =
                dot(fit->columns + i * fit->half, fit->columns + j * fit->half, fit->half) -
                dot(row, other, j);
            row[j] = i == j ? sqrt(fmax(rest, 0.0) + ridge) : rest / other[j];
        }
    }
}

// Leaves in `combined` the taps that give one column's coefficient.
VECTORISED static void solve_taps(tone_fit *fit, size_t count, size_t column)
{
    const size_t half = fit->half;
    double *x = fit->solution, *restrict taps = fit->combined;
    for (size_t i = 0; i < count; i++)
        x[i] = ((i == column) - dot(fit->gram + i * count, x, i)) / fit->gram[i * count + i];
    for (size_t i = count; i-- > 0;) {
        x[i] /= fit->gram[i * count + i];
        for (size_t j = 0; j < i; j++)
            x[j] -= x[i] * fit->gram[i * count + j];
    }
    const double *restrict dc = fit->columns + (count - 1) * half;
    for (size_t n = 0; n < half; n++)
        taps[n] = x[count - 1] * dc[n];
    for (size_t i = 0; i + 1 < count; i += TERMS) {
        const double *restrict level = fit->columns + i * half, *restrict slope = level + half;
        for (size_t n = 0; n < half; n++)
            taps[n] += x[i] * level[n] + x[i + 1] * slope[n];
    }
    // One half undoes the fold's sum; the other splits the tone from its image.
    for (size_t n = 0; n < half; n++)
        taps[n] *= 0.25 * fit->root_weights[n];
}

// Stores those taps as one of a tone's filters, and returns its noise gain.
static double store_filter(tone_fit *fit, size_t tone, parity side, term which)
{
    const double *taps = fit->combined;
    tap_group *filter = fit->filters + tone * fit->groups;
    for (size_t n = 0; n < fit->half; n++)
        filter[n / LANES].of[side][which][lane_of(n)] = (float)taps[n];
    const double centre_again = (1.0 / multiplicity(fit, 0) - 1.0) * dpa_square(taps[0]);
    return 2.0 * (dot(taps, taps, fit->half) + centre_again);
}

void dpa_fit_design(tone_fit *fit, const double *tone_rad, double taper)
{
    set_weights(fit, taper);
    memset(fit->gains, 0, fit->reported_count * TERMS * sizeof *fit->gains);
    for (parity side = EVEN; side < PARITIES; side++) {
        const size_t count = fill_columns(fit, tone_rad, side);
        factorise(fit, count);
        size_t column = 0;
        for (size_t tone = 0; tone < fit->reported_count; tone++)
            for (term which = LEVEL; which < TERMS && !isnan(tone_rad[tone]); which++) {
                solve_taps(fit, count, column++);
                fit->gains[tone * TERMS + which] += store_filter(fit, tone, side, which);
            }
    }
}

VECTORISED static void fold(folded_group *folded, const dpa_iq *window, size_t count)
{
    const size_t half = (count + 1) / 2;
    const dpa_iq *later = window + count / 2, *earlier = window + (count - 1) / 2;
    size_t i = 0;
    for (; i + LANES <= half; i += LANES, folded++) {
        const lanes *ahead = (const lanes *)(later + i);
        const lanes *behind = (const lanes *)(earlier - i - (LANES - 1));
        const lanes near = PICK(behind[1], behind[1], 6, 7, 4, 5, 2, 3, 0, 1);
        const lanes far = PICK(behind[0], behind[0], 6, 7, 4, 5, 2, 3, 0, 1);
        const lanes pairs[PARITIES][2] = {{ahead[0] + near, ahead[1] + far},
                                          {ahead[0] - near, ahead[1] - far}};
        for (parity side = EVEN; side < PARITIES; side++) {
            folded->re[side] = PICK(pairs[side][0], pairs[side][1], 0, 2, 8, 10, 4, 6, 12, 14);
            folded->im[side] = PICK(pairs[side][0], pairs[side][1], 1, 3, 9, 11, 5, 7, 13, 15);
        }
    }
    for (; i < half; i++) {
        const dpa_iq a = later[i], b = *(earlier - i);
        folded->re[EVEN][lane_of(i)] = a.re + b.re;
        folded->im[EVEN][lane_of(i)] = a.im + b.im;
        folded->re[ODD][lane_of(i)] = a.re - b.re;
        folded->im[ODD][lane_of(i)] = a.im - b.im;
    }
}

void dpa_fit_load(tone_fit *fit, const dpa_iq *window)
{
    fold(fit->folded, window, fit->window);
}

// Adds neighbouring lanes: those of `a`, then of `b`, in each half.
#define ADD_PAIRS(a, b)                                                                            \
    (PICK(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + PICK(a, b, 1, 3, 9, 11, 5, 7, 13, 15))

// All four of a tone's filters in one pass. VOLK would take four, and shuffle the taps in each.
VECTORISED static void apply(const folded_group *folded, const tap_group *filter, size_t groups,
                             float complex outputs[PARITIES][TERMS])
{
    lanes re[PARITIES][TERMS] = {0}, im[PARITIES][TERMS] = {0};
    for (size_t group = 0; group < groups; group++)
        for (parity side = EVEN; side < PARITIES; side++)
            for (term which = LEVEL; which < TERMS; which++) {
                re[side][which] += folded[group].re[side] * filter[group].of[side][which];
                im[side][which] += folded[group].im[side] * filter[group].of[side][which];
            }
    lanes halves[PARITIES];
    for (parity side = EVEN; side < PARITIES; side++) {
        const lanes level = ADD_PAIRS(re[side][LEVEL], im[side][LEVEL]);
        const lanes slope = ADD_PAIRS(re[side][SLOPE], im[side][SLOPE]);
        halves[side] = ADD_PAIRS(level, slope);
    }
    *(lanes *)outputs = PICK(halves[EVEN], halves[ODD], 0, 1, 2, 3, 8, 9, 10, 11) +
                        PICK(halves[EVEN], halves[ODD], 4, 5, 6, 7, 12, 13, 14, 15);
}

static double complex less_j_times(double complex a, double complex b)
{
    return (creal(a) + cimag(b)) + (cimag(a) - creal(b)) * I;
}

fitted_tone dpa_fit_tone(const tone_fit *fit, size_t tone)
{
    float complex outputs[PARITIES][TERMS];
    apply(fit->folded, fit->filters + tone * fit->groups, fit->groups, outputs);
    return (fitted_tone){
        .amplitude = less_j_times(outputs[EVEN][LEVEL], outputs[ODD][LEVEL]),
        .slope = less_j_times(outputs[ODD][SLOPE], outputs[EVEN][SLOPE]),
        .amplitude_gain = fit->gains[tone * TERMS + LEVEL],
        .slope_gain = fit->gains[tone * TERMS + SLOPE],
    };
}
