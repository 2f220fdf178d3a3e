// SPDX-License-Identifier: GPL-3.0-or-later
// Finds how each node hears a target, from one window of array time at every node. The target's
// waveform, phase and frequency are the same at all of them, and drop out.
#ifndef DPASYNC_CORE_AIM_UPLINK_H
#define DPASYNC_CORE_AIM_UPLINK_H

#include "channels.h"

// What one note has room for.
#define MOST_BINS 281

typedef struct {
    size_t length;      // of the window, in samples. 0 if the uplink is too short for any
    frequency_row bins; // of its spectrum, in the payload's band
    dpa_span open_part; // of frame 0's uplink, that is no target's turn
} uplink_plan;

uplink_plan dpa_uplink_of(const dpa_array *array);
// The window in a target's turn of frame 0.
dpa_span dpa_uplink_window(const dpa_array *array, size_t target);

typedef struct {
    uint32_t nodes; // those whose spectrum has come
    float complex spectra[DPA_AIM_MAX_NODES][MOST_BINS];
} uplink_spectra;

typedef struct uplink_solver uplink_solver;

uplink_solver *dpa_uplink_create(const dpa_array *array, dpa_error *error);
void dpa_uplink_destroy(uplink_solver *self);

void dpa_uplink_transform(uplink_solver *self, const dpa_iq *window, float complex *spectrum);
// The node that hears best where it hears worst, unless `usual` does nearly as well.
size_t dpa_uplink_reference(const uplink_solver *self, const uplink_spectra *heard, size_t usual);
// Writes the channels of `heard->nodes`, against `found->reference`. Returns the share of their
// power that one sender does not explain, or NaN if there is no sender.
double dpa_uplink_solve(uplink_solver *self, const uplink_spectra *heard, channels *found);

#endif
