// SPDX-License-Identifier: GPL-3.0-or-later
// Sums over samples, and small Hermitian matrices. They give the same bits on every CPU.
#ifndef DPASYNC_CORE_RECEIVE_ALGEBRA_H
#define DPASYNC_CORE_RECEIVE_ALGEBRA_H

#include <dpasync/common.h>

#include <complex.h>

static inline double power_of(double complex value)
{
    return dpa_square(creal(value)) + dpa_square(cimag(value));
}

// Σ a · conj(b).
double complex dpa_inner_product(const dpa_iq *a, const dpa_iq *b, size_t count);
// sum += weight · samples.
void dpa_add_weighted(dpa_iq *sum, const dpa_iq *samples, double complex weight, size_t count);

// out = a · b, sample by sample.
void dpa_multiply(dpa_iq *out, const dpa_iq *a, const dpa_iq *b, size_t count);

// Matrices are `size` square, by rows, and only their lower halves are read or written.
// Replaces a positive definite matrix with its Cholesky factor L. False if it was not one.
bool dpa_factorise(double complex *matrix, size_t size);
// vector ← L⁻¹ · vector.
void dpa_whiten(const double complex *factor, size_t size, double complex *vector);
// vector ← (L · Lᴴ)⁻¹ · vector.
void dpa_solve(const double complex *factor, size_t size, double complex *vector);

#endif
