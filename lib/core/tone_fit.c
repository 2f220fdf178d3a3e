// SPDX-License-Identifier: GPL-3.0-or-later
// Folded about its centre, the window splits into an even and an odd half. Cosines fit the one and
// sines the other, in two real systems; a tone and its image share the same columns.
#include "tone_fit.h"

#include "angle.h"
#include "avx2.h"
#include "tone_fit_layout.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

// Keeps the fit solvable if two columns coincide, and is too small to matter otherwise.
#define RIDGE 1e-11
#define CACHE_LINE_BYTES 64
// So many tones are filtered together, and so many have their phases found. Spare ones are zero.
#define TEAM ((size_t)2)
#define BATCH ((size_t)4)
// Each tone has an amplitude and a slope, both complex.
#define TEAM_SUMS (4 * TEAM)

typedef enum { EVEN, ODD, PARITIES } parity;

struct tone_fit {
    size_t window, half, groups, tone_count, reported_count;
    folded_group *folded; // [parity][group]; scratch too
    tap_group *filters;   // [reported tone][parity][group]
    fitted_tone *results;
    double taper; // that `root_weights` were set for
    double *root_weights, *sloped_weights;
    double *columns, *gram, *solution, *combined; // scratch, in one block
    bool owns_scratch;
};

static size_t column_limit(const tone_fit *fit)
{
    return TERMS * fit->tone_count + 1;
}

static tap_group *filter_of(const tone_fit *fit, size_t tone, parity side)
{
    return fit->filters + (tone * PARITIES + side) * fit->groups;
}

static void *aligned_zeros(size_t bytes)
{
    void *memory = aligned_alloc(CACHE_LINE_BYTES, bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

static bool find_scratch(tone_fit *fit, const tone_fit *lender)
{
    const size_t columns = column_limit(fit);
    fit->owns_scratch = !lender || lender->window != fit->window || column_limit(lender) < columns;
    fit->columns = fit->owns_scratch ? calloc((columns + 1) * (fit->half + columns), sizeof(double))
                                     : lender->columns;
    fit->folded = fit->owns_scratch ? aligned_zeros(PARITIES * fit->groups * sizeof *fit->folded)
                                    : lender->folded;
    if (!fit->columns || !fit->folded)
        return false;
    fit->combined = fit->columns + columns * fit->half;
    fit->gram = fit->combined + fit->half;
    fit->solution = fit->gram + columns * columns;
    return true;
}

tone_fit *dpa_fit_create_beside(size_t window, size_t tone_count, size_t reported_count,
                                const tone_fit *lender, dpa_error *error)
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
    const size_t padded_count = (reported_count + BATCH - 1) / BATCH * BATCH;
    fit->filters = aligned_zeros(padded_count * PARITIES * fit->groups * sizeof *fit->filters);
    fit->results = calloc(padded_count, sizeof *fit->results);
    fit->root_weights = calloc(half, sizeof(double));
    fit->sloped_weights = calloc(half, sizeof(double));
    if (fit->filters && fit->results && fit->root_weights && fit->sloped_weights &&
        find_scratch(fit, lender))
        return fit;
    dpa_fit_destroy(fit);
    dpa_fail(error, "out of memory for %zu tones in windows of %zu samples", tone_count, window);
    return NULL;
}

tone_fit *dpa_fit_create(size_t window, size_t tone_count, size_t reported_count, dpa_error *error)
{
    return dpa_fit_create_beside(window, tone_count, reported_count, NULL, error);
}

void dpa_fit_destroy(tone_fit *fit)
{
    if (!fit)
        return;
    free(fit->filters);
    free(fit->results);
    free(fit->root_weights);
    free(fit->sloped_weights);
    if (fit->owns_scratch) {
        free(fit->columns);
        free(fit->folded);
    }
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
    tap_group *filter = filter_of(fit, tone, side);
    for (size_t n = 0; n < fit->half; n++)
        filter[n / LANES].of[which][n % LANES] = (float)taps[n];
    const double centre_again = (1.0 / multiplicity(fit, 0) - 1.0) * dpa_square(taps[0]);
    return 2.0 * (dot(taps, taps, fit->half) + centre_again);
}

void dpa_fit_design(tone_fit *fit, const double *tone_rad, double taper)
{
    set_weights(fit, taper);
    memset(fit->results, 0, fit->reported_count * sizeof *fit->results);
    for (parity side = EVEN; side < PARITIES; side++) {
        const size_t count = fill_columns(fit, tone_rad, side);
        factorise(fit, count);
        size_t column = 0;
        for (size_t tone = 0; tone < fit->reported_count; tone++)
            for (term which = LEVEL; which < TERMS && !isnan(tone_rad[tone]); which++) {
                fitted_tone *result = &fit->results[tone];
                solve_taps(fit, count, column++);
                *(which == LEVEL ? &result->amplitude_gain : &result->slope_gain) +=
                    store_filter(fit, tone, side, which);
            }
    }
}

static inline void fold_group(folded_group *restrict even, folded_group *restrict odd,
                              const dpa_iq *later, const dpa_iq *earlier)
{
    // The compiler can reverse floats but not samples, so each comes out with Q before I.
    const float *behind = (const float *)(earlier + 1 - LANES);
    float mirror[2 * LANES];
#pragma omp simd
    for (size_t i = 0; i < 2 * LANES; i++)
        mirror[i] = behind[2 * LANES - 1 - i];
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        even->re[i] = later[i].re + mirror[2 * i + 1];
        even->im[i] = later[i].im + mirror[2 * i];
        odd->re[i] = later[i].re - mirror[2 * i + 1];
        odd->im[i] = later[i].im - mirror[2 * i];
    }
}

