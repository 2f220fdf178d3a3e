// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_CORE_ANGLE_H
#define DPASYNC_CORE_ANGLE_H

#include <dpasync/common.h>

// atan2(im, re), to 1e-9 rad. A tone's phase turns, so libm's branches are mispredicted.
static inline double angle_of(double re, double im)
{
    const double x = fabs(re), y = fabs(im), low = x < y ? x : y, high = x < y ? y : x;
    // From the nearer of an axis and a diagonal, the tangent is within ±tan(π/8).
    const double turned = low > 0.41421356 * high ? 1.0 : 0.0;
    const double t = (low - turned * high) / (high + turned * low + 1e-300);
    const double t2 = t * t, t4 = t2 * t2, t8 = t4 * t4;
    const double first = (1.0 - t2 * (1.0 / 3)) + t4 * (1.0 / 5 - t2 * (1.0 / 7));
    const double next = (1.0 / 9 - t2 * (1.0 / 11)) + t4 * (1.0 / 13 - t2 * (1.0 / 15));
    const double series = first + t8 * (next + t8 * (1.0 / 17 - t2 * (1.0 / 19)));
    const double from_diagonal = (1.0 - turned) * (DPA_PI / 4.0) - t * series;
    const double from_upright = DPA_PI / 4.0 + copysign(from_diagonal, x - y);
    return copysign(DPA_PI / 2.0 - copysign(from_upright, re), im);
}

#endif
