// SPDX-License-Identifier: GPL-3.0-or-later
// Decides when to survey the spectrum and when to redesign the fit, and turns fits into tones.
#include <dpasync/estimator.h>

#include "commons.h"
#include "extremes.h"
#include "nco.h"
#include "survey.h"
#include "tone_fit.h"
#include "util/median.h"

#include <stdlib.h>

#define ROUTINE_SURVEY_ROUNDS 2048
#define URGENT_SURVEY_ROUNDS 16
#define REDESIGN_ROUNDS 32
#define FREQUENCY_MEMORY_ROUNDS 64.0
#define NOISE_MEMORY_ROUNDS 128.0
#define RECENT_NOISE_ROUNDS 16.0
// Noise alone passes each of these multiples of its mean in about one window in 10^5.
#define PRESENT 12.0
#define DISTURBED 20.0
// Of a bin. The slope term follows a tone this far from where the fit expects it.
#define DRIFT_LIMIT_BINS 0.02
#define LEAST_DRIFT_LIMIT_BINS 1e-3
// A payload that is a plain carrier lies too near DC to be told from it, yet too far for DC's slope
// to follow. A tone fitted here, with its image and DC, nulls everything within half a bin.
#define CARRIER_BINS 0.4
// That wide a null would add noise to any pilot nearer than this.
#define CARRIER_CLEARANCE_BINS 3.0
// Of the weakest pilot's power. A stray tone below this leaks too little to be worth a null.
#define WEAKEST_STRAY 1e-3
// Beyond this many nodes, only the strangers nearest to a reported tone are fitted: so many for
// each. A taper keeps out the rest.
#define MOST_NODES_FITTED 64
#define STRANGERS_PER_TONE 8

static const double tapers[] = {0.0, 1.0 / 3.0, 1.0};

typedef struct {
    double nominal_rad; // a sample, as all frequencies here
    uint64_t nominal_step;
    double mean_rad;
    double noise_power, recent_noise_power;
    // As last surveyed. A change means that the air has changed.
    double surveyed_power, surveyed_noise_power;
    bool required; // searched for without rest while it is missing
    bool is_carrier;
} pilot;

struct dpa_estimator {
    size_t window, tone_count, reported_count;
    double hz_per_rad, reach_rad, bin_rad, taper;
    survey *spectrum;
    tone_fit *fit;
    double *fitted_rad; // NaN until the tone is found. One more, the last, is the stray's
    uint64_t since_survey, since_design;
    bool nulls_stray;
    bool surveying, wants_survey, wants_design;
    pilot pilots[];
};

static bool check_config(const dpa_estimator_config *config, dpa_error *error)
{
    const double nyquist_hz = config->sample_rate_hz / 2.0;
    if (!dpa_check_range(error, "sample rate (Hz)", config->sample_rate_hz, 1e-6, 1e10) ||
        !dpa_check_range(error, "samples in a window", (double)config->window, DPA_MIN_WINDOW,
                         DPA_MAX_WINDOW) ||
        !dpa_check_range(error, "search range (Hz)", config->search_hz, 0.0, nyquist_hz) ||
        !dpa_check_range(error, "tone count", (double)config->tone_count, 1.0, DPA_MAX_NODES) ||
        !dpa_check_range(error, "count of reported tones", (double)config->reported_count, 1.0,
                         (double)config->tone_count))
        return false;
    for (size_t i = 0; i < config->tone_count; i++)
        if (!(fabs(config->tone_hz[i]) < nyquist_hz))
            return dpa_fail(error, "the tone at %g Hz is outside the sampled band",
                            config->tone_hz[i]);
    return true;
}

static dpa_estimator *create(const dpa_estimator_config *config, const dpa_commons *commons,
                             dpa_error *error)
{
    if (!check_config(config, error))
        return NULL;
    const size_t count = config->tone_count;
    dpa_estimator *estimator = dpa_allocate(1, sizeof *estimator + count * sizeof(pilot), error);
    if (!estimator)
        return NULL;
    estimator->window = config->window;
    estimator->tone_count = count;
    estimator->reported_count = config->reported_count;
    estimator->hz_per_rad = config->sample_rate_hz / DPA_TWO_PI;
    estimator->reach_rad = config->search_hz / estimator->hz_per_rad;
    estimator->bin_rad = DPA_TWO_PI / (double)config->window;
    estimator->surveying = true;
    estimator->spectrum =
        dpa_survey_create(config->window, commons ? commons->spectrum : NULL, error);
    estimator->fit = dpa_fit_create_beside(config->window, count + 1, config->reported_count,
                                           commons ? commons->fit : NULL, error);
    estimator->fitted_rad = dpa_allocate(count + 1, sizeof(double), error);
    if (!estimator->spectrum || !estimator->fit || !estimator->fitted_rad) {
        dpa_estimator_destroy(estimator);
        return NULL;
    }
    estimator->fitted_rad[count] = NAN;
    for (size_t i = 0; i < count; i++) {
        estimator->fitted_rad[i] = NAN;
        estimator->pilots[i] = (pilot){
            .nominal_rad = config->tone_hz[i] / estimator->hz_per_rad,
            .nominal_step = nco_step(config->tone_hz[i], config->sample_rate_hz),
            .required = true,
        };
    }
    return estimator;
}

