// SPDX-License-Identifier: GPL-3.0-or-later
// Listening slots: stretches of array time in which every payload is off, and pilots go on.
#ifndef DPASYNC_CORE_LISTENING_SLOTS_H
#define DPASYNC_CORE_LISTENING_SLOTS_H

#include <dpasync/consensus.h>

// In samples. A slot starts at every multiple of `period` in array time.
typedef struct {
    int64_t period, length; // 0 for an array without slots
    int64_t window;
    double sample_rate_hz;
    int64_t burst_length; // 0 without time transfer
    int64_t burst_slots;  // each node sends one burst in this many slots
} slot_grid;

bool dpa_slots_check(const dpa_array *array, dpa_error *error);
slot_grid dpa_slots_of(const dpa_array *array);

// The samples that a payload takes to fade, on either side of a slot.
int64_t dpa_slots_fade(const slot_grid *grid);
// Fades a round of payload out over the slots in it.
void dpa_slots_blank(const slot_grid *grid, const dpa_correction *correction, dpa_iq *tx);
// Starts a burst in the correction's round if one is due, and keeps the last one otherwise.
void dpa_slots_schedule_burst(const slot_grid *grid, size_t node, dpa_correction *correction);

// What a node has lately put on air, which tells it which of its windows are worth measuring.
typedef struct {
    bool has_sent;
    int64_t payload_end;
    // The latest bursts: a long lead may have several of them waiting to go on air.
    int64_t bursts[64];
    size_t burst_count;
} own_signal;

void dpa_slots_note(const slot_grid *grid, own_signal *own, const dpa_correction *correction);
// Whether the window from `first` is free of the node's own payload and bursts.
bool dpa_slots_is_quiet(const slot_grid *grid, const own_signal *own, const dpa_correction *latest,
                        int64_t first);

#endif
