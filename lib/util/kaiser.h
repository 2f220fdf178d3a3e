// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_UTIL_KAISER_H
#define DPASYNC_UTIL_KAISER_H

#include <dpasync/common.h>

static inline double bessel_i0(double x)
{
    double sum = 1.0, term = 1.0;
    for (int k = 1; k < 30; k++) {
        term *= dpa_square(x / (2.0 * k));
        sum += term;
    }
    return sum;
}

// Kaiser's window, which runs from -1 to 1.
static inline double kaiser(double beta, double position)
{
    return bessel_i0(beta * sqrt(fmax(0.0, 1.0 - dpa_square(position)))) / bessel_i0(beta);
}

#endif