VECTORISED static void fold(const tone_fit *fit, const dpa_iq *window)
{
    const dpa_iq *later = window + fit->window / 2, *earlier = window + (fit->window - 1) / 2;
    folded_group *even = fit->folded, *odd = even + fit->groups;
    const size_t half = fit->half, whole = half / LANES;
    if (USES_AVX2)
        dpa_avx2_fold(even, odd, whole, later, earlier);
    else
        for (size_t group = 0; group < whole; group++)
            fold_group(even + group, odd + group, later + group * LANES, earlier - group * LANES);
    even += whole, odd += whole;
    for (size_t i = whole * LANES, lane = 0; i < half; i++, lane++) {
        const dpa_iq a = later[i], b = *(earlier - i);
        even->re[lane] = a.re + b.re;
        even->im[lane] = a.im + b.im;
        odd->re[lane] = a.re - b.re;
        odd->im[lane] = a.im - b.im;
    }
}

// Four filters in one pass, which the loads limit. VOLK would take four, and shuffle the taps.
static inline void apply(const folded_group *folded, const tap_group *first,
                         const tap_group *second, size_t groups, float sums[TEAM][TERMS][2][LANES])
{
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        float a_re = 0.0F, a_im = 0.0F, a_slope_re = 0.0F, a_slope_im = 0.0F;
        float b_re = 0.0F, b_im = 0.0F, b_slope_re = 0.0F, b_slope_im = 0.0F;
        size_t group = 0;
        do {
            const float re = folded[group].re[i], im = folded[group].im[i];
            const float a = first[group].of[LEVEL][i], a_slope = first[group].of[SLOPE][i];
            const float b = second[group].of[LEVEL][i], b_slope = second[group].of[SLOPE][i];
            a_re += re * a, a_im += im * a, a_slope_re += re * a_slope, a_slope_im += im * a_slope;
            b_re += re * b, b_im += im * b, b_slope_re += re * b_slope, b_slope_im += im * b_slope;
        } while (++group < groups);
        sums[0][LEVEL][0][i] = a_re, sums[0][SLOPE][0][i] = a_slope_re;
        sums[0][LEVEL][1][i] = a_im, sums[0][SLOPE][1][i] = a_slope_im;
        sums[1][LEVEL][0][i] = b_re, sums[1][SLOPE][0][i] = b_slope_re;
        sums[1][LEVEL][1][i] = b_im, sums[1][SLOPE][1][i] = b_slope_im;
    }
}

