// SPDX-License-Identifier: GPL-3.0-or-later
// With u for the channels, Z_i conj(Z_ref) / Σ|Z|² is u_i conj(u_ref) / Σ|u|² in every bin. Unlike
// u_i / u_ref, that is as smooth as the channels are, so a short filter fits it.
#include "uplink.h"

#include "util/transform.h"

#include <dpasync/frame.h>

#include <stdlib.h>

#define FEWEST_BINS 24.0
// A receiver's DC offset is no sender's. The window spreads it over this many bins either way.
#define DC_BINS 2.0
#define SUB_BANDS 8
// Of a mean sub-band's power: in a weaker one, the target sends too little to judge a node by.
#define FAINT_SHARE 0.1
// A new reference changes what the target receives, so it must be this much better.
#define REFERENCE_LOYALTY 2.0
// Of the noise's power: a weaker bin would only bias the fit.
#define LEAST_BIN_POWER 1.5
// Of the strongest bin's: a weaker one may hold only the receivers' images of a narrow signal.
#define LEAST_BIN_SHARE 3e-3
// Noise alone seems alike at two nodes by about twice the fit's freedom over the count of bins.
#define CHANCE_FACTOR 3.0
#define LEAST_LIKENESS 0.1
#define MOST_NEEDED_LIKENESS 0.8

struct uplink_solver {
    size_t node_count;
    band_plan band;
    uplink_plan plan;
    double dc_reach; // in cycles a sample
    transform fft;
    float *taper;
    tap_fit fit;
    double complex fitted[DPA_AIM_MAX_NODES][MOST_BINS];
};

// The uplink is shared equally: a part for each turn, and one for all who have a preamble.
static dpa_span uplink_part(const dpa_array *array, size_t target)
{
    size_t turns = 0, place = 0;
    for (size_t other = 0; other < array->target_count; other++) {
        turns += !array->targets[other].preamble;
        place += !array->targets[other].preamble && other < target;
    }
    const dpa_frame frame = dpa_frame_of(array);
    const int64_t parts =
        array->target_count ? (int64_t)(turns + (turns < array->target_count)) : 1;
    const int64_t length = frame.lengths[DPA_SLOT_UPLINK] / parts;
    return (dpa_span){frame.starts[DPA_SLOT_UPLINK] + (int64_t)place * length, (size_t)length};
}

static dpa_span without_margins(const dpa_array *array, dpa_span part)
{
    const dpa_frame frame = dpa_frame_of(array);
    const size_t margins = (size_t)(frame.head + frame.tail);
    return (dpa_span){part.first + frame.head, part.count > margins ? part.count - margins : 0};
}

dpa_span dpa_aim_turn(const dpa_array *array, size_t target)
{
    const bool has_preamble = target < array->target_count && array->targets[target].preamble;
    return array->uplink_s == 0.0 || has_preamble ? (dpa_span){0} : uplink_part(array, target);
}

uplink_plan dpa_uplink_of(const dpa_array *array)
{
    const dpa_span last = without_margins(array, uplink_part(array, array->target_count));
    const double width = dpa_band_of(array).width;
    size_t length = 1;
    while (2 * length <= last.count && 2.0 * (double)length * width < MOST_BINS)
        length *= 2;
    if ((double)length * width < FEWEST_BINS)
        return (uplink_plan){0};
    const double reach = floor((double)length * width / 2.0), step = 1.0 / (double)length;
    return (uplink_plan){length, {-reach * step, step, 2 * (size_t)reach + 1}, last};
}

dpa_span dpa_uplink_window(const dpa_array *array, size_t target)
{
    const dpa_span turn = without_margins(array, uplink_part(array, target));
    const size_t length = dpa_uplink_of(array).length;
    return (dpa_span){turn.first + (int64_t)(turn.count - length) / 2, length};
}

uplink_solver *dpa_uplink_create(const dpa_array *array, dpa_error *error)
{
    uplink_solver *self = dpa_allocate(1, sizeof *self, error);
    if (!self)
        return NULL;
    self->node_count = array->node_count;
    self->band = dpa_band_of(array);
    self->plan = dpa_uplink_of(array);
    self->dc_reach = 2.0 * array->tolerance * array->carrier_hz / array->sample_rate_hz +
                     DC_BINS * self->plan.bins.step;
    const size_t length = self->plan.length;
    self->taper = dpa_allocate(length, sizeof *self->taper, error);
    if (!self->taper || !transform_open(&self->fft, length, FFTW_FORWARD, error)) {
        dpa_uplink_destroy(self);
        return NULL;
    }
    for (size_t n = 0; n < length; n++)
        self->taper[n] = (float)dpa_square(sin(DPA_PI * ((double)n + 0.5) / (double)length));
    return self;
}

void dpa_uplink_destroy(uplink_solver *self)
{
    if (!self)
        return;
    transform_close(&self->fft);
    free(self->taper);
    free(self);
}

void dpa_uplink_transform(uplink_solver *self, const dpa_iq *window, float complex *spectrum)
{
    const frequency_row bins = self->plan.bins;
    const size_t length = self->plan.length;
    for (size_t n = 0; n < length; n++)
        self->fft.in[n] = self->taper[n] * CMPLXF(window[n].re, window[n].im);
    fftwf_execute(self->fft.plan);
    for (size_t bin = 0; bin < bins.count; bin++) {
        const bool is_dc = fabs(bins.first + (double)bin * bins.step) < self->dc_reach;
        // NOLINTNEXTLINE(clang-analyzer-core.DivideZero): a window is never empty
        spectrum[bin] = is_dc ? 0.0F : self->fft.out[(bin + length - bins.count / 2) % length];
    }
}

