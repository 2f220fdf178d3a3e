// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a link's path is where it was before one of its two ways was interrupted.
//
// A jump on one way that was missed, or absorbed wrongly, goes half to the clocks and half to the
// path. The clocks can be anywhere, so only the path shows it.
#ifndef DPASYNC_CORE_PEER_DISPLACEMENT_H
#define DPASYNC_CORE_PEER_DISPLACEMENT_H

#include "average.h"

#include <stdint.h>

typedef enum {
    PATH_IN_PLACE,
    PATH_DISPLACED,
    PATH_RESETTLED, // it has stayed displaced, and this is its new place
} path_whereabouts;

// All zeros is a start. Angles are in radians.
typedef struct {
    uint8_t interruptions;
    average before, after; // the path's place
    double watched_s;      // since `before` was taken
    double left_s;         // of the watch
    double displaced_s;    // without a pause
} displacement;

typedef struct {
    uint8_t interruptions; // of both ways, so far
    double place_rad;
    average usual; // of that, up to the last pair. Its variance includes a pair's noise
    double interval_s;
} place_news;

// For each pair.
path_whereabouts dpa_displacement_add(displacement *watch, const place_news *news);

#endif
