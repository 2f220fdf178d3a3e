// SPDX-License-Identifier: GPL-3.0-or-later
// When one node of a half-duplex array has its turns, on its own clock.
#ifndef DPASYNC_CORE_HALF_TURNS_H
#define DPASYNC_CORE_HALF_TURNS_H

#include <dpasync/corrector.h>
#include <dpasync/frame.h>

typedef struct {
    dpa_frame frame;
    size_t node, node_count;
    uint32_t pilot_slots;
    int64_t window;
    double sample_rate_hz;
} turns;

turns dpa_turns_of(const dpa_array *array, size_t node);
// Array time less the node's own, to a whole sample.
int64_t dpa_turns_shift(const turns *own, const dpa_correction *correction);
// The part of the correction's round that has the pilot. In full duplex that is all of it.
dpa_span dpa_turns_pilot_span(const turns *own, const dpa_correction *correction);

// Each node sends one burst in so many frames.
int64_t dpa_turns_burst_frames(const turns *own);
// Where any node's burst in that frame starts, in array time, or DPA_NO_BURST.
int64_t dpa_turns_burst_start(const turns *own, size_t node, int64_t frame);
// As dpa_slots_schedule_burst.
void dpa_turns_schedule_burst(const turns *own, dpa_correction *correction);

#endif
