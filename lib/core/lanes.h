// SPDX-License-Identifier: GPL-3.0-or-later
// Eight floats side by side, for the loops that the compiler does not vectorise well by itself.
// Each lane is ordinary IEEE arithmetic, so every CPU and every alignment gives the same bits.
#ifndef DPASYNC_CORE_LANES_H
#define DPASYNC_CORE_LANES_H

#include "vectorised.h"

#include <stdint.h>

#define LANES ((size_t)8)

// A pointer to any float may be read as one of these.
typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t lane_flags __attribute__((vector_size(32)));

// Picks eight lanes by number: 0 to 7 from `a`, and 8 to 15 from `b`.
#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (lane_flags){__VA_ARGS__})
#endif

#endif
