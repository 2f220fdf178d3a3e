// SPDX-License-Identifier: GPL-3.0-or-later
// The burst that a node sends in its sounding slot: a tone at each point of the band. Every node
// sends the same one, so that a path is measured on the same frequencies both ways.
#ifndef DPASYNC_CORE_AIM_SOUNDING_H
#define DPASYNC_CORE_AIM_SOUNDING_H

#include "band.h"

#include <dpasync/frame.h>

// What one node heard of another's burst.
typedef struct {
    double noise; // the power of each value's error
    double complex values[MOST_POINTS];
} burst_reading;

typedef struct {
    band_plan band;
    dpa_frame frame;
    int64_t settling;
    double amplitude;      // of each tone
    double complex *cycle; // two periods
    double complex *folded;
} sounding_burst;

// Close it even if this fails.
bool dpa_sounding_open(sounding_burst *burst, const dpa_array *array, dpa_error *error);
void dpa_sounding_close(sounding_burst *burst);

// Whether the span meets a sounding slot of that node's, and which.
bool dpa_sounding_slot(const dpa_frame *frame, size_t node_count, size_t node, dpa_span span,
                       dpa_slot *slot);
// Adds what falls in the span of that slot's burst. Its peak is 1.
void dpa_sounding_add(const sounding_burst *burst, dpa_slot slot, dpa_span span, dpa_iq *samples);
// The part of the slot that is measured.
dpa_span dpa_sounding_window(const sounding_burst *burst, dpa_slot slot);
// Takes that part's samples. False if there is no burst in them.
bool dpa_sounding_read(sounding_burst *burst, dpa_span window, const dpa_iq *samples,
                       burst_reading *reading);

#endif
