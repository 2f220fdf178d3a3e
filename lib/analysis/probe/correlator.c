// SPDX-License-Identifier: GPL-3.0-or-later
// A Hann window of two periods keeps the tones orthogonal, and keeps a strong payload out of them.
#include <dpasync/beam/correlator.h>
#include <dpasync/rotator.h>

#include "util/transform.h"

#include <complex.h>
#include <stdlib.h>
#include <string.h>

#define DELAYS_A_SAMPLE 4
// Tones in two narrow bands give several peaks of nearly one height, which the grid cannot rank.
#define RIVAL_POWER 0.8
#define REFINING_STEPS 3
#define LONGEST_STEP 0.25

struct dpa_correlator {
    size_t period;
    float *taper;
    dpa_iq *mixed;
    transform spectrum, profile;
};

dpa_correlator *dpa_correlator_create(size_t period, dpa_error *error)
{
    if (!dpa_check_range(error, "the code's period", (double)period, DPA_CODE_MIN_PERIOD,
                         DPA_CODE_MAX_PERIOD))
        return NULL;
    dpa_correlator *self = dpa_allocate(1, sizeof *self, error);
    if (!self)
        return NULL;
    self->period = period;
    self->taper = dpa_allocate(period, sizeof *self->taper, error);
    self->mixed = dpa_allocate(2 * period, sizeof *self->mixed, error);
    if (!self->taper || !self->mixed ||
        !transform_open(&self->spectrum, period, FFTW_FORWARD, error) ||
        !transform_open(&self->profile, DELAYS_A_SAMPLE * period, FFTW_BACKWARD, error)) {
        dpa_correlator_destroy(self);
        return NULL;
    }
    for (size_t n = 0; n < period; n++)
        self->taper[n] = (float)dpa_square(sin(DPA_PI * (double)n / (2.0 * (double)period)));
    return self;
}

void dpa_correlator_destroy(dpa_correlator *self)
{
    if (!self)
        return;
    transform_close(&self->spectrum);
    transform_close(&self->profile);
    free(self->taper);
    free(self->mixed);
    free(self);
}

void dpa_correlator_load(dpa_correlator *self, const dpa_iq *samples, double step_rad)
{
    const size_t period = self->period;
    dpa_rotate(self->mixed, samples, 2 * period, 1.0 / (double)period, step_rad * (double)period,
               -step_rad);
    dpa_iq *folded = (dpa_iq *)self->spectrum.in;
    for (size_t n = 0; n < period; n++) {
        const dpa_iq rising = self->mixed[n], falling = self->mixed[n + period];
        folded[n] = (dpa_iq){falling.re + self->taper[n] * (rising.re - falling.re),
                             falling.im + self->taper[n] * (rising.im - falling.im)};
    }
    fftwf_execute(self->spectrum.plan);
}

static size_t index_of(int32_t bin, size_t size)
{
    return bin < 0 ? size - (size_t)-bin : (size_t)bin;
}

static float complex turned(float complex value, double angle_rad)
{
    const float wrapped = (float)dpa_wrap(angle_rad);
    return value * (cosf(wrapped) + I * sinf(wrapped));
}

void dpa_correlator_read(const dpa_correlator *self, const dpa_code *code, dpa_iq *tones)
{
    for (size_t k = 0; k < code->tone_count; k++) {
        const float complex tone = turned(self->spectrum.out[index_of(code->bins[k], self->period)],
                                          -dpa_code_phase_rad(code->bins[k]));
        tones[k] = (dpa_iq){crealf(tone), cimagf(tone)};
    }
}

// The arrival at `delay`, and in `step` how much further on the peak seems to be.
static dpa_arrival evaluate(const dpa_code *code, const dpa_iq *tones, double delay, double *step)
{
    double complex sum = 0.0, moment = 0.0;
    double power = 0.0, rads = 0.0, square_rads = 0.0;
    for (size_t k = 0; k < code->tone_count; k++) {
        const double rad = DPA_TWO_PI * code->bins[k] / code->period;
        const double complex tone = turned(tones[k].re + I * tones[k].im, rad * delay);
        sum += tone;
        moment += rad * tone;
        power += dpa_square(tones[k].re) + dpa_square(tones[k].im);
        rads += rad;
        square_rads += rad * rad;
    }
    const double count = code->tone_count;
    const double peak = dpa_square(creal(sum)) + dpa_square(cimag(sum));
    const double curvature = peak * (square_rads / count - dpa_square(rads / count));
    *step = curvature > 0.0 ? -cimag(moment * conj(sum)) / curvature : 0.0;
    return (dpa_arrival){
        .delay = delay,
        .amplitude = sqrt(peak / count),
        .phase_rad = carg(sum),
        .coherence = power > 0.0 ? peak / (count * power) : 0.0,
    };
}

dpa_arrival dpa_arrival_at(const dpa_code *code, const dpa_iq *tones, double delay)
{
    return dpa_arrival_near(code, tones, delay, 0);
}

dpa_arrival dpa_arrival_near(const dpa_code *code, const dpa_iq *tones, double delay, int steps)
{
    double step;
    dpa_arrival arrival = evaluate(code, tones, delay, &step);
    for (; steps > 0 && isfinite(step); steps--)
        arrival = evaluate(code, tones,
                           arrival.delay + dpa_clamp(step, -LONGEST_STEP, LONGEST_STEP), &step);
    return arrival;
}

static float power_at(const dpa_correlator *self, size_t index)
{
    const float complex value = self->profile.out[index];
    return crealf(value) * crealf(value) + cimagf(value) * cimagf(value);
}

dpa_arrival dpa_correlator_search(dpa_correlator *self, const dpa_code *code, const dpa_iq *tones)
{
    const size_t size = DELAYS_A_SAMPLE * self->period;
    memset(self->profile.in, 0, size * sizeof *self->profile.in);
    for (size_t k = 0; k < code->tone_count; k++)
        self->profile.in[index_of(code->bins[k], size)] = tones[k].re + I * tones[k].im;
    fftwf_execute(self->profile.plan);
    float highest = 0.0F;
    for (size_t i = 0; i < size; i++)
        highest = power_at(self, i) > highest ? power_at(self, i) : highest;
    dpa_arrival best = {0};
    for (size_t i = 0; i < size; i++) {
        const float power = power_at(self, i);
        if (!(power > RIVAL_POWER * highest) || power <= power_at(self, (i + size - 1) % size) ||
            power < power_at(self, (i + 1) % size))
            continue;
        const double delay = remainder((double)i / DELAYS_A_SAMPLE, (double)self->period);
        const dpa_arrival rival = dpa_arrival_near(code, tones, delay, REFINING_STEPS);
        best = rival.amplitude > best.amplitude ? rival : best;
    }
    return best;
}
