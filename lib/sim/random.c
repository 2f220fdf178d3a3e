// SPDX-License-Identifier: GPL-3.0-or-later
// The generator is xoshiro256++, seeded through SplitMix64 (Blackman and Vigna).
#include <dpasync/sim/random.h>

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

uint64_t dpa_random_bits(dpa_random *random)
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

double dpa_random_uniform(dpa_random *random)
{
    return (double)(dpa_random_bits(random) >> 11) * 0x1p-53;
}

double dpa_random_normal(dpa_random *random)
{
    const double radius = sqrt(-2.0 * log(1.0 - dpa_random_uniform(random)));
    return radius * cos(DPA_TWO_PI * dpa_random_uniform(random));
}

void dpa_random_add_noise(dpa_random *random, double power, dpa_iq *samples, size_t count)
{
    const double deviation = sqrt(power / 2.0);
    for (size_t i = 0; i < count; i++) {
        samples[i].re += (float)(deviation * dpa_random_normal(random));
        samples[i].im += (float)(deviation * dpa_random_normal(random));
    }
}
