// SPDX-License-Identifier: GPL-3.0-or-later
#include "algebra.h"

#include "util/iq_loops.h"
#include "util/vectorised.h"

// Sums are kept apart in this many floats, however wide the CPU's vectors are.
enum { LANES = 16 };

VECTORISED double complex dpa_inner_product(const dpa_iq *a, const dpa_iq *b, size_t count)
{
    const float *x = (const float *)a, *y = (const float *)b;
    float straight[LANES] = {0}, crossed[LANES] = {0};
    size_t done = 0;
    for (; done + LANES <= 2 * count; done += LANES) {
        VECTOR_LOOP
        for (size_t lane = 0; lane < LANES; lane += 2) {
            const float *one = x + done + lane, *other = y + done + lane;
            straight[lane] += one[0] * other[0];
            straight[lane + 1] += one[1] * other[1];
            crossed[lane] += one[0] * other[1];
            crossed[lane + 1] += one[1] * other[0];
        }
    }
    for (size_t lane = 0; done + lane < 2 * count; lane++) {
        straight[lane] += x[done + lane] * y[done + lane];
        crossed[lane] += x[done + lane] * y[done + (lane ^ 1)];
    }
    double re = 0.0, im = 0.0;
    for (size_t lane = 0; lane < LANES; lane += 2) {
        re += (double)straight[lane] + straight[lane + 1];
        im += (double)crossed[lane + 1] - crossed[lane];
    }
    return CMPLX(re, im);
}

VECTORISED void dpa_add_weighted(dpa_iq *sum, const dpa_iq *samples, double complex weight,
                                 size_t count)
{
    iq_add_scaled(sum, samples, count, (dpa_iq){(float)creal(weight), (float)cimag(weight)});
}

VECTORISED void dpa_multiply(dpa_iq *out, const dpa_iq *a, const dpa_iq *b, size_t count)
{
    iq_multiply(out, a, b, count);
}

bool dpa_factorise(double complex *matrix, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        double complex *row = matrix + i * size;
        for (size_t j = 0; j <= i; j++) {
            double complex left = row[j];
            for (size_t k = 0; k < j; k++)
                left -= row[k] * conj(matrix[j * size + k]);
            if (j == i && !(creal(left) > 0.0))
                return false;
            row[j] = j == i ? sqrt(creal(left)) : left / creal(matrix[j * size + j]);
        }
    }
    return true;
}

void dpa_whiten(const double complex *factor, size_t size, double complex *vector)
{
    for (size_t i = 0; i < size; i++) {
        for (size_t j = 0; j < i; j++)
            vector[i] -= factor[i * size + j] * vector[j];
        vector[i] /= creal(factor[i * size + i]);
    }
}

void dpa_solve(const double complex *factor, size_t size, double complex *vector)
{
    dpa_whiten(factor, size, vector);
    for (size_t i = size; i-- > 0;) {
        for (size_t j = i + 1; j < size; j++)
            vector[i] -= conj(factor[j * size + i]) * vector[j];
        vector[i] /= creal(factor[i * size + i]);
    }
}
