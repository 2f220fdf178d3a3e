// SPDX-License-Identifier: GPL-3.0-or-later
// A sinc under Kaiser's window.
#include "lowpass.h"

#include "algebra.h"
#include "util/kaiser.h"
#include "util/sinc.h"

#include <stdlib.h>
#include <string.h>

// A node's own pilot is often 60 dB above the noise, and a signal 20 dB below it.
#define REJECTION_DB 100.0

// The least power of two, or one and a half times one, that holds so many.
static size_t quick_size(size_t least)
{
    size_t size = 4;
    while (size < least)
        size *= 2;
    return size / 4 * 3 >= least ? size / 4 * 3 : size;
}

static void design(lowpass *self, double cutoff)
{
    const double shape = 0.1102 * (REJECTION_DB - 8.7);
    double sum = 0.0, energy = 0.0;
    dpa_lowpass_clear(self);
    for (size_t n = 0; n <= 2 * self->delay; n++) {
        const double lag = (double)n - (double)self->delay;
        const double tap =
            sinc(DPA_TWO_PI * cutoff * lag) * kaiser(shape, lag / (double)self->delay);
        self->forward.in[n] = (float)tap;
        sum += tap;
        energy += tap * tap;
    }
    fftwf_execute(self->forward.plan);
    for (size_t bin = 0; bin < self->size; bin++)
        self->response[bin] = self->forward.out[bin] / (float)(sum * (double)self->size);
    self->noise_gain = energy / (sum * sum);
    dpa_lowpass_clear(self);
}

bool dpa_lowpass_open(lowpass *self, double pass, double stop, size_t hop, dpa_error *error)
{
    const double length = (REJECTION_DB - 8.0) / (2.285 * DPA_TWO_PI * (stop - pass));
    *self = (lowpass){.hop = hop, .delay = (size_t)ceil(length / 2.0)};
    self->size = quick_size(hop + 2 * self->delay);
    self->response = dpa_allocate(self->size, sizeof *self->response, error);
    if (!self->response || !transform_open(&self->forward, self->size, FFTW_FORWARD, error) ||
        !transform_open(&self->backward, self->size, FFTW_BACKWARD, error))
        return false;
    design(self, (pass + stop) / 2.0);
    return true;
}

void dpa_lowpass_close(lowpass *self)
{
    transform_close(&self->forward);
    transform_close(&self->backward);
    free(self->response);
}

void dpa_lowpass_clear(lowpass *self)
{
    memset(self->forward.in, 0, self->size * sizeof *self->forward.in);
    self->silence = 2 * self->delay;
}

void dpa_lowpass_step(lowpass *self, const dpa_iq *in, dpa_iq *out)
{
    const size_t kept = 2 * self->delay, bytes = self->hop * sizeof *out;
    if (!in && self->silence >= kept) {
        memset(out, 0, bytes);
        return;
    }
    self->silence = in ? 0 : self->silence + self->hop;
    if (in)
        memcpy(self->forward.in + kept, in, bytes);
    else
        memset(self->forward.in + kept, 0, bytes);
    fftwf_execute(self->forward.plan);
    memmove(self->forward.in, self->forward.in + self->hop, kept * sizeof *in);
    dpa_multiply((dpa_iq *)self->backward.in, (const dpa_iq *)self->forward.out,
                 (const dpa_iq *)self->response, self->size);
    fftwf_execute(self->backward.plan);
    memcpy(out, self->backward.out + kept, bytes);
}
