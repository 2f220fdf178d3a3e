// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/track/peaks.h>

#include "spectrum.h"

#include <stdlib.h>

#define LONGEST_FRAME (1 << 24)
#define WIDE_BAND 32
#define NARROW_BAND 16
// ln of how many searches of noise pass for each false peak.
#define RARITY 7.0
// Single-precision arithmetic leaves lines of its own this far below the strongest.
#define ROUNDING 1e-13

struct dpa_peak_finder {
    spectrum spectrum;
    size_t band_count;
    double *floors;
    double threshold;
};

dpa_peak_finder *dpa_peak_finder_create(size_t frame, double searched_samples, dpa_error *error)
{
    if (!dpa_check_range(error, "frame", frame, DPA_SHORTEST_FRAME, LONGEST_FRAME) ||
        !dpa_check_range(error, "searched_samples", searched_samples, 1.0, 1e18))
        return NULL;
    dpa_peak_finder *finder = dpa_allocate(1, sizeof *finder, error);
    if (!finder)
        return NULL;
    const size_t band = frame < 8 * WIDE_BAND ? NARROW_BAND : WIDE_BAND;
    finder->band_count = frame / band;
    // The floor is itself noisy, much as a mean of this many independent bins is.
    const double bins = 0.75 * (double)band;
    finder->threshold = bins * expm1((log(2.0 * searched_samples) + RARITY) / bins);
    finder->floors = dpa_allocate(finder->band_count, sizeof(double), error);
    if (!finder->floors || !dpa_spectrum_open(&finder->spectrum, frame, error)) {
        dpa_peak_finder_destroy(finder);
        return NULL;
    }
    return finder;
}

void dpa_peak_finder_destroy(dpa_peak_finder *finder)
{
    if (!finder)
        return;
    dpa_spectrum_close(&finder->spectrum);
    free(finder->floors);
    free(finder);
}

static ptrdiff_t band_start(const dpa_peak_finder *finder, size_t band)
{
    return (ptrdiff_t)((uint64_t)band * finder->spectrum.size / finder->band_count);
}

// Returns the strongest bin's power.
static double measure_floors(dpa_peak_finder *finder)
{
    double strongest = 0.0;
    for (size_t band = 0; band < finder->band_count; band++) {
        double powers[2 * WIDE_BAND] = {0};
        const ptrdiff_t first = band_start(finder, band);
        const size_t count = band_start(finder, band + 1) - first;
        for (size_t i = 0; i < count; i++) {
            powers[i] = power_of(finder->spectrum.fft.out[first + i]);
            strongest = powers[i] > strongest ? powers[i] : strongest;
        }
        finder->floors[band] = dpa_noise_floor(powers, count);
    }
    return strongest;
}

static dpa_peak describe(const spectrum *s, ptrdiff_t bin, double floor)
{
    const double offset = dpa_clamp(dpa_spectrum_offset(s, bin), -0.5, 0.5);
    const double frequency = ((double)bin + offset) / (double)s->size;
    const double mirror =
        spectrum_power(s, -bin - 1) + spectrum_power(s, -bin) + spectrum_power(s, -bin + 1);
    return (dpa_peak){frequency - rint(frequency), spectrum_power(s, bin) / dpa_hann_gain(offset),
                      floor * (double)s->size / HANN_NOISE_BINS, mirror / 3.0};
}

size_t dpa_peak_finder_run(dpa_peak_finder *finder, const dpa_iq *frame, dpa_peak *peaks)
{
    spectrum *s = &finder->spectrum;
    dpa_spectrum_take(s, frame);
    const double least = ROUNDING * measure_floors(finder);
    const size_t bands = finder->band_count;
    size_t count = 0;
    for (size_t band = 0; band < bands; band++) {
        const double below = finder->floors[(band + bands - 1) % bands];
        const double here = finder->floors[band], above = finder->floors[(band + 1) % bands];
        // The greatest of three, or the edge of every wide signal would be a peak.
        const double limit = finder->threshold * fmax(fmax(below, above), fmax(here, least));
        const double floor = fmax((below + here + above) / 3.0, least);
        const ptrdiff_t end = band_start(finder, band + 1);
        for (ptrdiff_t bin = band_start(finder, band); bin < end; bin++) {
            const double power = power_of(s->fft.out[bin]);
            if (power > limit && power > spectrum_power(s, bin - 1) &&
                power >= spectrum_power(s, bin + 1))
                peaks[count++] = describe(s, bin, floor);
        }
    }
    return count;
}
