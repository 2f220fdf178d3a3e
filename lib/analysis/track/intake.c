// SPDX-License-Identifier: GPL-3.0-or-later
#include "intake.h"

#include <dpasync/rotator.h>

#include "util/iq_loops.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_COMB 2048
#define COMBS_TOGETHER 4
#define JOINED                                                                                     \
    ((size_t)16) // bins at a time. Where there are several combs, it divides their length
#define MOST_VALUES (1 << 18)
// Single precision sums no more than this many samples.
#define RUN 512
#define LANES 16

bool dpa_intake_open(intake *in, size_t window, dpa_iq dc, dpa_error *error)
{
    *in = (intake){.decimation = (window + MOST_VALUES - 1) / MOST_VALUES, .dc = dc};
    in->length = (window + in->decimation / 2) / in->decimation;
    in->window = in->length * in->decimation;
    in->comb_count = 1;
    in->comb_length = in->length;
    for (; in->comb_length > LONGEST_COMB && in->comb_length % (2 * JOINED) == 0;
         in->comb_length /= 2)
        in->comb_count *= 2;
    in->values = dpa_allocate(in->length, sizeof *in->values, error);
    in->turns = dpa_allocate(in->length, sizeof *in->turns, error);
    in->spectra = volk_malloc(in->length * sizeof *in->spectra, volk_get_alignment());
    in->teeth = volk_malloc(COMBS_TOGETHER * (in->comb_length + JOINED) * sizeof *in->teeth,
                            volk_get_alignment());
    if (!in->teeth || !in->values || !in->turns || !in->spectra)
        return dpa_fail(error, "out of memory for rounds of %zu samples", window);
    dpa_add_tone(in->turns, in->length, 1.0, 0.0, -DPA_TWO_PI / (double)in->length);
    return transform_open(&in->comb, in->comb_length, FFTW_FORWARD, error);
}

void dpa_intake_close(intake *in)
{
    transform_close(&in->comb);
    free(in->values);
    free(in->turns);
    volk_free(in->spectra);
    volk_free(in->teeth);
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
    dpa_iq *value = in->values + in->filled / in->decimation;
    size_t lacking = in->decimation - in->filled % in->decimation;
    for (size_t i = 0; i < count; i++) {
        in->sum += mixed[i].re + mixed[i].im * (double complex)I;
        if (--lacking == 0) {
            *value++ = (dpa_iq){(float)creal(in->sum), (float)cimag(in->sum)};
            in->sum = 0.0;
            lacking = in->decimation;
        }
    }
}

// One pass fills as many combs as share half a cache line.
static void transform_combs(intake *in)
{
    const size_t stride = in->comb_count, length = in->comb_length;
    const size_t together = stride < COMBS_TOGETHER ? 1 : COMBS_TOGETHER;
    dpa_iq *restrict teeth = in->teeth;
    for (size_t first = 0; first < stride; first += together) {
        const dpa_iq *restrict values = in->values + first;
        if (together == 1)
            for (size_t i = 0; i < length; i++)
                teeth[i] = values[i * stride];
        else
            for (size_t i = 0; i < length; i++)
                for (size_t comb = 0; comb < COMBS_TOGETHER; comb++)
                    teeth[comb * (length + JOINED) + i] = values[i * stride + comb];
        for (size_t comb = 0; comb < together; comb++)
            fftwf_execute_dft(in->comb.plan, (float complex *)teeth + comb * (length + JOINED),
                              (float complex *)in->spectra + (first + comb) * length);
    }
}

void dpa_intake_add(intake *in, const dpa_iq *samples, size_t count)
{
    while (count) {
        const size_t run = count < RUN ? count : RUN;
        if (in->decimation > 1)
            add_decimated(in, samples, run);
        else
            in->energy += remove_dc(in->values + in->filled, samples, run, in->dc);
        in->filled += run;
        samples += run;
        count -= run;
    }
    if (in->filled == in->window && in->length >= SHORTEST_TRANSFORMED)
        transform_combs(in);
}

// By Horner's rule, each comb being one value later than the last. Several sums go at once, since
// each step waits for the one before.
VECTORISED static void join_combs(const intake *in, size_t first, dpa_iq *bins)
{
    const stored_iq *turns = (const stored_iq *)(in->turns + first);
    const dpa_iq *own = in->spectra + in->length - in->comb_length + first % in->comb_length;
    four_iq sums[JOINED / 4], cosines[JOINED / 4], sines[JOINED / 4];
    for (size_t i = 0; i < JOINED / 4; i++) {
        const four_iq t = turns[i];
        cosines[i] = IQ_COSINES(t);
        sines[i] = IQ_SINES(t);
        sums[i] = ((const stored_iq *)own)[i];
    }
    for (size_t left = in->comb_count - 1; left > 0; left--) {
        own -= in->comb_length;
        for (size_t i = 0; i < JOINED / 4; i++) {
            const four_iq s = sums[i];
            sums[i] = s * cosines[i] + (IQ_SWAPPED(s) * sines[i] + ((const stored_iq *)own)[i]);
        }
    }
    for (size_t i = 0; i < JOINED / 4; i++)
        ((stored_iq *)bins)[i] = sums[i];
}

void dpa_intake_bins(const intake *in, size_t first, size_t count, dpa_iq *bins)
{
    if (in->comb_count == 1) {
        const size_t unwrapped = count < in->length - first ? count : in->length - first;
        memcpy(bins, in->spectra + first, unwrapped * sizeof *bins);
        memcpy(bins + unwrapped, in->spectra, (count - unwrapped) * sizeof *bins);
        return;
    }
    for (size_t done = 0; done < count;) {
        const size_t skipped = first % JOINED;
        const size_t taken = count - done < JOINED - skipped ? count - done : JOINED - skipped;
        dpa_iq joined[JOINED];
        join_combs(in, first - skipped, taken == JOINED ? bins + done : joined);
        if (taken < JOINED)
            memcpy(bins + done, joined + skipped, taken * sizeof *bins);
        done += taken;
        first = first + taken < in->length ? first + taken : 0;
    }
}
