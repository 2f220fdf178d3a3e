// SPDX-License-Identifier: GPL-3.0-or-later
// The generator is xoshiro256++, seeded through SplitMix64 (Blackman and Vigna).
#include <dpasync/sim/random.h>

#include "ziggurat.h"

static uint64_t scramble(uint64_t *counter)
{
    uint64_t bits = *counter += 0x9e3779b97f4a7c15U;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

static uint64_t rotate_left(uint64_t bits, int count)
{
    return (bits << count) | (bits >> (64 - count));
}

dpa_random dpa_random_seeded(uint64_t seed, uint64_t stream)
{
    uint64_t counter = scramble(&seed) + stream;
    counter = scramble(&counter);
    dpa_random random;
    for (size_t i = 0; i < 4; i++)
        random.state[i] = scramble(&counter);
    return random;
}

static inline uint64_t next_bits(dpa_random *random)
{
    uint64_t *s = random->state;
    const uint64_t bits = rotate_left(s[0] + s[3], 23) + s[0];
    const uint64_t shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = rotate_left(s[3], 45);
    return bits;
}

uint64_t dpa_random_bits(dpa_random *random)
{
    return next_bits(random);
}

double dpa_random_uniform(dpa_random *random)
{
    return (double)(dpa_random_bits(random) >> 11) * 0x1p-53;
}

static double draw_tail(dpa_random *random)
{
    const double start = ziggurat_edge[1];
    for (;;) {
        const double excess = -log(1.0 - dpa_random_uniform(random)) / start;
        if (-2.0 * log(1.0 - dpa_random_uniform(random)) > excess * excess)
            return start + excess;
    }
}

// The 1.5 % of points that lie outside the part of their layer that is wholly under the curve.
__attribute__((noinline)) static double settle_overhang(dpa_random *random, size_t layer, double x)
{
    if (layer == 0)
        return copysign(draw_tail(random), x);
    const double low = ziggurat_height[layer];
    const double height = low + dpa_random_uniform(random) * (ziggurat_height[layer + 1] - low);
    return height < exp(-0.5 * x * x) ? x : dpa_random_normal(random);
}

// The low 8 bits pick the layer, and the other 24 a place in it, symmetric about zero.
static inline double normal_from(uint32_t bits, dpa_random *random)
{
    const size_t layer = bits % ZIGGURAT_LAYERS;
    const int32_t place = (int32_t)((bits & ~0xffU) | 0x80U);
    const double x = place * 0x1p-31 * ziggurat_edge[layer];
    if (__builtin_expect(fabs(x) < ziggurat_edge[layer + 1], 1))
        return x;
    // Through a copy, so that a caller's local generator can stay in registers.
    dpa_random copy = *random;
    const double settled = settle_overhang(&copy, layer, x);
    *random = copy;
    return settled;
}

double dpa_random_normal(dpa_random *random)
{
    return normal_from((uint32_t)next_bits(random), random);
}

void dpa_random_fill_normal(dpa_random *random, double *values, size_t count)
{
    dpa_random local = *random;
    for (size_t i = 0; i + 1 < count; i += 2) {
        const uint64_t bits = next_bits(&local);
        values[i] = normal_from((uint32_t)bits, &local);
        values[i + 1] = normal_from((uint32_t)(bits >> 32), &local);
    }
    *random = local;
    if (count % 2)
        values[count - 1] = dpa_random_normal(random);
}

void dpa_random_add_noise(dpa_random *random, double power, dpa_iq *samples, size_t count)
{
    const double deviation = sqrt(power / 2.0);
    dpa_random local = *random;
    for (size_t i = 0; i < count; i++) {
        const uint64_t bits = next_bits(&local);
        samples[i].re += (float)(deviation * normal_from((uint32_t)bits, &local));
        samples[i].im += (float)(deviation * normal_from((uint32_t)(bits >> 32), &local));
    }
    *random = local;
}
