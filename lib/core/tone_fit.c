// SPDX-License-Identifier: GPL-3.0-or-later
// Folded about its centre, the window splits into an even and an odd half. Cosines fit the one and
// sines the other, in two real systems; a tone and its image share the same columns.
#include "tone_fit.h"

#include <stdlib.h>
#include <string.h>
#include <volk/volk.h>

// Keeps the fit solvable if two columns coincide, and is too small to matter otherwise.
#define RIDGE 1e-11
#define FILTER_ALIGNMENT_FLOATS 16

typedef enum { EVEN, ODD, PARITIES } parity;
// A tone's two columns in each system: cos and v·sin when even, sin and v·cos when odd.
typedef enum { LEVEL, SLOPE, TERMS } term;

struct tone_fit {
    size_t window, half, stride, tone_count, reported_count;
    dpa_iq *folded[PARITIES];
    float *filters; // [reported tone][parity][term][stride]
    double *gains;  // [reported tone][term]
    double *root_weights, *columns, *gram, *solution, *combined;
};

static size_t column_limit(const tone_fit *fit)
{
    return TERMS * fit->tone_count + 1;
}

static float *filter_of(const tone_fit *fit, size_t tone, parity side, term which)
{
    return fit->filters + ((tone * PARITIES + side) * TERMS + which) * fit->stride;
}

static void *aligned_zeros(size_t bytes)
{
    void *memory = volk_malloc(bytes, volk_get_alignment());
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
    // Padding with zeros spares VOLK its scalar tail.
    fit->stride = (half + FILTER_ALIGNMENT_FLOATS - 1) & ~(size_t)(FILTER_ALIGNMENT_FLOATS - 1);
    fit->tone_count = tone_count;
    fit->reported_count = reported_count;
    const size_t columns = column_limit(fit);
    fit->folded[EVEN] = aligned_zeros(fit->stride * sizeof(dpa_iq));
    fit->folded[ODD] = aligned_zeros(fit->stride * sizeof(dpa_iq));
    fit->filters = aligned_zeros(reported_count * PARITIES * TERMS * fit->stride * sizeof(float));
    fit->gains = calloc(reported_count * TERMS, sizeof(double));
    fit->root_weights = calloc(half, sizeof(double));
    fit->columns = calloc(columns * half, sizeof(double));
    fit->gram = calloc(columns * columns, sizeof(double));
    fit->solution = calloc(columns, sizeof(double));
    fit->combined = calloc(half, sizeof(double));
    if (fit->folded[EVEN] && fit->folded[ODD] && fit->filters && fit->gains && fit->root_weights &&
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
    volk_free(fit->folded[EVEN]);
    volk_free(fit->folded[ODD]);
    volk_free(fit->filters);
    free(fit->gains);
    free(fit->root_weights);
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
    for (size_t i = 0; i < fit->half; i++) {
        const double from_end = 1.0 - 2.0 * distance(fit, i) / (double)fit->window;
        const double root = from_end < taper ? sin(DPA_PI / 2.0 * from_end / taper) : 1.0;
        fit->root_weights[i] = root * sqrt(multiplicity(fit, i));
    }
}

static size_t fill_columns(tone_fit *fit, const double *tone_rad, parity side)
{
    const double to_v = 2.0 / (double)fit->window;
    double *column = fit->columns;
    for (size_t tone = 0; tone < fit->tone_count; tone++) {
        if (isnan(tone_rad[tone]))
            continue;
        const double step_cos = cos(tone_rad[tone]), step_sin = sin(tone_rad[tone]);
        double c = cos(tone_rad[tone] * distance(fit, 0)),
               s = sin(tone_rad[tone] * distance(fit, 0));
        for (size_t i = 0; i < fit->half; i++) {
            const double weight = fit->root_weights[i];
            column[i] = weight * (side == EVEN ? c : s);
            column[fit->half + i] = weight * distance(fit, i) * to_v * (side == EVEN ? s : c);
            const double next_c = c * step_cos - s * step_sin;
            s = s * step_cos + c * step_sin;
            c = next_c;
        }
        column += TERMS * fit->half;
    }
    for (size_t i = 0; i < fit->half; i++) // DC, and its slope
        column[i] = fit->root_weights[i] * (side == EVEN ? 1.0 : distance(fit, i) * to_v);
    return (size_t)(column - fit->columns) / fit->half + 1;
}

// VOLK has no kernel for doubles, and floats would not null a pilot that is 40 dB stronger.
static double dot(const double *a, const double *b, size_t count)
{
    double sums[8] = {0};
    size_t i = 0;
    for (; i + 8 <= count; i += 8)
        for (size_t lane = 0; lane < 8; lane++)
            sums[lane] += a[i + lane] * b[i + lane];
    for (; i < count; i++)
        sums[0] += a[i] * b[i];
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7];
}