dpa_estimator *dpa_estimator_create(const dpa_estimator_config *config, dpa_error *error)
{
    return create(config, NULL, error);
}

// Folded about the carrier, since a tone is fitted together with its image.
static double distance_hz(double stranger_hz, const double *reported_hz, size_t count)
{
    double least_hz = INFINITY;
    for (size_t i = 0; i < count; i++)
        least_hz = at_most(least_hz, fabs(fabs(stranger_hz) - fabs(reported_hz[i])));
    return least_hz;
}

// The strangers follow the reported tones. Returns how many tones are left.
static size_t drop_far_strangers(double *tone_hz, size_t reported_count, size_t count)
{
    const size_t wanted = STRANGERS_PER_TONE * reported_count;
    if (count <= MOST_NODES_FITTED || count <= reported_count + wanted)
        return count;
    double distances_hz[DPA_MAX_NODES];
    for (size_t i = reported_count; i < count; i++)
        distances_hz[i - reported_count] = distance_hz(tone_hz[i], tone_hz, reported_count);
    const double reach_hz = value_of_rank(distances_hz, count - reported_count, wanted - 1);
    size_t kept = reported_count;
    for (size_t i = reported_count; i < count; i++)
        if (distance_hz(tone_hz[i], tone_hz, reported_count) <= reach_hz)
            tone_hz[kept++] = tone_hz[i];
    return kept;
}

static bool has_room_for_carrier(const dpa_array *array, double search_hz)
{
    for (size_t node = 0; node < array->node_count; node++)
        if (fabs(array->pilot_hz[node]) <
            search_hz + CARRIER_CLEARANCE_BINS / dpa_array_round_s(array))
            return false;
    return true;
}

dpa_estimator *dpa_estimator_create_for_node(const dpa_array *array, size_t node, dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    double tone_hz[DPA_MAX_NODES] = {array->pilot_hz[node]};
    const size_t reported_count = 1 + dpa_array_neighbour_count(array, node);
    size_t neighbour = 1, stranger = reported_count;
    for (size_t other = 0; other < array->node_count; other++)
        if (other != node)
            tone_hz[dpa_array_hears(array, node, other) ? neighbour++ : stranger++] =
                array->pilot_hz[other];
    const size_t pilot_count = drop_far_strangers(tone_hz, reported_count, array->node_count);
    const double highest_hz = array->carrier_hz + array->sample_rate_hz / 2.0;
    dpa_estimator_config config = {
        .sample_rate_hz = array->sample_rate_hz,
        .window = dpa_array_window(array),
        .search_hz = 2.0 * array->tolerance * highest_hz, // their oscillator's error, and ours
        .tone_count = pilot_count,
        .reported_count = reported_count,
        .tone_hz = tone_hz,
    };
    if (pilot_count < DPA_MAX_NODES && has_room_for_carrier(array, config.search_hz))
        tone_hz[config.tone_count++] = 0.0;
    dpa_estimator *estimator = create(&config, array->commons, error);
    if (!estimator)
        return NULL;
    estimator->nulls_stray = true;
    estimator->pilots[0].required = false; // a well isolated node never hears itself
    estimator->pilots[config.tone_count - 1].is_carrier = config.tone_count > pilot_count;
    return estimator;
}

void dpa_estimator_destroy(dpa_estimator *estimator)
{
    if (!estimator)
        return;
    dpa_survey_destroy(estimator->spectrum);
    dpa_fit_destroy(estimator->fit);
    free(estimator->fitted_rad);
    free(estimator);
}

// A tone that vanishes stays in the fit where it was, so that it is seen the moment it returns.
static bool relocate(dpa_estimator *estimator, size_t tone)
{
    pilot *own = &estimator->pilots[tone];
    const double fitted_rad = estimator->fitted_rad[tone];
    survey_peak peak =
        dpa_survey_strongest(estimator->spectrum, own->nominal_rad, estimator->reach_rad);
    if (own->is_carrier && !(fabs(peak.tone_rad) > CARRIER_BINS * estimator->bin_rad))
        peak.tone_rad = CARRIER_BINS * estimator->bin_rad;
    bool moves = !isnan(peak.tone_rad);
    if (moves && !isnan(fitted_rad)) {
        const double moved_bins = fabs(peak.tone_rad - fitted_rad) / estimator->bin_rad;
        if (tone < estimator->reported_count) // it is followed each round, unless it has left
            moves = dpa_survey_power(estimator->spectrum, fitted_rad) < 1e-2 * peak.power;
        else
            moves = moved_bins > 2.0 * DRIFT_LIMIT_BINS;
    }
    if (moves) {
        own->mean_rad = estimator->fitted_rad[tone] = peak.tone_rad;
        own->noise_power = own->recent_noise_power = peak.noise_power;
    }
    own->surveyed_noise_power = peak.noise_power;
    own->surveyed_power = isnan(peak.tone_rad) ? 0.0 : peak.power;
    return moves;
}

