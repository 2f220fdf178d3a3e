// SPDX-License-Identifier: GPL-3.0-or-later
// A steep low-pass filter with linear phase, by overlap-save, so that its length hardly costs.
#ifndef DPASYNC_CORE_RECEIVE_LOWPASS_H
#define DPASYNC_CORE_RECEIVE_LOWPASS_H

#include "util/transform.h"

typedef struct {
    size_t hop, size; // samples in a step, and in a transform
    size_t delay;     // half of its length
    size_t silence;   // the latest inputs that were zero
    double noise_gain;
    float complex *response;
    transform forward, backward;
} lowpass;

// The edges are fractions of the sample rate. Close it even if this fails.
bool dpa_lowpass_open(lowpass *self, double pass, double stop, size_t hop, dpa_error *error);
// It may be all zeros.
void dpa_lowpass_close(lowpass *self);
// Forgets its input.
void dpa_lowpass_clear(lowpass *self);
// Filters one hop, in place if need be. NULL stands for zeros.
void dpa_lowpass_step(lowpass *self, const dpa_iq *in, dpa_iq *out);

#endif
