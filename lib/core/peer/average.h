// SPDX-License-Identifier: GPL-3.0-or-later
// A running mean and variance, plain at first and then with a fading memory.
#ifndef DPASYNC_CORE_PEER_AVERAGE_H
#define DPASYNC_CORE_PEER_AVERAGE_H

typedef struct {
    double count, mean, variance;
} average;

static inline void average_add(average *sums, double value, double memory)
{
    sums->count += sums->count < memory ? 1.0 : 0.0;
    const double gain = 1.0 / sums->count, change = value - sums->mean;
    sums->mean += gain * change;
    sums->variance = (1.0 - gain) * (sums->variance + gain * change * change);
}

#endif
