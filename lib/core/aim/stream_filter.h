// SPDX-License-Identifier: GPL-3.0-or-later
// Filters one payload on array time. It reads no sample ahead, so every node's output is late by
// half the filter's length.
#ifndef DPASYNC_CORE_AIM_STREAM_FILTER_H
#define DPASYNC_CORE_AIM_STREAM_FILTER_H

#include "band.h"

typedef struct {
    size_t tap_count, spacing, memory;
    dpa_span span;   // the last that it took
    dpa_iq *samples; // `memory` samples, and then that span's
} stream_filter;

// Close it even if this fails.
bool dpa_stream_filter_open(stream_filter *filter, const band_plan *band, size_t longest_span,
                            dpa_error *error);
void dpa_stream_filter_close(stream_filter *filter);

// Spans may overlap. NULL stands for a carrier.
void dpa_stream_filter_take(stream_filter *filter, dpa_span span, const dpa_iq *samples);
// Adds the output for that part of the span, from `from` up to `to`, to the same part of `sum`.
void dpa_stream_filter_add(const stream_filter *filter, const dpa_iq *taps, size_t from, size_t to,
                           dpa_iq *sum);

#endif
