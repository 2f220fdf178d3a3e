// SPDX-License-Identifier: GPL-3.0-or-later
#include "intake.h"

#include <dpasync/rotator.h>

#include "util/vectorised.h"

#define MOST_VALUES (1 << 18)
// Single precision sums no more than this many samples.
#define RUN 512
#define LANES 16

bool dpa_intake_open(intake *in, size_t window, dpa_iq dc, dpa_error *error)
{
    *in = (intake){.decimation = (window + MOST_VALUES - 1) / MOST_VALUES, .dc = dc};
    in->length = (window + in->decimation / 2) / in->decimation;
    in->window = in->length * in->decimation;
    return transform_open(&in->whole, in->length, FFTW_FORWARD, error);
}

void dpa_intake_close(intake *in)
{
    transform_close(&in->whole);
}

void dpa_intake_start(intake *in, double frequency)
{
    in->mixed = in->decimation > 1 ? frequency : 0.0;
    in->sum = 0.0;
    in->energy = 0.0;
    in->filled = 0;
}

// Returns the energy of what it wrote.
VECTORISED static double remove_dc(dpa_iq *out, const dpa_iq *samples, size_t count, dpa_iq dc)
{
    INDEPENDENT_PASSES
    for (size_t i = 0; i < count; i++) {
        out[i].re = samples[i].re - dc.re;
        out[i].im = samples[i].im - dc.im;
    }
    const float *parts = (const float *)out;
    const size_t whole = 2 * count - 2 * count % LANES;
    float sums[LANES] = {0};
    for (size_t first = 0; first < whole; first += LANES) {
        VECTOR_LOOP
        for (size_t lane = 0; lane < LANES; lane++)
            sums[lane] += parts[first + lane] * parts[first + lane];
    }
    double energy = 0.0;
    for (size_t lane = 0; lane < LANES; lane++)
        energy += sums[lane];
    for (size_t i = whole; i < 2 * count; i++)
        energy += dpa_square(parts[i]);
    return energy;
}

// A plain sum is filter enough: the few bins that are read lie deep in its nulls when folded.
static void add_decimated(intake *in, const dpa_iq *samples, size_t count)
{
    dpa_iq mixed[RUN];
    in->energy += remove_dc(mixed, samples, count, in->dc);
    const double turns = in->mixed * ((double)(in->window - 1) / 2.0 - (double)in->filled);
    dpa_rotate(mixed, mixed, count, 1.0 / (double)in->decimation,
               DPA_TWO_PI * (turns - rint(turns)), -DPA_TWO_PI * in->mixed);
    float complex *value = in->whole.in + in->filled / in->decimation;
    size_t lacking = in->decimation - in->filled % in->decimation;
    for (size_t i = 0; i < count; i++) {
        in->sum += mixed[i].re + mixed[i].im * (double complex)I;
        if (--lacking == 0) {
            *value++ = (float complex)in->sum;
            in->sum = 0.0;
            lacking = in->decimation;
        }
    }
}

void dpa_intake_add(intake *in, const dpa_iq *samples, size_t count)
{
    while (count) {
        const size_t run = count < RUN ? count : RUN;
        if (in->decimation > 1)
            add_decimated(in, samples, run);
        else
            in->energy += remove_dc((dpa_iq *)in->whole.in + in->filled, samples, run, in->dc);
        in->filled += run;
        samples += run;
        count -= run;
    }
    if (in->filled == in->window && in->length >= SHORTEST_TRANSFORMED)
        fftwf_execute(in->whole.plan);
}
