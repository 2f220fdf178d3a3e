// SPDX-License-Identifier: GPL-3.0-or-later
// Whole numbers of samples, which may be negative.
#ifndef DPASYNC_UTIL_INSTANTS_H
#define DPASYNC_UTIL_INSTANTS_H

#include <stdint.h>

static inline int64_t floor_divide(int64_t value, int64_t by)
{
    return value / by - (value % by < 0);
}

// From 0 up to `by`.
static inline int64_t modulo(int64_t value, int64_t by)
{
    return value - floor_divide(value, by) * by;
}

static inline int64_t round_up(int64_t value, int64_t by)
{
    return value + modulo(-value, by);
}

static inline int64_t later_of(int64_t one, int64_t other)
{
    return one > other ? one : other;
}

static inline int64_t earlier_of(int64_t one, int64_t other)
{
    return one < other ? one : other;
}

#endif
