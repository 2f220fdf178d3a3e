// SPDX-License-Identifier: GPL-3.0-or-later
#include "displacement.h"

#include "../extremes.h"

#include <dpasync/common.h>

// A few of the slowest turns that reflections give a path.
#define WATCH_S 0.25
// However often a link is interrupted, its path may drift.
#define LONGEST_WATCH_S 1.0
#define ALIKE_S 0.1 // for which a path's moves are alike
#define DISPLACED_SIGMAS 4.0
// A calibration is held to this.
#define HARMLESS_RAD (3.0 * DPA_RAD_PER_DEG)
#define FEWEST_PAIRS 8.0

path_whereabouts dpa_displacement_add(displacement *watch, const place_news *news)
{
    if (news->interruptions != watch->interruptions && watch->before.count >= FEWEST_PAIRS) {
        watch->after = (average){0};
        watch->left_s = WATCH_S;
    }
    watch->interruptions = news->interruptions;
    if (watch->displaced_s == 0.0 && (watch->left_s <= 0.0 || watch->watched_s > LONGEST_WATCH_S)) {
        *watch = (displacement){.interruptions = news->interruptions, .before = news->usual};
        return PATH_IN_PLACE;
    }
    watch->watched_s += news->interval_s;
    watch->left_s -= news->interval_s;
    const double moved_rad = dpa_wrap(news->place_rad - watch->before.mean);
    const double limit = dpa_square(DISPLACED_SIGMAS) * watch->before.variance;
    // A path that is plainly somewhere else than it has just been is judged afresh.
    if (dpa_square(dpa_wrap(moved_rad - watch->after.mean)) > limit + dpa_square(HARMLESS_RAD))
        watch->after = (average){0};
    average_add(&watch->after, moved_rad, INFINITY);
    const double samples =
        1.0 + (watch->after.count - 1.0) * at_most(news->interval_s / ALIKE_S, 1.0);
    if (dpa_square(watch->after.mean) <= limit / samples + dpa_square(HARMLESS_RAD)) {
        watch->displaced_s = 0.0;
        return PATH_IN_PLACE;
    }
    watch->displaced_s += news->interval_s;
    if (watch->displaced_s <= WATCH_S)
        return PATH_DISPLACED;
    *watch = (displacement){.interruptions = news->interruptions};
    return PATH_RESETTLED;
}
