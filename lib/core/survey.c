// SPDX-License-Identifier: GPL-3.0-or-later
#include "survey.h"

#include "util/median.h"
#include "util/transform.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>
#include <volk/volk.h>

#include <fftw3.h> // after complex.h, so that its type is C's

#define WINDOWS_PER_SURVEY 8
#define SMALLEST_SIZE 1024
#define MAIN_LOBE_BINS 4
// Most of a spectrum is noise, and is passed over this many bins at a time.
#define STRETCH_BINS 64
#define NOISE_REACH_BINS 40
// Noise alone passes this many times its mean in one bin in 10^10.
#define DETECTION 25.0
// Above the Nuttall window's sidelobes, which would otherwise pass for tones in a clean signal.
#define DYNAMIC_RANGE 3e-9

struct survey {
    size_t window, size, filled;
    int64_t next_sample;
    double bandwidth_bins; // of the window function, for noise
    double strongest;
    float *shape, *power;
    transform fft;
    bool is_borrower; // of all but `fft.in`
};

static void set_shape(survey *spectrum)
{
    const double first = 0.355768, size = (double)spectrum->size;
    for (size_t i = 0; i < spectrum->size; i++) {
        const double angle = DPA_TWO_PI * (double)i / size;
        const double value = (first - 0.487396 * cos(angle) + 0.144232 * cos(2.0 * angle) -
                              0.012604 * cos(3.0 * angle)) /
                             (first * size);
        spectrum->shape[i] = (float)value;
        spectrum->bandwidth_bins += value * value * size;
    }
}

static survey *borrow(const survey *lender, dpa_error *error)
{
    survey *spectrum = dpa_allocate(1, sizeof *spectrum, error);
    if (!spectrum)
        return NULL;
    *spectrum = *lender;
    spectrum->is_borrower = true;
    spectrum->fft.in = volk_malloc(lender->size * sizeof *lender->fft.in, volk_get_alignment());
    if (spectrum->fft.in)
        return spectrum;
    free(spectrum);
    dpa_fail(error, "out of memory for a transform of %zu samples", lender->size);
    return NULL;
}

survey *dpa_survey_create(size_t window, const survey *lender, dpa_error *error)
{
    if (lender && lender->window == window)
        return borrow(lender, error);
    survey *spectrum = dpa_allocate(1, sizeof *spectrum, error);
    if (!spectrum)
        return NULL;
    size_t size = SMALLEST_SIZE;
    while (size < WINDOWS_PER_SURVEY * window)
        size *= 2;
    spectrum->window = window;
    spectrum->size = size;
    const size_t alignment = volk_get_alignment();
    spectrum->shape = volk_malloc(size * sizeof(float), alignment);
    spectrum->power = volk_malloc(size * sizeof(float), alignment);
    if (!spectrum->shape || !spectrum->power ||
        !transform_open(&spectrum->fft, size, FFTW_FORWARD, NULL)) {
        dpa_survey_destroy(spectrum);
        dpa_fail(error, "out of memory for a transform of %zu samples", size);
        return NULL;
    }
    set_shape(spectrum);
    return spectrum;
}

void dpa_survey_destroy(survey *spectrum)
{
    if (!spectrum)
        return;
    if (spectrum->is_borrower) {
        volk_free(spectrum->fft.in);
    } else {
        transform_close(&spectrum->fft);
        volk_free(spectrum->shape);
        volk_free(spectrum->power);
    }
    free(spectrum);
}

bool dpa_survey_add(survey *spectrum, const dpa_iq *window, int64_t first)
{
    if (first != spectrum->next_sample)
        spectrum->filled = 0;
    spectrum->next_sample = first + (int64_t)spectrum->window;
    const size_t room = spectrum->size - spectrum->filled;
    const size_t count = room < spectrum->window ? room : spectrum->window;
    memcpy(spectrum->fft.in + spectrum->filled, window, count * sizeof *window);
    spectrum->filled = count < room ? spectrum->filled + count : 0;
    if (count < room)
        return false;

    const unsigned size = (unsigned)spectrum->size;
    volk_32fc_32f_multiply_32fc(spectrum->fft.in, spectrum->fft.in, spectrum->shape, size);
    fftwf_execute_dft(spectrum->fft.plan, spectrum->fft.in, spectrum->fft.out);
    volk_32fc_magnitude_squared_32f(spectrum->power, spectrum->fft.out, size);
    float total;
    volk_32f_accumulator_s32f(&total, spectrum->power, size);
    spectrum->strongest = total / spectrum->bandwidth_bins;
    return isfinite(total);
}

static double to_bins(const survey *spectrum, double angle_rad)
{
    return angle_rad / DPA_TWO_PI * (double)spectrum->size;
}

static float *bin_at(const survey *spectrum, long bin)
{
    return &spectrum->power[(size_t)bin & (spectrum->size - 1)];
}

// The mean power of a bin of noise, from the median so that tones do not count.
static double noise_near(const survey *spectrum, long centre)
{
    // Every other bin: neighbours are much alike under this window.
    double powers[NOISE_REACH_BINS + 1];
    for (long count = 0; count <= NOISE_REACH_BINS; count++)
        powers[count] = *bin_at(spectrum, centre - NOISE_REACH_BINS + 2 * count);
    return median_of(powers, NOISE_REACH_BINS + 1) / log(2.0);
}

