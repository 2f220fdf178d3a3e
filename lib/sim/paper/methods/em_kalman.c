// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's Algorithm 2: a Kalman filter whose Q and Σ follow online EM from a guess.
#include "../method.h"

enum { Q_FREQ, Q_CROSS, Q_PHASE, SIGMA_FREQ, SIGMA_PHASE }; // in memory

PAPER_STEP(start)
{
    node->memory[Q_FREQ] = round->told.process.xx;
    node->memory[Q_CROSS] = round->told.process.xy;
    node->memory[Q_PHASE] = round->told.process.yy;
    node->memory[SIGMA_FREQ] = round->told.measurement.xx;
    node->memory[SIGMA_PHASE] = round->told.measurement.yy;
}

PAPER_STEP(send)
{
    double *learned = node->memory;
    const dpa_sym2 q = {learned[Q_FREQ], learned[Q_CROSS], learned[Q_PHASE]};
    const dpa_sym2 sigma = {learned[SIGMA_FREQ], 0.0, learned[SIGMA_PHASE]};
    const dpa_gaussian predicted = dpa_kalman_predict(node->message, 0.0, q);
    const dpa_gaussian updated = paper_observe(predicted, node, sigma);
    node->message = updated;

    const dpa_sym2 step = dpa_kalman_expected_noise(predicted, updated, q);
    const double freq_error = dpa_square(node->measured_hz - updated.x) + updated.cov.xx;
    const double phase_error = dpa_square(node->measured_rad - updated.y) + updated.cov.yy;
    // The paper's ξ(k)/λ_k, as a running mean.
    const double gain = round->em_gain;
    learned[Q_FREQ] += gain * (step.xx - learned[Q_FREQ]);
    learned[Q_CROSS] += gain * (step.xy - learned[Q_CROSS]);
    learned[Q_PHASE] += gain * (step.yy - learned[Q_PHASE]);
    learned[SIGMA_FREQ] += gain * (freq_error - learned[SIGMA_FREQ]);
    learned[SIGMA_PHASE] += gain * (phase_error - learned[SIGMA_PHASE]);
}

PAPER_METHOD(em_psfpc, .name = "em-kf-psfpc", .weights = PAPER_PUSH_SUM, .cov = PAPER_COV_OF_MEAN,
             .told = paper_guessed_noise, .start = start, .send = send);
PAPER_METHOD(em_dfpc, .name = "em-kf-dfpc", .weights = PAPER_METROPOLIS, .cov = PAPER_COV_OF_MEAN,
             .told = paper_guessed_noise, .start = start, .send = send);
