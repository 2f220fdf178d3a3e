// SPDX-License-Identifier: GPL-3.0-or-later
// What a real oscillator does besides white and random-walk frequency noise.
#ifndef DPASYNC_SIM_SCENE_WANDER_H
#define DPASYNC_SIM_SCENE_WANDER_H

#include <dpasync/sim/world.h>

typedef struct {
    dpa_random random;
    uint64_t flicker_seed;
    double fan_hz, fan_rad, ramp_per_s;
    double draught, draught_per_s, jumped; // fractions of the frequency
    double drifted_s;                      // by all of those
    double record_start;                   // in the record's steps
    double bridge_s;                       // white frequency noise since the record's last point
} wander;

// Whether the world has any of it.
bool dpa_wander_is_on(const dpa_world *world);
wander dpa_wander_start(const dpa_world *world, size_t radio);
// Moves on to `time_s`, which is `step_s` after the last, and gives what it adds to the clock then.
// With a record, that includes the white frequency noise, whose level is `q1_s`.
double dpa_wander_step_s(wander *self, const dpa_world *world, double q1_s, double time_s,
                         double step_s);

#endif
