// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Finds where a followed tone's phase steps, as when a radio relocks, changes gain or drops
 * samples.
 */
#ifndef DPASYNC_TRACK_STEPS_H
#define DPASYNC_TRACK_STEPS_H

#include <dpasync/track/follower.h>

DPA_BEGIN_DECLS

typedef struct {
    /** The indices of the last sound round before it, and of the first after it. */
    int64_t before, after;
    /**
     * Within ±π. NaN if the step is so near where the tone starts or ends that it may be that edge:
     * the rounds beyond it then lie between `before` and `after` too.
     */
    double size_rad;
} dpa_step;

/**
 * Compares each move of the phase with those around it, over one round and over ever more.
 * Indices must rise. `steps` needs room for `count`, and comes in no order.
 */
bool dpa_find_steps(const dpa_track_round *rounds, size_t count, dpa_step *steps,
                    size_t *step_count, dpa_error *error);

DPA_END_DECLS

#endif
