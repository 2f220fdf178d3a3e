// SPDX-License-Identifier: GPL-3.0-or-later
// What the rotator's loops read: a table of a block's steps, and the phasor at the block's start.
#ifndef DPASYNC_CORE_OSCILLATOR_H
#define DPASYNC_CORE_OSCILLATOR_H

#include <dpasync/common.h>

#define OSCILLATOR_BLOCK ((size_t)32)

typedef struct {
    double re, im;
} phasor;

// Each step as (cos, cos) and (-sin, sin). Turning (re, im) by it is then the first times
// (re, im), plus the second times (im, re). GCC 12 would fuse a product written the usual way.
typedef struct {
    _Alignas(32) float cosine[2 * OSCILLATOR_BLOCK];
    float sine[2 * OSCILLATOR_BLOCK];
    phasor start, stride;
} oscillator;

static inline phasor phasor_product(phasor a, phasor b)
{
    return (phasor){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

#endif
