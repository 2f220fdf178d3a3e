// SPDX-License-Identifier: GPL-3.0-or-later
// An oscillator whose phase is a 64-bit fraction of a turn, so that it is exact at any sample.
#ifndef DPASYNC_CORE_NCO_H
#define DPASYNC_CORE_NCO_H

#include <dpasync/common.h>

// `freq_hz` must be less than half the sample rate, either way.
static inline uint64_t nco_step(double freq_hz, double sample_rate_hz)
{
    return (uint64_t)llrint(freq_hz / sample_rate_hz * 0x1p64);
}

// Within ±π. Converting an unsigned number would take a branch that cannot be predicted.
static inline double nco_phase_rad(uint64_t step, int64_t sample)
{
    return (double)(int64_t)(step * (uint64_t)sample) * (DPA_TWO_PI * 0x1p-64);
}

#endif