// The first bin from `bin` on that is above `least_power`, or else the spectrum's size.
VECTORISED static size_t next_above(const survey *spectrum, size_t bin, float least_power)
{
    const float *power = spectrum->power;
    while (bin < spectrum->size && !(power[bin] > least_power)) {
        int any = bin % STRETCH_BINS != 0;
        if (!any)
            for (size_t i = 0; i < STRETCH_BINS; i++)
                any |= power[bin + i] > least_power;
        bin += any ? 1 : STRETCH_BINS;
    }
    return bin;
}

static bool is_summit_above(const survey *spectrum, long bin, double least_power)
{
    const float power = *bin_at(spectrum, bin);
    return power > least_power && power >= *bin_at(spectrum, bin - 1) &&
           power >= *bin_at(spectrum, bin + 1);
}

static survey_peak describe_peak(const survey *spectrum, long best, double power)
{
    survey_peak peak = {.tone_rad = NAN, .power = power};
    const double noise = noise_near(spectrum, best);
    peak.noise_power = noise * (double)spectrum->size / spectrum->bandwidth_bins;
    if (peak.power > fmax(DETECTION * noise, DYNAMIC_RANGE * spectrum->strongest)) {
        // The main lobe is nearly a Gaussian, so its logarithm is nearly a parabola.
        const double below = log(*bin_at(spectrum, best - 1) / peak.power + 1e-9);
        const double above = log(*bin_at(spectrum, best + 1) / peak.power + 1e-9);
        const double fraction = (below - above) / (2.0 * fmin(below + above, -1e-6));
        peak.tone_rad = ((double)best + fraction) * DPA_TWO_PI / (double)spectrum->size;
    }
    return peak;
}

survey_peak dpa_survey_strongest(survey *spectrum, double centre_rad, double reach_rad)
{
    const long last = lrint(to_bins(spectrum, centre_rad + reach_rad)) + 1;
    long best = lrint(to_bins(spectrum, centre_rad));
    double power = 0.0;
    for (long bin = lrint(to_bins(spectrum, centre_rad - reach_rad)) - 1; bin <= last; bin++)
        if (is_summit_above(spectrum, bin, power)) {
            power = *bin_at(spectrum, bin);
            best = bin;
        }
    return describe_peak(spectrum, best, power);
}

static bool is_known(const survey *spectrum, long bin, const double *known_rad, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (fabs(fabs(to_bins(spectrum, known_rad[i])) - (double)labs(bin)) <= MAIN_LOBE_BINS)
            return true;
    return labs(bin) <= MAIN_LOBE_BINS;
}

survey_peak dpa_survey_stray(survey *spectrum, const double *known_rad, size_t count,
                             double least_power)
{
    // At half the sample rate a tone would be its own image.
    const long last = (long)spectrum->size / 2 - MAIN_LOBE_BINS;
    long best = 0;
    for (long bin = -last; bin <= last; bin++)
        if (is_summit_above(spectrum, bin, least_power) &&
            !is_known(spectrum, bin, known_rad, count)) {
            least_power = *bin_at(spectrum, bin);
            best = bin;
        }
    return describe_peak(spectrum, best, best == 0 ? 0.0 : least_power);
}

double dpa_survey_power(const survey *spectrum, double tone_rad)
{
    return *bin_at(spectrum, lrint(to_bins(spectrum, tone_rad)));
}

void dpa_survey_erase(survey *spectrum, double tone_rad)
{
    const long centre = lrint(to_bins(spectrum, tone_rad));
    for (long bin = centre - MAIN_LOBE_BINS; bin <= centre + MAIN_LOBE_BINS; bin++)
        *bin_at(spectrum, bin) = *bin_at(spectrum, -bin) = 0.0F;
}

// The envelope of a tapered window's power response, `away` of its own bins from its centre.
static double sidelobe(double away, double taper)
{
    const double rolloff = fmax(dpa_square(taper * away) - 1.0, 1.0);
    return 0.5 / dpa_square(DPA_PI * away * (1.0 - taper / 2.0) * rolloff);
}

double dpa_survey_fit_variance(const survey *spectrum, double tone_rad, double noise_power,
                               double taper)
{
    const double window = (double)spectrum->window, size = (double)spectrum->size;
    const float notable = (float)(DETECTION * noise_power * spectrum->bandwidth_bins / size);
    double leaked = 0.0;
    for (size_t bin = 0; (bin = next_above(spectrum, bin, notable)) < spectrum->size; bin++) {
        const double away =
            fabs(dpa_wrap((double)bin / size * DPA_TWO_PI - tone_rad)) / DPA_TWO_PI * window;
        if (away > 1.5) // no taper helps against what is in the main lobe
            leaked += spectrum->power[bin] * sidelobe(away, taper);
    }
    const double noise_bandwidth = (1.0 - 0.625 * taper) / dpa_square(1.0 - taper / 2.0);
    return noise_power * noise_bandwidth / window + leaked / spectrum->bandwidth_bins;
}
