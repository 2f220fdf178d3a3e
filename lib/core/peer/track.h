// SPDX-License-Identifier: GPL-3.0-or-later
// A learning filter on a time that is measured now and then, already unwrapped.
#ifndef DPASYNC_CORE_PEER_TRACK_H
#define DPASYNC_CORE_PEER_TRACK_H

#include "timebase.h"

typedef struct {
    dpa_phase_filter *filter;
    int64_t step_samples;
    double step_s, rad_per_s;
    int64_t sample; // that the filter has reached
    double origin_s;
    bool is_ready;
} track;

typedef struct {
    line value;
    clock_noise noise;
} forecast;

bool dpa_track_init(track *one, const timebase *time, dpa_error *error);
void dpa_track_free(track *one);
void dpa_track_restart(track *one);
// The measurement's rate serves only to start from.
void dpa_track_add(track *one, int64_t sample, line measured, double variance);
// Moves all that it has been given by that much.
void dpa_track_shift(track *one, double by_s);
// It has a forecast after a few measurements in a row, unless they are over 25 ms or so apart. It
// then keeps it across longer gaps.
bool dpa_track_is_ready(const track *one);
forecast dpa_track_forecast(const track *one, int64_t sample);

#endif
