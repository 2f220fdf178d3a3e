// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_UTIL_SINC_H
#define DPASYNC_UTIL_SINC_H

#include <math.h>

// sin(x) ÷ x. It is 1 at zero, and for an angle that is not known.
static inline double sinc(double angle_rad)
{
    return fabs(angle_rad) > 0.0 ? sin(angle_rad) / angle_rad : 1.0;
}

#endif
