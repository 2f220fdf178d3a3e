// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Seeded random numbers. Each (seed, stream) pair is a sequence of its own.
 */
#ifndef DPASYNC_SIM_RANDOM_H
#define DPASYNC_SIM_RANDOM_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

typedef struct {
    uint64_t state[4];
} dpa_random;

dpa_random dpa_random_seeded(uint64_t seed, uint64_t stream);
uint64_t dpa_random_bits(dpa_random *random);
/** Uniform in [0, 1). */
double dpa_random_uniform(dpa_random *random);
/** Normal, with mean 0 and variance 1. */
double dpa_random_normal(dpa_random *random);
/** Two such values in each of `count` pairs, far faster than one at a time. */
void dpa_random_normal_pairs(dpa_random *random, dpa_iq *pairs, size_t count);
/** Adds circular Gaussian noise of that total power to each sample. */
void dpa_random_add_noise(dpa_random *random, double power, dpa_iq *samples, size_t count);

DPA_END_DECLS

#endif
