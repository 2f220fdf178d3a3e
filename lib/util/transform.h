// SPDX-License-Identifier: GPL-3.0-or-later
// A discrete Fourier transform with its two buffers.
#ifndef DPASYNC_UTIL_TRANSFORM_H
#define DPASYNC_UTIL_TRANSFORM_H

#include <dpasync/common.h>

#include <complex.h>
#include <fftw3.h>
#include <volk/volk.h>

typedef struct {
    float complex *in, *out;
    fftwf_plan plan;
} transform;

// `sign` is FFTW_FORWARD or FFTW_BACKWARD. Close it even if this fails.
static inline bool transform_open(transform *self, size_t size, int sign, dpa_error *error)
{
    *self = (transform){.in = volk_malloc(size * sizeof *self->in, volk_get_alignment()),
                        .out = volk_malloc(size * sizeof *self->out, volk_get_alignment())};
    // A plan that was estimated, not timed, gives the same bits in a replay as in the live run.
    // One without buffers allocates nothing as it runs.
    if (self->in && self->out)
        self->plan = fftwf_plan_dft_1d((int)size, self->in, self->out, sign,
                                       FFTW_ESTIMATE | FFTW_NO_BUFFERING);
    return self->plan || dpa_fail(error, "out of memory for a transform of %zu samples", size);
}

// It may be all zeros.
static inline void transform_close(transform *self)
{
    if (self->plan)
        fftwf_destroy_plan(self->plan);
    volk_free(self->in);
    volk_free(self->out);
}

#endif
