// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Push-sum arithmetic, shared by the radio's consensus and the paper's model.
 *
 * A node with weight s hands an equal share to each listener, itself included. Its new weight is
 * the sum of the shares that it holds, and its new value their senders' values, weighted by them.
 */
#ifndef DPASYNC_MIXING_H
#define DPASYNC_MIXING_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

/** The weight that goes to each of `listeners` other nodes, and that the sender keeps. */
static inline double dpa_mix_share(double weight, size_t listeners)
{
    return weight / (double)(listeners + 1);
}

/** Adds one sender's `count` values to `sums`, and its share to `weight`. Start both at zero. */
static inline void dpa_mix_add(double *sums, double *weight, const double *values, size_t count,
                               double share)
{
    for (size_t i = 0; i < count; i++)
        sums[i] += share * values[i];
    *weight += share;
}

/** Turns the sums into weighted means. */
static inline void dpa_mix_finish(double *sums, size_t count, double weight)
{
    const double scale = 1.0 / weight;
    for (size_t i = 0; i < count; i++)
        sums[i] *= scale;
}

DPA_END_DECLS

#endif
