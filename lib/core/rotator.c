// SPDX-License-Identifier: GPL-3.0-or-later
// Each sample's phasor is one product: of a table of the first few steps, and a double-precision
// phasor for the start of its block. Nothing accumulates in single precision, so nothing drifts,
// as VOLK's rotator does. The loops here are plain so that the compiler vectorises them.
#include <dpasync/rotator.h>

#include "avx2.h"
#include "oscillator.h"
#include "util/vectorised.h"

static inline void prepare(oscillator *tone, double amplitude, double phase_rad, double step_rad)
{
    double re[OSCILLATOR_BLOCK], im[OSCILLATOR_BLOCK];
    re[0] = 1.0, im[0] = 0.0;
    phasor stride = {cos(step_rad), sin(step_rad)};
    for (size_t filled = 1; filled < OSCILLATOR_BLOCK; filled *= 2) {
        for (size_t i = 0; i < filled; i++) {
            re[filled + i] = re[i] * stride.re - im[i] * stride.im;
            im[filled + i] = re[i] * stride.im + im[i] * stride.re;
        }
        stride = phasor_product(stride, stride);
    }
    for (size_t i = 0; i < OSCILLATOR_BLOCK; i++) {
        tone->cosine[2 * i] = tone->cosine[2 * i + 1] = (float)re[i];
        tone->sine[2 * i] = (float)-im[i];
        tone->sine[2 * i + 1] = (float)im[i];
    }
    phase_rad = dpa_wrap(phase_rad);
    tone->start = (phasor){amplitude * cos(phase_rad), amplitude * sin(phase_rad)};
    tone->stride = stride;
}

static inline dpa_iq turn_by_step(dpa_iq value, const oscillator *tone, size_t step)
{
    return (dpa_iq){value.re * tone->cosine[2 * step] + value.im * tone->sine[2 * step],
                    value.im * tone->cosine[2 * step + 1] + value.re * tone->sine[2 * step + 1]};
}

static inline void add_block(dpa_iq *samples, size_t count, const oscillator *tone)
{
    const dpa_iq start = {(float)tone->start.re, (float)tone->start.im};
    VECTOR_LOOP
    for (size_t i = 0; i < count; i++) {
        const dpa_iq added = turn_by_step(start, tone, i);
        samples[i].re += added.re;
        samples[i].im += added.im;
    }
}

VECTORISED void dpa_add_tone(dpa_iq *samples, size_t count, double amplitude, double phase_rad,
                             double step_rad)
{
    oscillator tone;
    prepare(&tone, amplitude, phase_rad, step_rad);
    const size_t whole = count - count % OSCILLATOR_BLOCK;
    if (USES_AVX2)
        dpa_avx2_add_tone(samples, count / OSCILLATOR_BLOCK, &tone);
    else
        for (size_t done = 0; done < whole; done += OSCILLATOR_BLOCK) {
            add_block(samples + done, OSCILLATOR_BLOCK, &tone);
            tone.start = phasor_product(tone.start, tone.stride);
        }
    add_block(samples + whole, count % OSCILLATOR_BLOCK, &tone);
}

static inline void rotate_block(dpa_iq *out, const dpa_iq *in, size_t count, const oscillator *tone)
{
    const float re = (float)tone->start.re, im = (float)tone->start.im;
    const float minus_im = (float)-tone->start.im;
    VECTOR_LOOP
    for (size_t i = 0; i < count; i++) {
        const dpa_iq stepped = turn_by_step((dpa_iq){in[i].re, in[i].im}, tone, i);
        out[i].re = stepped.re * re + stepped.im * minus_im;
        out[i].im = stepped.im * re + stepped.re * im;
    }
}

VECTORISED void dpa_rotate(dpa_iq *out, const dpa_iq *in, size_t count, double amplitude,
                           double phase_rad, double step_rad)
{
    oscillator tone;
    prepare(&tone, amplitude, phase_rad, step_rad);
    const size_t whole = count - count % OSCILLATOR_BLOCK;
    if (USES_AVX2)
        dpa_avx2_rotate(out, in, count / OSCILLATOR_BLOCK, &tone);
    else
        for (size_t done = 0; done < whole; done += OSCILLATOR_BLOCK) {
            rotate_block(out + done, in + done, OSCILLATOR_BLOCK, &tone);
            tone.start = phasor_product(tone.start, tone.stride);
        }
    rotate_block(out + whole, in + whole, count % OSCILLATOR_BLOCK, &tone);
}
