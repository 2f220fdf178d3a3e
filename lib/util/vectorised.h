// SPDX-License-Identifier: GPL-3.0-or-later
// Marks a loop to be compiled for AVX-512, AVX2 and any x86-64, and one chosen at run time.
// Without fused multiply-add they all give the same bits.
#ifndef DPASYNC_UTIL_VECTORISED_H
#define DPASYNC_UTIL_VECTORISED_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__) && defined(__gnu_linux__)
// The tests narrow the choice, to run the copies that their own CPU would pass over.
#if DPASYNC_VECTOR_BITS == 128
#define VECTORISED __attribute__((flatten))
#elif DPASYNC_VECTOR_BITS == 256
#define VECTORISED __attribute__((target_clones("avx2", "default"), flatten))
#else
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default"), flatten))
#endif
// Promises that no pass of the next loop touches what another writes.
#define INDEPENDENT_PASSES _Pragma("GCC ivdep")
// The same for a short loop. Unrolled first, it would not be vectorised.
#define VECTOR_LOOP INDEPENDENT_PASSES _Pragma("GCC unroll 4")
#else
#define VECTORISED
#define INDEPENDENT_PASSES
#define VECTOR_LOOP
#endif

#endif
