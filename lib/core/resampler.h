// SPDX-License-Identifier: GPL-3.0-or-later
// Delays a signal by a fraction of a sample that changes slowly, as between two sample clocks.
#ifndef DPASYNC_CORE_RESAMPLER_H
#define DPASYNC_CORE_RESAMPLER_H

#include <dpasync/common.h>

// Samples read before and after the one that a position falls on.
#define RESAMPLER_BEFORE 3
#define RESAMPLER_AFTER 4
#define RESAMPLER_TAPS (RESAMPLER_BEFORE + 1 + RESAMPLER_AFTER)
#define RESAMPLER_PHASES 64

typedef struct {
    float taps[RESAMPLER_PHASES + 1][RESAMPLER_TAPS];
} resampler;

void dpa_resampler_init(resampler *filter);
// out[n] is `in` at position start + n · (1 + rate).
void dpa_resample(const resampler *filter, dpa_iq *out, size_t count, const dpa_iq *in,
                  double start, double rate);

#endif
