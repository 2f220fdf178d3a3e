// SPDX-License-Identifier: GPL-3.0-or-later
// Every node must choose the same points: this is a fixed format.
#include "band.h"

#include <dpasync/frame.h>

// Of the sample rate, for a payload that is all but a carrier.
#define NARROWEST 1e-3
// A filter reaches this far either way, for radios' delays and a room's echoes,
#define REACH_S 0.9e-6
// or over this many of the band's own samples, for a fraction of a sample's delay.
#define LEAST_REACH 3.0
// Points lie this much closer than a filter of that reach can tell apart.
#define POINTS_PER_REACH 4.0
// Taps come this much faster than the band needs, which leaves the response room to turn round.
#define OVERSAMPLING 1.4
// The cost of a tap at the filter's end, against an error of 1 across the band. It bounds the gain
// outside the band. Taps near the middle cost less, so a gap in the values is bridged smoothly.
#define END_COST 2e-4
#define MIDDLE_COST 5e-6

static int64_t period_for(size_t points, double width)
{
    return (int64_t)ceil((double)(points - 1) / width);
}

band_plan dpa_band_of(const dpa_array *array)
{
    const double width = fmax(array->payload_bandwidth_hz / array->sample_rate_hz, NARROWEST);
    const double wanted = fmax(REACH_S * array->sample_rate_hz, LEAST_REACH / width);
    const dpa_frame frame = dpa_frame_of(array);
    const int64_t sounding = frame.lengths[DPA_SLOT_SOUNDING] - frame.head - frame.tail;
    const bool is_fine =
        POINTS_PER_REACH * wanted * width > MOST_POINTS / 2.0 &&
        array->node_count * MOST_POINTS <= MOST_CHANNEL_VALUES &&
        (array->beam != DPA_BEAM_RECIPROCITY || 2 * period_for(MOST_POINTS, width) <= sounding);
    const size_t points = is_fine ? MOST_POINTS : MOST_POINTS / 2;
    const int64_t period = period_for(points, width);
    const double reach = fmin(wanted, (double)points / (POINTS_PER_REACH * width));
    const double spacing = fmax(floor(1.0 / (OVERSAMPLING * width)), 1.0);
    return (band_plan){
        .width = width,
        .period = period,
        .points = {-0.5 * (double)(points - 1) / (double)period, 1.0 / (double)period, points},
        .tap_count = (size_t)fmin(2.0 * ceil(reach / spacing) + 1.0, MOST_TAPS),
        .tap_spacing = (int64_t)spacing,
    };
}

static double place_of(size_t tap, size_t tap_count)
{
    return (double)tap - 0.5 * (double)(tap_count - 1);
}

static void factorise(tap_fit *fit, const double complex *lags)
{
    for (size_t i = 0; i < fit->tap_count; i++) {
        const double out = place_of(i, fit->tap_count) / place_of(0, fit->tap_count);
        for (size_t j = 0; j <= i; j++) {
            double complex sum = lags[i - j];
            for (size_t k = 0; k < j; k++)
                sum -= fit->factor[i][k] * conj(fit->factor[j][k]);
            fit->factor[i][j] =
                i > j ? sum / creal(fit->factor[j][j])
                      : sqrt(creal(sum) + creal(lags[0]) * (MIDDLE_COST + END_COST * out * out));
        }
    }
}

bool dpa_fit_prepare(tap_fit *fit, const band_plan *band, frequency_row row, const double *weights)
{
    fit->row = row;
    fit->tap_count = band->tap_count;
    fit->tap_spacing = band->tap_spacing;
    double complex lags[MOST_TAPS] = {0};
    for (size_t lag = 0; lag < fit->tap_count; lag++) {
        const double delay = (double)lag * (double)fit->tap_spacing;
        const double complex step = phasor(row.step * delay);
        double complex turned = phasor(row.first * delay);
        for (size_t k = 0; k < row.count; k++, turned *= step)
            lags[lag] += (weights ? weights[k] : 1.0) * turned;
    }
    if (!(creal(lags[0]) > 0.0 && isfinite(creal(lags[0]))))
        return false;
    factorise(fit, lags);
    return true;
}

void dpa_fit_taps(const tap_fit *fit, const double complex *weighted, double complex *taps)
{
    const size_t count = fit->tap_count;
    for (size_t i = 0; i < count; i++) {
        const double delay = place_of(i, count) * (double)fit->tap_spacing;
        const double complex step = phasor(fit->row.step * delay);
        double complex sum = 0.0;
        for (size_t k = fit->row.count; k-- > 0;)
            sum = sum * step + weighted[k];
        sum *= phasor(fit->row.first * delay);
        for (size_t j = 0; j < i; j++)
            sum -= fit->factor[i][j] * taps[j];
        taps[i] = sum / creal(fit->factor[i][i]);
    }
    for (size_t i = count; i-- > 0;) {
        for (size_t j = i + 1; j < count; j++)
            taps[i] -= conj(fit->factor[j][i]) * taps[j];
        taps[i] /= creal(fit->factor[i][i]);
    }
}

void dpa_taps_respond(const band_plan *band, const double complex *taps, frequency_row row,
                      double complex *response)
{
    for (size_t k = 0; k < row.count; k++)
        response[k] = 0.0;
    for (size_t i = 0; i < band->tap_count; i++) {
        const double delay = place_of(i, band->tap_count) * (double)band->tap_spacing;
        const double complex step = phasor(-row.step * delay);
        double complex turned = taps[i] * phasor(-row.first * delay);
        for (size_t k = 0; k < row.count; k++, turned *= step)
            response[k] += turned;
    }
}