// A jammer would leak into every pilot, so the strongest tone that is no node's joins the fit.
static bool relocate_stray(dpa_estimator *estimator)
{
    double weakest = INFINITY;
    for (size_t tone = 0; tone < estimator->reported_count; tone++)
        if (estimator->pilots[tone].surveyed_power > 0.0)
            weakest = fmin(weakest, estimator->pilots[tone].surveyed_power);
    const survey_peak peak = dpa_survey_stray(estimator->spectrum, estimator->fitted_rad,
                                              estimator->tone_count, WEAKEST_STRAY * weakest);
    double *fitted_rad = &estimator->fitted_rad[estimator->tone_count];
    if ((isnan(peak.tone_rad) && isnan(*fitted_rad)) ||
        fabs(peak.tone_rad - *fitted_rad) < DRIFT_LIMIT_BINS / 4.0 * estimator->bin_rad)
        return false;
    *fitted_rad = peak.tone_rad;
    return true;
}

// No taper is best against noise alone; a payload or a stray signal soon makes one worth its cost.
static double best_taper(dpa_estimator *estimator)
{
    dpa_survey_erase(estimator->spectrum, 0.0);
    for (size_t tone = 0; tone <= estimator->tone_count; tone++)
        if (!isnan(estimator->fitted_rad[tone]))
            dpa_survey_erase(estimator->spectrum, estimator->fitted_rad[tone]);
    double best = estimator->taper, least = INFINITY;
    for (size_t i = 0; i < sizeof tapers / sizeof *tapers; i++) {
        double variance = 0.0;
        for (size_t tone = 0; tone < estimator->reported_count; tone++) {
            const pilot *own = &estimator->pilots[tone];
            if (own->surveyed_power > 0.0)
                variance += dpa_survey_fit_variance(estimator->spectrum, own->mean_rad,
                                                    own->surveyed_noise_power, tapers[i]) /
                            own->surveyed_power;
        }
        if (variance < least) {
            least = variance;
            best = tapers[i];
        }
    }
    return best;
}

static void design(dpa_estimator *estimator)
{
    for (size_t tone = 0; tone < estimator->reported_count; tone++)
        if (!isnan(estimator->fitted_rad[tone]))
            estimator->fitted_rad[tone] = estimator->pilots[tone].mean_rad;
    dpa_fit_design(estimator->fit, estimator->fitted_rad, estimator->taper);
    estimator->since_design = 0;
    estimator->wants_design = false;
}

static void use_survey(dpa_estimator *estimator)
{
    bool changed = false;
    for (size_t tone = 0; tone < estimator->tone_count; tone++)
        changed |= relocate(estimator, tone);
    changed |= estimator->nulls_stray && relocate_stray(estimator);
    const double taper = best_taper(estimator);
    changed |= taper != estimator->taper;
    estimator->taper = taper;
    if (changed)
        design(estimator);
    // From here on this is the level at which to look again, whatever its cause.
    for (pilot *own = estimator->pilots; own < estimator->pilots + estimator->reported_count; own++)
        own->surveyed_noise_power = fmax(own->surveyed_noise_power, own->noise_power);
    estimator->surveying = estimator->wants_survey = false;
    estimator->since_survey = 0;
}

// Returns whether this window stands out.
static bool follow_noise(pilot *own, double noise_power)
{
    const double limit = DISTURBED * own->noise_power;
    const double limited = limit > 0.0 ? at_most(noise_power, limit) : noise_power;
    own->recent_noise_power += (limited - own->recent_noise_power) / RECENT_NOISE_ROUNDS;
    own->noise_power += (limited - own->noise_power) / NOISE_MEMORY_ROUNDS;
    own->noise_power = at_most(own->noise_power, 4.0 * own->recent_noise_power);
    return noise_power > limit;
}

