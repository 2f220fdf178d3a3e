// SPDX-License-Identifier: GPL-3.0-or-later
// The loops that GCC compiles poorly for AVX2, written out. It parts I from Q by slow shuffles
// across the vector's halves, and loads each tap twice. They give the same bits as the plain loops.
#ifndef DPASYNC_CORE_AVX2_H
#define DPASYNC_CORE_AVX2_H

#include "oscillator.h"
#include "tone_fit_layout.h"

// Whether to call them. The tests narrow the choice, as in vectorised.h.
#if !defined(__x86_64__) || DPASYNC_VECTOR_BITS == 128
#define USES_AVX2 false
#elif DPASYNC_VECTOR_BITS == 256 || defined(__clang__)
#define USES_AVX2 __builtin_cpu_supports("avx2")
#else
#define USES_AVX2 (__builtin_cpu_supports("avx2") && !__builtin_cpu_supports("avx512f"))
#endif

// Sums and differences of the samples from `later` on and those from `earlier` back.
void dpa_avx2_fold(folded_group *even, folded_group *odd, size_t groups, const dpa_iq *later,
                   const dpa_iq *earlier);
// One tone's filters. Each lane's sums are given apart, for I and for Q.
void dpa_avx2_filter(const folded_group *folded, const tap_group *taps, size_t groups,
                     float sums[TERMS][2][LANES]);

// Both take whole blocks, and leave the oscillator at the start of the next.
void dpa_avx2_rotate(dpa_iq *out, const dpa_iq *in, size_t blocks, oscillator *tone);
void dpa_avx2_add_tone(dpa_iq *samples, size_t blocks, oscillator *tone);

#define AVX2_LIMIT_GROUP ((size_t)8)
// Whether any sample of so many groups is NaN, or has more than that power.
bool dpa_avx2_exceeds(const dpa_iq *samples, size_t groups, float power_limit);

#endif
