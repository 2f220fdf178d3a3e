// SPDX-License-Identifier: GPL-3.0-or-later
// Marks a plain C loop to be compiled twice, and the AVX2 one chosen at run time where it exists.
// Without fused multiply-add the two give the same bits.
#ifndef DPASYNC_CORE_VECTORISED_H
#define DPASYNC_CORE_VECTORISED_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__) && defined(__gnu_linux__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

#endif