size_t dpa_uplink_reference(const uplink_solver *self, const uplink_spectra *heard, size_t usual)
{
    const size_t count = self->plan.bins.count;
    double powers[DPA_AIM_MAX_NODES][SUB_BANDS] = {0}, totals[SUB_BANDS] = {0}, mean = 0.0;
    for (size_t node = 0; node < self->node_count; node++)
        for (size_t bin = 0; is_in(heard->nodes, node) && bin < count; bin++) {
            const double power = power_of(heard->spectra[node][bin]);
            powers[node][bin * SUB_BANDS / count] += power;
            totals[bin * SUB_BANDS / count] += power;
            mean += power / SUB_BANDS;
        }
    size_t best = usual;
    double best_share = -1.0;
    for (size_t node = 0; node < self->node_count; node++) {
        double share = 1.0;
        for (size_t part = 0; part < SUB_BANDS; part++)
            if (totals[part] > FAINT_SHARE * mean)
                share = fmin(share, powers[node][part] / totals[part]);
        share *= node == usual ? REFERENCE_LOYALTY : 1.0;
        if (is_in(heard->nodes, node) && share > best_share) {
            best = node;
            best_share = share;
        }
    }
    return best;
}

// `noise` is each node's power in a bin, which is in the reference's own product and in no other.
static bool fit_nodes(uplink_solver *self, const uplink_spectra *heard, double noise,
                      channels *found)
{
    const frequency_row bins = self->plan.bins;
    const double all_noise = noise * (double)size_of(heard->nodes);
    double weights[MOST_BINS], strongest = 0.0;
    for (size_t bin = 0; bin < bins.count; bin++) {
        double power = 0.0;
        for (size_t node = 0; node < self->node_count; node++)
            power += is_in(heard->nodes, node) ? power_of(heard->spectra[node][bin]) : 0.0;
        weights[bin] = power > LEAST_BIN_POWER * all_noise ? power - all_noise : 0.0;
        strongest = fmax(strongest, weights[bin]);
    }
    for (size_t bin = 0; bin < bins.count; bin++)
        weights[bin] = weights[bin] > LEAST_BIN_SHARE * strongest ? weights[bin] : 0.0;
    if (!dpa_fit_prepare(&self->fit, &self->band, bins, weights))
        return false;
    const float complex *reference = heard->spectra[found->reference];
    for (size_t node = 0; node < self->node_count; node++) {
        if (!is_in(heard->nodes, node))
            continue;
        double complex products[MOST_BINS], taps[MOST_TAPS];
        for (size_t bin = 0; bin < bins.count; bin++)
            products[bin] = weights[bin] > 0.0 ? heard->spectra[node][bin] * conj(reference[bin]) -
                                                     (node == found->reference ? noise : 0.0)
                                               : 0.0;
        dpa_fit_taps(&self->fit, products, taps);
        dpa_taps_respond(&self->band, taps, bins, self->fitted[node]);
        dpa_taps_respond(&self->band, taps, self->band.points, CHANNEL_OF(found, node));
    }
    return true;
}

// Returns the power that lies along no fitted channel, and writes all that there is.
static double misfit(const uplink_solver *self, const uplink_spectra *heard, double *total)
{
    double explained = 0.0;
    *total = 0.0;
    for (size_t bin = 0; bin < self->plan.bins.count; bin++) {
        double complex along = 0.0;
        double length = 0.0;
        for (size_t node = 0; node < self->node_count; node++) {
            if (!is_in(heard->nodes, node))
                continue;
            along += heard->spectra[node][bin] * conj(self->fitted[node][bin]);
            length += power_of(self->fitted[node][bin]);
            *total += power_of(heard->spectra[node][bin]);
        }
        explained += length > 0.0 ? power_of(along) / length : 0.0;
    }
    return fmax(*total - explained, 0.0);
}

// Judged node by node, so that one loud receiver cannot pass for a sender.
static bool has_sender(const uplink_solver *self, const uplink_spectra *heard, size_t reference)
{
    const size_t count = self->plan.bins.count;
    double likeness = 0.0;
    for (size_t node = 0; node < self->node_count; node++) {
        if (node == reference || !is_in(heard->nodes, node))
            continue;
        double complex product = 0.0;
        double own = 0.0, foretold = 0.0;
        for (size_t bin = 0; bin < count; bin++) {
            const double complex expected =
                heard->spectra[reference][bin] * self->fitted[node][bin];
            product += heard->spectra[node][bin] * conj(expected);
            own += power_of(heard->spectra[node][bin]);
            foretold += power_of(expected);
        }
        likeness += own * foretold > 0.0 ? power_of(product) / (own * foretold) : 0.0;
    }
    const band_plan *band = &self->band;
    const double freedom = (double)band->tap_count * (double)band->tap_spacing * band->width + 2.0;
    return likeness / (double)(size_of(heard->nodes) - 1) >
           fmin(LEAST_LIKENESS + CHANCE_FACTOR * freedom / (double)count, MOST_NEEDED_LIKENESS);
}

double dpa_uplink_solve(uplink_solver *self, const uplink_spectra *heard, channels *found)
{
    const size_t count = size_of(heard->nodes);
    found->nodes = heard->nodes;
    if (count < 2 || !fit_nodes(self, heard, 0.0, found) ||
        !has_sender(self, heard, found->reference))
        return NAN;
    double total;
    const double left = misfit(self, heard, &total);
    const double noise = left / (double)((count - 1) * self->plan.bins.count);
    return fit_nodes(self, heard, noise, found) ? left / total : NAN;
}
