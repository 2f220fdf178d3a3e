// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's constants and noise. In every pair, x is frequency in Hz from the carrier and y is
// phase in radians.
#ifndef DPASYNC_PAPER_MODEL_H
#define DPASYNC_PAPER_MODEL_H

#include <dpasync/kalman.h>
#include <dpasync/sim/study.h>

#define PAPER_INTERNAL __attribute__((visibility("hidden")))

#define PAPER_CARRIER_HZ 1e9
#define PAPER_SAMPLE_RATE_HZ 1e7
#define PAPER_INTERVAL_S 1e-4
#define PAPER_START_DEVIATION_HZ (1e-4 * PAPER_CARRIER_HZ)
/** A frequency step moves the phase by this much, the other way. */
#define PAPER_DRIFT_RAD_PER_HZ (DPA_PI * PAPER_INTERVAL_S)

typedef struct {
    dpa_sym2 process;     /**< Q */
    dpa_sym2 measurement; /**< Σ, which is diagonal */
} paper_noise;

/** The standard deviations behind Q and Σ. */
typedef struct {
    double drift_hz, jitter_rad, error_hz, error_rad;
} paper_deviations;

static inline double paper_total_phase(double freq_hz, double phase_rad)
{
    return DPA_TWO_PI * PAPER_INTERVAL_S * freq_hz + phase_rad;
}

/** Q, from the variances of the frequency drift and of the phase jitter. */
static inline dpa_sym2 paper_process_noise(double drift_variance, double jitter_variance)
{
    const double coupling = PAPER_DRIFT_RAD_PER_HZ;
    return (dpa_sym2){drift_variance, -coupling * drift_variance,
                      coupling * coupling * drift_variance + jitter_variance};
}

PAPER_INTERNAL paper_deviations paper_true_deviations(const dpa_study_settings *settings);
PAPER_INTERNAL paper_noise paper_true_noise(const dpa_study_settings *settings);
/** The paper's start (a) or (b). */
PAPER_INTERNAL paper_noise paper_guessed_noise(const dpa_study_settings *settings);

#endif