// Leaves the Cholesky factor of the columns' Gram matrix in the lower triangle of `gram`.
static void factorise(tone_fit *fit, size_t count)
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

// Writes the filter that gives one column's coefficient, and returns its noise gain.
static double solve_filter(tone_fit *fit, size_t count, size_t column, float *filter)
{
    double *x = fit->solution;
    for (size_t i = 0; i < count; i++)
        x[i] = ((i == column) - dot(fit->gram + i * count, x, i)) / fit->gram[i * count + i];
    memset(fit->combined, 0, fit->half * sizeof *fit->combined);
    for (size_t i = count; i-- > 0;) {
        const double coefficient = x[i] / fit->gram[i * count + i];
        for (size_t j = 0; j < i; j++)
            x[j] -= coefficient * fit->gram[i * count + j];
        for (size_t n = 0; n < fit->half; n++)
            fit->combined[n] += coefficient * fit->columns[i * fit->half + n];
    }
    double gain = 0.0;
    for (size_t n = 0; n < fit->half; n++) {
        // One half undoes the fold's sum; the other splits the tone from its image.
        const double tap = 0.25 * fit->root_weights[n] * fit->combined[n];
        filter[n] = (float)tap;
        gain += 2.0 * tap * tap / multiplicity(fit, n);
    }
    return gain;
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
            for (term which = LEVEL; which < TERMS && !isnan(tone_rad[tone]); which++)
                fit->gains[tone * TERMS + which] +=
                    solve_filter(fit, count, column++, filter_of(fit, tone, side, which));
    }
}

void dpa_fit_load(tone_fit *fit, const dpa_iq *window)
{
    const dpa_iq *restrict later = window + fit->window / 2;
    const dpa_iq *restrict earlier = window + (fit->window - 1) / 2;
    dpa_iq *restrict even = fit->folded[EVEN], *restrict odd = fit->folded[ODD];
    const ptrdiff_t half = (ptrdiff_t)fit->half;
    for (ptrdiff_t i = 0; i < half; i++) {
        even[i] = (dpa_iq){later[i].re + earlier[-i].re, later[i].im + earlier[-i].im};
        odd[i] = (dpa_iq){later[i].re - earlier[-i].re, later[i].im - earlier[-i].im};
    }
}

static double complex apply(const tone_fit *fit, size_t tone, parity side, term which)
{
    lv_32fc_t sum;
    volk_32fc_32f_dot_prod_32fc(&sum, (const lv_32fc_t *)fit->folded[side],
                                filter_of(fit, tone, side, which), (unsigned)fit->stride);
    return sum;
}

static double complex less_j_times(double complex a, double complex b)
{
    return (creal(a) + cimag(b)) + (cimag(a) - creal(b)) * I;
}

fitted_tone dpa_fit_tone(const tone_fit *fit, size_t tone)
{
    return (fitted_tone){
        .amplitude = less_j_times(apply(fit, tone, EVEN, LEVEL), apply(fit, tone, ODD, LEVEL)),
        .slope = less_j_times(apply(fit, tone, ODD, SLOPE), apply(fit, tone, EVEN, SLOPE)),
        .amplitude_gain = fit->gains[tone * TERMS + LEVEL],
        .slope_gain = fit->gains[tone * TERMS + SLOPE],
    };
}
