// SPDX-License-Identifier: GPL-3.0-or-later
// How the tone fit lays out samples and taps for its vector loops.
#ifndef DPASYNC_CORE_TONE_FIT_LAYOUT_H
#define DPASYNC_CORE_TONE_FIT_LAYOUT_H

#include <stddef.h>

// Sums are kept apart in so many lanes, which fixes the order of their additions on every CPU.
#define LANES ((size_t)16)

// A tone's two columns in each system: cos and v·sin when even, sin and v·cos when odd.
typedef enum { LEVEL, SLOPE, TERMS } term;

// LANES pairs of samples, and one tone's taps for them. The last group is padded with zeros.
// Both start on a cache line.
typedef struct {
    float re[LANES], im[LANES];
} folded_group;

typedef struct {
    float of[TERMS][LANES];
} tap_group;

#endif
