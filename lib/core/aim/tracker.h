// SPDX-License-Identifier: GPL-3.0-or-later
// Follows one target's channels from sounding to sounding, and turns down those that cannot be its.
#ifndef DPASYNC_CORE_AIM_TRACKER_H
#define DPASYNC_CORE_AIM_TRACKER_H

#include "channels.h"

typedef struct {
    bool has_preamble;
    double usual_misfit; // 0 before the first sounding
    channels doubted;    // the last sounding, if it was unlike the one before
    channels anchor;     // the last that lacked no node
} target_tracker;

// Takes a sounding, with the share of its power that one sender left unexplained. If it is to be
// believed, it becomes `latest`, and this returns true.
bool dpa_tracker_take(target_tracker *self, const channels *sounded, double misfit,
                      channels *latest);

#endif
