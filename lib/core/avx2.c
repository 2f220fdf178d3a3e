// SPDX-License-Identifier: GPL-3.0-or-later
#include "avx2.h"

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define FLOATS ((size_t)8) // in a vector
#define SAMPLES (FLOATS / 2)
#define HALVES (LANES / FLOATS)

// Two samples from each place.
AVX2 static inline __m256 load_apart(const dpa_iq *low, const dpa_iq *high)
{
    return _mm256_loadu2_m128(&high->re, &low->re);
}

AVX2 static inline __m256 swap_i_and_q(__m256 samples)
{
    return _mm256_permute_ps(samples, _MM_SHUFFLE(2, 3, 0, 1));
}

AVX2 static inline __m256 repeat_pair(float first, float second)
{
    return _mm256_blend_ps(_mm256_set1_ps(first), _mm256_set1_ps(second), 0xAA);
}

// The loads put each sample in the half where it belongs, so no shuffle need cross between them.
AVX2 void dpa_avx2_fold(folded_group *even, folded_group *odd, size_t groups, const dpa_iq *later,
                        const dpa_iq *earlier)
{
    for (size_t group = 0; group < groups; group++)
        for (size_t lane = 0; lane < LANES; lane += FLOATS) {
            const dpa_iq *ahead = later + group * LANES + lane;
            const dpa_iq *behind = earlier - (group * LANES + lane);
            const __m256 a = load_apart(ahead, ahead + 4), b = load_apart(ahead + 2, ahead + 6);
            const __m256 c = load_apart(behind - 1, behind - 5);
            const __m256 d = load_apart(behind - 3, behind - 7);
            const __m256 re = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(2, 0, 2, 0));
            const __m256 im = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(3, 1, 3, 1));
            const __m256 mirror_re = _mm256_shuffle_ps(c, d, _MM_SHUFFLE(0, 2, 0, 2));
            const __m256 mirror_im = _mm256_shuffle_ps(c, d, _MM_SHUFFLE(1, 3, 1, 3));
            _mm256_store_ps(even[group].re + lane, re + mirror_re);
            _mm256_store_ps(even[group].im + lane, im + mirror_im);
            _mm256_store_ps(odd[group].re + lane, re - mirror_re);
            _mm256_store_ps(odd[group].im + lane, im - mirror_im);
        }
}

// GCC would otherwise load it again for each product.
AVX2 static inline __m256 load_once(const float *floats)
{
    __m256 loaded = _mm256_loadu_ps(floats);
    __asm__("" : "+x"(loaded));
    return loaded;
}

AVX2 void dpa_avx2_filter(const folded_group *folded, const tap_group *taps, size_t groups,
                          float sums[TERMS][2][LANES])
{
    __m256 of_re[HALVES][TERMS] = {0}, of_im[HALVES][TERMS] = {0};
    for (size_t group = 0; group < groups; group++)
        for (size_t half = 0; half < HALVES; half++) {
            const __m256 re = load_once(folded[group].re + half * FLOATS);
            const __m256 im = load_once(folded[group].im + half * FLOATS);
            for (size_t which = 0; which < TERMS; which++) {
                const __m256 tap = load_once(taps[group].of[which] + half * FLOATS);
                of_re[half][which] += re * tap;
                of_im[half][which] += im * tap;
            }
        }
    for (size_t half = 0; half < HALVES; half++)
        for (size_t which = 0; which < TERMS; which++) {
            _mm256_storeu_ps(sums[which][0] + half * FLOATS, of_re[half][which]);
            _mm256_storeu_ps(sums[which][1] + half * FLOATS, of_im[half][which]);
        }
}

AVX2 static inline __m256 turn_by_steps(__m256 samples, const oscillator *tone, size_t first)
{
    return samples * _mm256_load_ps(tone->cosine + 2 * first) +
           swap_i_and_q(samples) * _mm256_load_ps(tone->sine + 2 * first);
}

AVX2 void dpa_avx2_rotate(dpa_iq *out, const dpa_iq *in, size_t blocks, oscillator *tone)
{
    phasor start = tone->start;
    for (; blocks > 0; blocks--, in += OSCILLATOR_BLOCK, out += OSCILLATOR_BLOCK) {
        const __m256 cosine = _mm256_set1_ps((float)start.re);
        const __m256 sine = repeat_pair((float)-start.im, (float)start.im);
        for (size_t i = 0; i < OSCILLATOR_BLOCK; i += SAMPLES) {
            const __m256 stepped = turn_by_steps(load_once(&in[i].re), tone, i);
            _mm256_storeu_ps(&out[i].re, stepped * cosine + swap_i_and_q(stepped) * sine);
        }
        start = phasor_product(start, tone->stride);
    }
    tone->start = start;
}

AVX2 void dpa_avx2_add_tone(dpa_iq *samples, size_t blocks, oscillator *tone)
{
    phasor start = tone->start;
    for (; blocks > 0; blocks--, samples += OSCILLATOR_BLOCK) {
        const __m256 first = repeat_pair((float)start.re, (float)start.im);
        for (size_t i = 0; i < OSCILLATOR_BLOCK; i += SAMPLES)
            _mm256_storeu_ps(&samples[i].re,
                             _mm256_loadu_ps(&samples[i].re) + turn_by_steps(first, tone, i));
        start = phasor_product(start, tone->stride);
    }
    tone->start = start;
}

AVX2 bool dpa_avx2_exceeds(const dpa_iq *samples, size_t groups, float power_limit)
{
    const __m256 limit = _mm256_set1_ps(power_limit);
    __m256 beyond = _mm256_setzero_ps();
    for (; groups > 0; groups--, samples += AVX2_LIMIT_GROUP) {
        const __m256 a = _mm256_loadu_ps(&samples->re), b = _mm256_loadu_ps(&samples[SAMPLES].re);
        const __m256 re = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(2, 0, 2, 0));
        const __m256 im = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(3, 1, 3, 1));
        beyond = _mm256_or_ps(beyond, _mm256_cmp_ps(re * re + im * im, limit, _CMP_NLE_UQ));
    }
    return _mm256_movemask_ps(beyond) != 0;
}

#endif
