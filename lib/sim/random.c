// SPDX-License-Identifier: GPL-3.0-or-later
// The generator is xoshiro256++, seeded through SplitMix64 (Blackman and Vigna).
#include <dpasync/sim/random.h>

#include "util/vectorised.h"

#include <string.h>

enum { CHUNK = 256 };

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

// The natural logarithm, to float precision. Unlike libm's, it can be vectorised.
static inline float logarithm(float value)
{
    const uint32_t one = 0x3f800000, root_half = 0x3f3504f3;
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits += one - root_half;
    const int32_t exponent = (int32_t)(bits >> 23) - 127;
    bits = (bits & 0x7fffff) + root_half;
    float mantissa; // from √½ to √2
    memcpy(&mantissa, &bits, sizeof bits);
    const float t = (mantissa - 1.0F) / (mantissa + 1.0F), t2 = t * t;
    const float series = 2.0F + t2 * (2.0F / 3 + t2 * (2.0F / 5 + t2 * (2.0F / 7)));
    return (float)exponent * 0.69314718F + t * series;
}

// Box-Muller, with no branch and no table. The radius reaches 6.7 standard deviations.
static inline float squared_radius(uint32_t bits)
{
    return -2.0F * logarithm(((float)(int32_t)(bits >> 1) + 0.5F) * 0x1p-31F);
}

// The angle covers half a turn, and the lowest bit picks which.
static inline dpa_iq on_circle(float radius, uint32_t bits)
{
    radius *= (float)(1 - 2 * (int32_t)(bits & 1));
    const float angle = (float)(int32_t)bits * (float)(DPA_PI * 0x1p-32), a2 = angle * angle;
    const float a4 = a2 * a2;
    const float sine =
        (1.0F - a2 * (1.0F / 6)) +
        a4 * ((1.0F / 120 - a2 * (1.0F / 5040)) + a4 * (1.0F / 362880 - a2 * (1.0F / 39916800)));
    const float cosine = (1.0F - a2 * 0.5F) + a4 * ((1.0F / 24 - a2 * (1.0F / 720)) +
                                                    a4 * (1.0F / 40320 - a2 * (1.0F / 3628800)));
    return (dpa_iq){radius * cosine, radius * angle * sine};
}

// Up to CHUNK pairs. Three short loops overlap in the CPU far better than one long one.
VECTORISED static void draw_pairs(dpa_random *random, dpa_iq *pairs, size_t count)
{
    uint32_t radius_bits[CHUNK], angle_bits[CHUNK];
    float squares[CHUNK];
    dpa_random local = *random;
    for (size_t i = 0; i < count; i++) {
        const uint64_t bits = next_bits(&local);
        radius_bits[i] = bits >> 32;
        angle_bits[i] = (uint32_t)bits;
    }
    *random = local;
    for (size_t i = 0; i < count; i++)
        squares[i] = squared_radius(radius_bits[i]);
    for (size_t i = 0; i < count; i++) {
        const dpa_iq pair = on_circle(sqrtf(squares[i]), angle_bits[i]);
        pairs[i].re = pair.re;
        pairs[i].im = pair.im;
    }
}

double dpa_random_normal(dpa_random *random)
{
    const uint64_t bits = next_bits(random);
    return on_circle(sqrtf(squared_radius(bits >> 32)), (uint32_t)bits).re;
}

void dpa_random_normal_pairs(dpa_random *random, dpa_iq *pairs, size_t count)
{
    for (size_t done = 0; done < count; done += CHUNK)
        draw_pairs(random, pairs + done, count - done < CHUNK ? count - done : CHUNK);
}

void dpa_random_add_noise(dpa_random *random, double power, dpa_iq *samples, size_t count)
{
    const float deviation = (float)sqrt(power / 2.0);
    dpa_iq noise[CHUNK];
    for (size_t done = 0; done < count; done += CHUNK) {
        const size_t length = count - done < CHUNK ? count - done : CHUNK;
        draw_pairs(random, noise, length);
        for (size_t i = 0; i < length; i++) {
            samples[done + i].re += deviation * noise[i].re;
            samples[done + i].im += deviation * noise[i].im;
        }
    }
}
