// SPDX-License-Identifier: GPL-3.0-or-later
// Lets the compiler use wide vectors in plain C loops, where the CPU has them.
#ifndef DPASYNC_SIM_VECTORISE_H
#define DPASYNC_SIM_VECTORISE_H

#include <stdint.h> // defines __GLIBC__

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/** Builds a function for each vector width, and lets the loader pick. All give the same bits. */
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default"), flatten))
/** Promises that no pass of the next loop touches what another writes. */
#define INDEPENDENT_PASSES _Pragma("GCC ivdep")
#else
#define VECTORISED
#define INDEPENDENT_PASSES
#endif

#endif
