// SPDX-License-Identifier: GPL-3.0-or-later
// Rounds are tapered, which keeps other signals out at a cost of 1.8 dB. They do not overlap, so
// their noise is independent, as the phase filter assumes.
#include "tuner.h"

#include <stdlib.h>

#ifndef CMPLX // glibc defines it for GCC alone
#define CMPLX(re, im) __builtin_complex((double)(re), (double)(im))
#endif

#define FEWEST_POINTS 256
#define MOST_POINTS 8192
#define SHORTEST_TAPERED 8
#define FIRST_NOISE_BIN 3
#define NOISE_BINS 12 // on each side
// In a long round the nearest bins hold the tone's own phase noise, which is no part of its SNR.
#define FAR_DECIMATION 4
#define FAR_NOISE_BIN 48
#define FAR_BANDS 4
#define SHORTEST_WITH_NOISE 32
#define NOISE_MEMORY 16.0
// One round's noise is a rough figure: it is believed only if it is this far from the usual.
#define NOISE_CHANGE 3.0
// offset variance × SNR for three Hann bins, in bins².
#define OFFSET_VARIANCE 0.37

// A plain sum is filter enough: what would fold onto the tone lies in its nulls.
static void choose_decimation(tuner *t, const dpa_follower_config *config)
{
    const double wanted = 4.0 * config->capture * (double)config->window;
    const size_t points = (size_t)dpa_clamp(wanted, FEWEST_POINTS, MOST_POINTS);
    const size_t most = config->window < points ? 1 : config->window / points;
    t->decimation = most;
    for (size_t count = points; count <= 4 * points; count++) {
        if (config->window % count == 0) {
            t->decimation = config->window / count;
            break;
        }
    }
    t->point_count = (config->window + t->decimation / 2) / t->decimation;
    t->window = t->point_count * t->decimation;
}

bool dpa_tuner_open(tuner *t, const dpa_follower_config *config, dpa_error *error)
{
    *t = (tuner){.dc = CMPLX(config->dc.re, config->dc.im),
                 .usual_noise_power = config->noise_power,
                 .noise_power = config->noise_power};
    choose_decimation(t, config);
    t->points = dpa_allocate(t->point_count, sizeof *t->points, error);
    return t->points &&
           (t->window < SHORTEST_TAPERED || dpa_spectrum_open(&t->spectrum, t->point_count, error));
}

void dpa_tuner_close(tuner *t)
{
    dpa_spectrum_close(&t->spectrum);
    free(t->points);
}

// Without the checks for NaN that `*` makes.
static inline double complex times(double complex a, double complex b)
{
    return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b),
                 creal(a) * cimag(b) + cimag(a) * creal(b));
}

void dpa_tuner_start(tuner *t, double frequency)
{
    const double complex step = cexp(-I * DPA_TWO_PI * frequency);
    t->steps[0] = 1.0;
    for (size_t i = 1; i <= TUNER_RUN && i <= t->decimation; i++)
        t->steps[i] = times(t->steps[i - 1], step);
    t->phasor = cexp(I * DPA_PI * frequency * (double)(t->window - 1)) / (double)t->decimation;
    t->sum = 0.0;
    t->energy = 0.0;
    t->filled = 0;
}

// Per sample, from the bins on both sides that start `first_bin` from the tuning.
static double noise_from(const tuner *t, ptrdiff_t first_bin)
{
    double powers[2 * NOISE_BINS];
    for (ptrdiff_t i = 0; i < NOISE_BINS; i++) {
        powers[2 * i] = spectrum_power(&t->spectrum, first_bin + i);
        powers[2 * i + 1] = spectrum_power(&t->spectrum, -first_bin - i);
    }
    return dpa_noise_floor(powers, 2 * NOISE_BINS) * (double)t->window / HANN_NOISE_BINS;
}

