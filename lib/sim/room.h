// SPDX-License-Identifier: GPL-3.0-or-later
// What moves between two nodes: one reflection, and the direct path's own drift.
#ifndef DPASYNC_SIM_ROOM_H
#define DPASYNC_SIM_ROOM_H

#include <dpasync/sim/world.h>

typedef struct {
    double amplitude; // against the direct path; 0 for none
    double phase_rad, doppler_hz, delay_s;
} reflection;

reflection dpa_room_reflection(const dpa_world *world, size_t node, size_t other);
double dpa_room_drift_rad(const dpa_world *world, size_t node, size_t other, double time_s);

// What the two multiply a tone `offset_hz` from the carrier by. It is the same both ways.
typedef struct {
    double gain, phase_rad;
} room_channel;
room_channel dpa_room_channel(const dpa_world *world, size_t node, size_t other, double offset_hz,
                              double time_s);

#endif