static void follow_frequency(dpa_estimator *estimator, size_t tone, double measured_rad,
                             double variance_rad2)
{
    pilot *own = &estimator->pilots[tone];
    const double bin_rad = estimator->bin_rad, reach_rad = estimator->reach_rad + bin_rad / 2.0;
    const double step_rad = dpa_clamp(measured_rad - own->mean_rad, -bin_rad / 2.0, bin_rad / 2.0);
    own->mean_rad = dpa_clamp(own->mean_rad + step_rad / FREQUENCY_MEMORY_ROUNDS,
                              own->nominal_rad - reach_rad, own->nominal_rad + reach_rad);
    const double drift_rad = fabs(own->mean_rad - estimator->fitted_rad[tone]);
    if (drift_rad <= LEAST_DRIFT_LIMIT_BINS * bin_rad)
        return;
    // What the slope term misses grows as the drift squared, so a strong tone must be kept closer.
    const double deviation_bins = sqrt(variance_rad2) / bin_rad;
    const double limit_bins =
        dpa_clamp(sqrt(deviation_bins), LEAST_DRIFT_LIMIT_BINS, DRIFT_LIMIT_BINS) +
        3.0 * deviation_bins / sqrt(FREQUENCY_MEMORY_ROUNDS);
    if (drift_rad > limit_bins * bin_rad)
        estimator->wants_design = true;
}

static void measure(dpa_estimator *estimator, size_t tone, dpa_tone *result)
{
    pilot *own = &estimator->pilots[tone];
    const fitted_tone fitted = dpa_fit_tone(estimator->fit, tone);
    const double re = creal(fitted.amplitude), im = cimag(fitted.amplitude);
    const double power = re * re + im * im, per_power = 1.0 / power;
    // Slope in quadrature to the tone is frequency. Slope in phase with it can only be noise.
    const double quadrature = (cimag(fitted.slope) * re - creal(fitted.slope) * im) * per_power;
    const double in_phase = (creal(fitted.slope) * re + cimag(fitted.slope) * im) * per_power;
    const double window_noise = 2.0 * in_phase * in_phase * power / fitted.slope_gain;
    if (!isfinite(window_noise + quadrature))
        return;
    const bool disturbed = follow_noise(own, window_noise);
    const double noise_to_signal = (disturbed ? window_noise : own->noise_power) * per_power;
    const double window = (double)estimator->window;
    const double rad_per_slope = estimator->bin_rad * (1.0 / DPA_PI);
    const double measured_rad = estimator->fitted_rad[tone] + quadrature * rad_per_slope;
    const double variance_rad2 =
        noise_to_signal * fitted.slope_gain * dpa_square(rad_per_slope) / 2.0;

    result->phase_rad =
        dpa_wrap(fitted.phase_rad - nco_phase_rad(own->nominal_step, result->sample) -
                 own->nominal_rad * (window - 1.0) / 2.0);
    result->offset_hz = (measured_rad - own->nominal_rad) * estimator->hz_per_rad;
    result->amplitude = sqrt(power);
    result->noise_power = own->noise_power;
    result->phase_variance = noise_to_signal * fitted.amplitude_gain / 2.0;
    result->offset_variance = variance_rad2 * dpa_square(estimator->hz_per_rad);
    result->present = PRESENT * noise_to_signal * fitted.amplitude_gain < 1.0;

    if (result->present && !disturbed)
        follow_frequency(estimator, tone, measured_rad, variance_rad2);
    if (own->recent_noise_power > 4.0 * own->surveyed_noise_power ||
        power < own->surveyed_power / 8.0)
        estimator->wants_survey = true;
}

void dpa_estimator_skip(dpa_estimator *estimator, const dpa_iq *window, int64_t first,
                        dpa_tone *tones)
{
    if (++estimator->since_survey >=
        (estimator->wants_survey ? URGENT_SURVEY_ROUNDS : ROUTINE_SURVEY_ROUNDS))
        estimator->surveying = true;
    if (estimator->surveying && dpa_survey_add(estimator->spectrum, window, first))
        use_survey(estimator);
    if (++estimator->since_design >= REDESIGN_ROUNDS && estimator->wants_design)
        design(estimator);

    for (size_t tone = 0; tone < estimator->reported_count; tone++)
        tones[tone] = (dpa_tone){.sample = first};
}

void dpa_estimator_step(dpa_estimator *estimator, const dpa_iq *window, int64_t first,
                        dpa_tone *tones)
{
    dpa_estimator_skip(estimator, window, first, tones);
    dpa_fit_load(estimator->fit, window);
    for (size_t tone = 0; tone < estimator->reported_count; tone++) {
        if (!isnan(estimator->fitted_rad[tone]))
            measure(estimator, tone, &tones[tone]);
        if (!tones[tone].present && estimator->pilots[tone].required)
            estimator->wants_survey = true;
    }
    // A node's own transmitter may start a little after its receiver.
    if (!tones[0].present && estimator->since_survey >= ROUTINE_SURVEY_ROUNDS / 16)
        estimator->wants_survey = true;
}