static void measure_noise(tuner *t)
{
    const double now = noise_from(t, FIRST_NOISE_BIN);
    const double usual = t->usual_noise_power;
    const bool is_usual = now < NOISE_CHANGE * usual && now > usual / dpa_square(NOISE_CHANGE);
    t->noise_power = is_usual ? usual : now;
    if (now > 0.0)
        t->usual_noise_power += (fmin(now, NOISE_CHANGE * usual) - usual) / NOISE_MEMORY;
}

void dpa_tuner_add(tuner *t, const dpa_iq *samples, size_t count)
{
    size_t point = t->filled / t->decimation;
    size_t lacking = t->decimation - t->filled % t->decimation;
    t->filled += count;
    while (count) {
        size_t run = count < lacking ? count : lacking;
        run = run < TUNER_RUN ? run : TUNER_RUN;
        double complex sum = 0.0;
        double energy = 0.0;
        for (size_t i = 0; i < run; i++) {
            const double complex sample = CMPLX(samples[i].re, samples[i].im) - t->dc;
            sum += times(sample, t->steps[i]);
            energy += power_of(sample);
        }
        t->energy += energy;
        t->sum += times(sum, t->phasor);
        t->phasor = times(t->phasor, t->steps[run]);
        samples += run;
        count -= run;
        lacking -= run;
        if (!lacking) {
            t->points[point++] = (dpa_iq){(float)creal(t->sum), (float)cimag(t->sum)};
            t->sum = 0.0;
            lacking = t->decimation;
        }
    }
    if (t->filled == t->window && t->spectrum.fft.plan) {
        dpa_spectrum_take(&t->spectrum, t->points);
        if (t->window >= SHORTEST_WITH_NOISE)
            measure_noise(t);
    }
}

static double snr_of(double power, double noise_power)
{
    return power > 0.0 ? power / fmax(noise_power, 1e-15 * power) : 0.0;
}

static double complex mean_point(const tuner *t)
{
    double complex sum = 0.0;
    for (size_t i = 0; i < t->point_count; i++)
        sum += CMPLX(t->points[i].re, t->points[i].im);
    return sum / (double)t->point_count;
}

static double far_noise(const tuner *t)
{
    double sum = 0.0;
    for (ptrdiff_t band = 0; band < FAR_BANDS; band++)
        sum += noise_from(t, FAR_NOISE_BIN + band * NOISE_BINS);
    return sum / FAR_BANDS;
}

double dpa_tuner_snr(const tuner *t, reading r)
{
    if (t->window < SHORTEST_WITH_NOISE)
        return snr_of(r.power, t->noise_power);
    const double all_else = t->energy / (double)t->window - power_of(mean_point(t));
    const double beside = t->decimation >= FAR_DECIMATION ? far_noise(t) : t->noise_power;
    return snr_of(r.power, fmin(beside, all_else));
}

static reading read_untapered(const tuner *t)
{
    const double complex mean = mean_point(t);
    const double power = power_of(mean);
    return (reading){carg(mean), 0.0, INFINITY, power,
                     snr_of(power, t->noise_power / (double)t->window)};
}

reading dpa_tuner_read(const tuner *t, double reach)
{
    const spectrum *s = &t->spectrum;
    if (!s->fft.plan)
        return read_untapered(t);
    const ptrdiff_t last = (ptrdiff_t)fmin(rint(reach), (double)s->size / 2.0 - 1.0);
    ptrdiff_t best = 0;
    for (ptrdiff_t bin = -last; bin <= last; bin++)
        if (spectrum_power(s, bin) > spectrum_power(s, best))
            best = bin;
    const double power = spectrum_power(s, best);
    const double snr = snr_of(power, t->noise_power * HANN_NOISE_BINS / (double)t->window);
    return (reading){dpa_spectrum_phase(s, best), (double)best + dpa_spectrum_offset(s, best),
                     snr > 0.0 ? OFFSET_VARIANCE / snr : INFINITY, power, snr};
}
