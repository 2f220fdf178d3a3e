// SPDX-License-Identifier: GPL-3.0-or-later
// Tells a node's own path to its receiver from its LOs.
//
// The own pilot's phase is the transmit LO less the receive LO, plus that path. Both LOs follow one
// crystal, so their part is only a tuning error and a slow drift. A reflection moves the pilot's
// level as much as its phase, and the LOs do not: so the more the level moves, the longer the phase
// is averaged.
#ifndef DPASYNC_CORE_LEAK_H
#define DPASYNC_CORE_LEAK_H

#include "peer/average.h"

#include <dpasync/kalman.h>

// All zeros is a start.
typedef struct {
    average level;
    dpa_gaussian los; // radians, and radians a second
    double since_s;   // the last measurement
    double path_rad;
    double variance; // rad², of what that misses
} leak;

// Returns how much of the phase is the path's. `level` is 0 in a round with no measurement.
double dpa_leak_step(leak *own, double phase_rad, double level, double flutter, double elapsed_s);

#endif
