// SPDX-License-Identifier: GPL-3.0-or-later
// Each sample's phasor is one product: of a table of the first few steps, and a double-precision
// phasor for the start of its block. Nothing accumulates in single precision, so nothing drifts,
// as VOLK's rotator does. The loops are plain so that the compiler vectorises them.
#include <dpasync/rotator.h>

#include "vectorised.h"

#define BLOCK 32

typedef struct {
    double re, im;
} phasor;

// The steps, and the steps times j, so that a complex product is two real ones on whole samples.
typedef struct {
    float plain[2 * BLOCK], turned[2 * BLOCK];
    phasor start, stride;
} oscillator;

static inline phasor multiply(phasor a, phasor b)
{
    return (phasor){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static inline void prepare(oscillator *tone, double amplitude, double phase_rad, double step_rad)
{
    double re[BLOCK] = {1.0}, im[BLOCK] = {0.0};
    phasor stride = {cos(step_rad), sin(step_rad)};
    for (size_t filled = 1; filled < BLOCK; filled *= 2) {
        for (size_t i = 0; i < filled; i++) {
            re[filled + i] = re[i] * stride.re - im[i] * stride.im;
            im[filled + i] = re[i] * stride.im + im[i] * stride.re;
        }
        stride = multiply(stride, stride);
    }
    for (size_t i = 0; i < BLOCK; i++) {
        tone->plain[2 * i] = tone->turned[2 * i + 1] = (float)re[i];
        tone->plain[2 * i + 1] = (float)im[i];
        tone->turned[2 * i] = (float)-im[i];
    }
    phase_rad = dpa_wrap(phase_rad);
    tone->start = (phasor){amplitude * cos(phase_rad), amplitude * sin(phase_rad)};
    tone->stride = stride;
}

static inline void add_block(float *restrict values, size_t count, const oscillator *restrict tone)
{
    const float re = (float)tone->start.re, im = (float)tone->start.im;
    for (size_t i = 0; i < 2 * count; i++)
        values[i] += re * tone->plain[i] + im * tone->turned[i];
}

VECTORISED void dpa_add_tone(dpa_iq *samples, size_t count, double amplitude, double phase_rad,
                             double step_rad)
{
    oscillator tone;
    prepare(&tone, amplitude, phase_rad, step_rad);
    for (; count >= BLOCK; count -= BLOCK, samples += BLOCK) {
        add_block((float *)samples, BLOCK, &tone);
        tone.start = multiply(tone.start, tone.stride);
    }
    add_block((float *)samples, count, &tone);
}

static inline void rotate_block(dpa_iq *out, const dpa_iq *in, size_t count, const oscillator *tone)
{
    const float re = (float)tone->start.re, im = (float)tone->start.im;
    float by[2 * BLOCK];
    for (size_t i = 0; i < (size_t)2 * BLOCK; i++)
        by[i] = re * tone->plain[i] + im * tone->turned[i];
    for (size_t i = 0; i < count; i++) {
        const dpa_iq sample = in[i];
        out[i] = (dpa_iq){sample.re * by[2 * i] - sample.im * by[2 * i + 1],
                          sample.re * by[2 * i + 1] + sample.im * by[2 * i]};
    }
}

VECTORISED void dpa_rotate(dpa_iq *out, const dpa_iq *in, size_t count, double amplitude,
                           double phase_rad, double step_rad)
{
    oscillator tone;
    prepare(&tone, amplitude, phase_rad, step_rad);
    for (; count >= BLOCK; count -= BLOCK, in += BLOCK, out += BLOCK) {
        rotate_block(out, in, BLOCK, &tone);
        tone.start = multiply(tone.start, tone.stride);
    }
    rotate_block(out, in, count, &tone);
}