// a - j·b in each lane: all the real parts, then all the imaginary.
static inline void combine(float *restrict out, float a[2][LANES], float b[2][LANES])
{
#pragma omp simd
    for (size_t i = 0; i < LANES; i++) {
        out[i] = a[0][i] + b[1][i];
        out[LANES + i] = a[1][i] - b[0][i];
    }
}

static inline void add_pairs(float *restrict out, const float *restrict in, size_t count)
{
#pragma omp simd
    for (size_t i = 0; i < count; i++)
        out[i] = in[2 * i] + in[2 * i + 1];
}

// All of a team's sums are halved together, which keeps the vectors full.
static inline void add_lanes(float *totals, const float *lanes)
{
    _Static_assert(LANES == 16, "four halvings");
    float eights[8 * TEAM_SUMS], fours[4 * TEAM_SUMS], twos[2 * TEAM_SUMS];
    add_pairs(eights, lanes, 8 * TEAM_SUMS);
    add_pairs(fours, eights, 4 * TEAM_SUMS);
    add_pairs(twos, fours, 2 * TEAM_SUMS);
    add_pairs(totals, twos, TEAM_SUMS);
}

VECTORISED static void filter_teams(tone_fit *fit)
{
    const size_t groups = fit->groups;
    for (size_t tone = 0; tone < fit->reported_count; tone += TEAM) {
        float sums[PARITIES][TEAM][TERMS][2][LANES];
        for (parity side = EVEN; side < PARITIES; side++) {
            const folded_group *folded = fit->folded + side * groups;
            if (USES_AVX2)
                for (size_t i = 0; i < TEAM; i++)
                    dpa_avx2_filter(folded, filter_of(fit, tone + i, side), groups, sums[side][i]);
            else
                apply(folded, filter_of(fit, tone, side), filter_of(fit, tone + 1, side), groups,
                      sums[side]);
        }
        float lanes[TEAM_SUMS * LANES], totals[TEAM_SUMS];
        for (size_t i = 0; i < TEAM; i++) {
            combine(lanes + 4 * i * LANES, sums[EVEN][i][LEVEL], sums[ODD][i][LEVEL]);
            combine(lanes + (4 * i + 2) * LANES, sums[ODD][i][SLOPE], sums[EVEN][i][SLOPE]);
        }
        add_lanes(totals, lanes);
        for (size_t i = 0; i < TEAM; i++) {
            const float *own = totals + 4 * i;
            fit->results[tone + i].amplitude = own[0] + (double)own[1] * I;
            fit->results[tone + i].slope = own[2] + (double)own[3] * I;
        }
    }
}

VECTORISED static void find_phases(fitted_tone *results, size_t count)
{
    for (fitted_tone *batch = results; batch < results + count; batch += BATCH) {
        double re[BATCH], im[BATCH], phase_rad[BATCH];
        for (size_t i = 0; i < BATCH; i++) {
            re[i] = creal(batch[i].amplitude);
            im[i] = cimag(batch[i].amplitude);
        }
#pragma omp simd
        for (size_t i = 0; i < BATCH; i++)
            phase_rad[i] = angle_of(re[i], im[i]);
        for (size_t i = 0; i < BATCH; i++)
            batch[i].phase_rad = phase_rad[i];
    }
}

void dpa_fit_load(tone_fit *fit, const dpa_iq *window)
{
    fold(fit, window);
    filter_teams(fit);
    find_phases(fit->results, fit->reported_count);
}

fitted_tone dpa_fit_tone(const tone_fit *fit, size_t tone)
{
    return fit->results[tone];
}
