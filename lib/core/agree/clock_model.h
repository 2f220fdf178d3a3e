// SPDX-License-Identifier: GPL-3.0-or-later
// How a node foretells its correction over the lead.
#ifndef DPASYNC_CORE_AGREE_CLOCK_MODEL_H
#define DPASYNC_CORE_AGREE_CLOCK_MODEL_H

#include "../peer/timebase.h"

typedef struct {
    line clock; // the virtual clock less the node's own, a lead from now
    // The variance of that, over a straight line's.
    double variance_ratio;
} clock_forecast;

typedef struct {
    // NULL, with `error` filled, if it cannot be made.
    void *(*create)(double round_s, double lead_s, dpa_error *error);
    void (*destroy)(void *model);
    // Takes the filtered clock, once a round. It is not continuous after a jump, a gap or a mute.
    clock_forecast (*step)(void *model, line clock, bool is_continuous);
} clock_model;

// Goes on at the filtered rate, which is best for oscillators with only q1 and q2.
extern const clock_model dpa_straight_model;
// Adds whatever the clock's own past has been seen to foretell: vibration, or a drifting
// temperature.
extern const clock_model dpa_learning_model;

#endif
