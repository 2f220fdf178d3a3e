// SPDX-License-Identifier: GPL-3.0-or-later
// Noise whose power falls as 1/f, as a function of time alone: any instant can be read at any time.
#ifndef DPASYNC_SIM_SCENE_PINK_H
#define DPASYNC_SIM_SCENE_PINK_H

#include "util/scramble.h"

#include <math.h>

// Mean 0, and variance 1.5, of which a straight line between two such values keeps 1 on average.
static inline double pink_knot(uint64_t layer_seed, uint64_t index)
{
    const uint64_t bits = scramble(layer_seed + index);
    return ((double)(bits >> 32) - (double)(uint32_t)bits) * (3.0 * 0x1p-32);
}

// The sum of `layers` processes of variance 1. Each is four times as slow as the one before.
static inline double pink_at(uint64_t seed, double finest_s, int layers, double time_s)
{
    double sum = 0.0, position = fmax(time_s / finest_s, 0.0);
    for (int layer = 0; layer < layers; layer++) {
        seed = scramble(seed);
        const double place = position + (double)(seed >> 54) / 1024.0;
        const uint64_t index = (uint64_t)place;
        const double before = pink_knot(seed, index);
        sum += before + (pink_knot(seed, index + 1) - before) * (place - (double)index);
        position /= 4.0;
    }
    return sum;
}

#endif
