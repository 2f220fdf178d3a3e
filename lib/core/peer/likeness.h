// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the two ways of a link are one channel. Their levels move alike just as far as their
// phases do: two antennas part them by degrees, and a jammer at once.
#ifndef DPASYNC_CORE_PEER_LIKENESS_H
#define DPASYNC_CORE_PEER_LIKENESS_H

#include "average.h"

#include <stdbool.h>

// All zeros is a start.
typedef struct {
    average ours, theirs;
    average unlike; // the square of what they differ by, each over its mean
    double ratio;   // of ours to theirs, lately
    double stir;    // the square of what ours leaves that ratio by, lately
    average usual_stir;
    bool is_parted; // by far more than usual
} likeness;

typedef struct {
    double ours, theirs; // of one instant
    double noise;        // the variance that it leaves in their ratio
    double interval_s;   // between pairs
    double memory;       // in pairs
} level_pair;

// False if the pair is not to be used.
bool dpa_likeness_add(likeness *levels, const level_pair *pair);

#endif
