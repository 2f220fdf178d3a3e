// SPDX-License-Identifier: GPL-3.0-or-later
#include "model.h"

static const double allan_coefficient = 5e-19; // both β1 and β2
static const double phase_noise_db = -53.46;

paper_deviations paper_true_deviations(const dpa_study_settings *settings)
{
    const double snr = pow(10.0, settings->snr_db / 10.0);
    const double samples = PAPER_INTERVAL_S * PAPER_SAMPLE_RATE_HZ;
    const double cycles_per_sample = sqrt(6.0 / (pow(samples, 3) * snr)) / DPA_TWO_PI;
    const double phase_bound = 2.0 / (samples * snr);
    const double allan = sqrt(allan_coefficient * (1.0 / PAPER_INTERVAL_S + PAPER_INTERVAL_S));
    // The paper scales by the carrier where the sample rate belongs, and takes the phase bound,
    // a variance, for a standard deviation.
    const bool corrected = settings->true_bounds;
    return (paper_deviations){
        .drift_hz = settings->drift_scale * PAPER_CARRIER_HZ * allan,
        .jitter_rad = sqrt(2.0 * pow(10.0, phase_noise_db / 10.0)),
        .error_hz = (corrected ? PAPER_SAMPLE_RATE_HZ : PAPER_CARRIER_HZ) * cycles_per_sample,
        .error_rad = corrected ? sqrt(phase_bound) : phase_bound,
    };
}

paper_noise paper_true_noise(const dpa_study_settings *settings)
{
    const paper_deviations sigma = paper_true_deviations(settings);
    return (paper_noise){
        paper_process_noise(dpa_square(sigma.drift_hz), dpa_square(sigma.jitter_rad)),
        {dpa_square(sigma.error_hz), 0.0, dpa_square(sigma.error_rad)},
    };
}

paper_noise paper_guessed_noise(const dpa_study_settings *settings)
{
    paper_noise guess = {paper_true_noise(settings).process, {1e3, 0.0, 1e-12}};
    if (settings->init == 'a') {
        guess.process = paper_process_noise(1.0 / sqrt(PAPER_INTERVAL_S), 0.0);
        guess.process.xy = 0.0;
    }
    return guess;
}

double dpa_study_step_noise_deg(const dpa_study_settings *settings)
{
    const paper_deviations sigma = paper_true_deviations(settings);
    const double drift = paper_total_phase(1.0, -PAPER_DRIFT_RAD_PER_HZ) * sigma.drift_hz;
    const double error = hypot(paper_total_phase(sigma.error_hz, 0.0), sigma.error_rad);
    return hypot(hypot(drift, sigma.jitter_rad), error) / DPA_RAD_PER_DEG;
}
