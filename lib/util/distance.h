// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_UTIL_DISTANCE_H
#define DPASYNC_UTIL_DISTANCE_H

#include <dpasync/common.h>

// Between two points, each x, y, z.
static inline double distance_m(const double *from_m, const double *to_m)
{
    return sqrt(dpa_square(to_m[0] - from_m[0]) + dpa_square(to_m[1] - from_m[1]) +
                dpa_square(to_m[2] - from_m[2]));
}

#endif
