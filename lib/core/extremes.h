// SPDX-License-Identifier: GPL-3.0-or-later
// fmin and fmax as one instruction, for each link's work in each round. Only `value` may be NaN.
#ifndef DPASYNC_CORE_EXTREMES_H
#define DPASYNC_CORE_EXTREMES_H

static inline double at_most(double value, double limit)
{
    return value < limit ? value : limit;
}

static inline double at_least(double value, double limit)
{
    return value > limit ? value : limit;
}

#endif
