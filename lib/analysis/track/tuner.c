// SPDX-License-Identifier: GPL-3.0-or-later
// Rounds are tapered, which keeps other signals out at a cost of 1.8 dB. They do not overlap, so
// their noise is independent, as the phase filter assumes.
#include "tuner.h"

#include <dpasync/rotator.h>

#include "util/iq_loops.h"
#include "util/vectorised.h"

#include <stdlib.h>

#define FEWEST_POINTS (SHORTEST_TRANSFORMED / 2)
#define MOST_POINTS 8192
#define SUMS 16 // kept apart, so that none waits for the last addition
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
// Of a round's power: what single precision may have lost of it.
#define ROUNDING 1e-5

static size_t count_points(const dpa_follower_config *config, const intake *in)
{
    size_t count = FEWEST_POINTS;
    while (count < MOST_POINTS && (double)count < 4.0 * config->capture * (double)in->window)
        count *= 2;
    return in->length < 2 * count ? in->length : count;
}

static bool open_slice(tuner *t, size_t length, dpa_error *error)
{
    const size_t count = t->point_count;
    t->delays = dpa_allocate(count, sizeof *t->delays, error);
    if (!t->delays)
        return false;
    for (size_t i = 0; i < count; i++) {
        const double bin = (double)i - (double)count / 2.0;
        const double turn_rad = DPA_PI * bin * (1.0 / (double)count - 1.0 / (double)length);
        t->delays[i] = (dpa_iq){(float)cos(turn_rad), (float)sin(turn_rad)};
    }
    return transform_open(&t->slice, count, FFTW_BACKWARD, error);
}

bool dpa_tuner_open(tuner *t, const dpa_follower_config *config, const intake *in, dpa_error *error)
{
    *t = (tuner){.window = in->window,
                 .point_count = count_points(config, in),
                 .usual_noise_power = config->noise_power,
                 .noise_power = config->noise_power};
    t->points = dpa_allocate(t->point_count, sizeof *t->points, error);
    return t->points && (t->point_count == in->length || open_slice(t, in->length, error)) &&
           (t->window < SHORTEST_TAPERED || dpa_spectrum_open(&t->spectrum, t->point_count, error));
}

void dpa_tuner_close(tuner *t)
{
    dpa_spectrum_close(&t->spectrum);
    transform_close(&t->slice);
    free(t->delays);
    free(t->points);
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

// Not VOLK's: where that runs on ORC, it leaves the thread flushing subnormal numbers to zero.
VECTORISED static void multiply(dpa_iq *out, const dpa_iq *a, const dpa_iq *b, size_t count)
{
    iq_multiply(out, a, b, count);
}

// Nothing folds into bins that are cut out, however strong the rest of the band is. What leaks into
// them lies at the round's two ends, where the taper removes it.
static void cut_slice(tuner *t, const intake *in, double centre_bin)
{
    const double length = (double)in->length;
    const double lowest = centre_bin - (double)t->point_count / 2.0;
    const size_t first = (size_t)(lowest - length * floor(lowest / length));
    dpa_iq *slice = (dpa_iq *)t->slice.in;
    dpa_intake_bins(in, first, t->point_count, t->points);
    multiply(slice, t->points, t->delays, t->point_count);
    fftwf_execute(t->slice.plan);
}

void dpa_tuner_tune(tuner *t, const intake *in, double frequency)
{
    const double length = (double)in->length, count = (double)t->point_count;
    const double bins = (frequency - in->mixed) * (double)t->window;
    const double centre_bin = t->slice.plan ? rint(bins) : 0.0;
    // The phase is wanted at the round's centre.
    const double step = (centre_bin - bins) / count;
    const double turns = centre_bin * (length - 1.0) / (2.0 * length) - step * (count - 1.0) / 2.0;
    const double phase_rad = DPA_TWO_PI * (turns - rint(turns));
    if (t->slice.plan) {
        cut_slice(t, in, centre_bin);
        // The slice starts at its lowest bin, which is half a turn a point.
        dpa_rotate(t->points, (const dpa_iq *)t->slice.out, t->point_count, 1.0 / length, phase_rad,
                   DPA_TWO_PI * step + DPA_PI);
    } else {
        dpa_rotate(t->points, in->values, t->point_count, 1.0, phase_rad, DPA_TWO_PI * step);
    }
    t->mean_power = in->energy / (double)t->window;
    if (t->spectrum.fft.plan)
        dpa_spectrum_take(&t->spectrum, t->points);
    if (t->window >= SHORTEST_WITH_NOISE)
        measure_noise(t);
}

static double snr_of(double power, double noise_power)
{
    return power > 0.0 ? power / fmax(noise_power, 1e-15 * power) : 0.0;
}

VECTORISED static double complex mean_point(const tuner *t)
{
    const float *parts = (const float *)t->points;
    const size_t count = 2 * t->point_count, whole = count - count % SUMS;
    double sums[SUMS] = {0};
    double complex mean = 0.0;
    for (size_t first = 0; first < whole; first += SUMS) {
        VECTOR_LOOP
        for (size_t i = 0; i < SUMS; i++)
            sums[i] += parts[first + i];
    }
    for (size_t i = whole; i < count; i++)
        sums[i - whole] += parts[i];
    for (size_t i = 0; i < SUMS; i += 2)
        mean += sums[i] + sums[i + 1] * (double complex)I;
    return mean / (double)t->point_count;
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
    const double all_else = t->mean_power * (1.0 + ROUNDING) - power_of(mean_point(t));
    const bool is_long = t->window >= FAR_DECIMATION * t->point_count;
    const double beside = is_long ? far_noise(t) : t->noise_power;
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
