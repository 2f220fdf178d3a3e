// SPDX-License-Identifier: GPL-3.0-or-later
// When a node's own pilot shows that its transmitter has stalled.
#ifndef DPASYNC_CORE_STATION_OWN_PILOT_H
#define DPASYNC_CORE_STATION_OWN_PILOT_H

#include "../timing.h"

#include <dpasync/array.h>

// An own pilot this strong, per sample, is never missed by chance.
#define STRONG_SNR 10.0
// It is missing once unheard for this long, beyond what listening slots explain.
#define STALL_ROUNDS 2.5
// After this long, its path has changed, and the transmitter is not to blame.
#define LONGEST_STALL_S 1.0
// Once it is back, a jump in its phase is known within so many rounds.
#define SLIP_ROUNDS 10

static inline double shortest_stall_s(const dpa_array *array)
{
    return STALL_ROUNDS * dpa_array_round_s(array) + longest_unheard_s(array);
}

#endif
