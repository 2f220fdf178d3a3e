// SPDX-License-Identifier: GPL-3.0-or-later
// The medium's fractional delay. It is kept apart from the corrector's interpolator, so that a
// mistake in one cannot cancel the same mistake in the other.
#ifndef DPASYNC_SIM_MEDIUM_DELAY_H
#define DPASYNC_SIM_MEDIUM_DELAY_H

#include <dpasync/sim/medium.h>

#define MEDIUM_CHUNK 32 // samples that share one delay, and one straight line of phase
#define MEDIUM_TAPS 28
#define MEDIUM_FRACTIONS 256

typedef struct {
    float taps[MEDIUM_FRACTIONS + 1][MEDIUM_TAPS];
} medium_delay;

void dpa_medium_delay_init(medium_delay *delay);
/** Reads one chunk of what `radio` sent, from a fractional index. False if all of it is silence. */
bool dpa_medium_delay_read(const medium_delay *delay, const dpa_medium_radio *radio, int64_t whole,
                           double fraction, dpa_iq *chunk);

#endif
