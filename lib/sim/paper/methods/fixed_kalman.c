// SPDX-License-Identifier: GPL-3.0-or-later
// A Kalman filter that keeps the Q and Σ it was told: the truth (genie) or a guess (naive).
#include "../method.h"

PAPER_STEP(send)
{
    const dpa_gaussian predicted = dpa_kalman_predict(node->message, 0.0, round->told.process);
    node->message = paper_observe(predicted, node, round->told.measurement);
}

PAPER_METHOD(genie_psfpc, .name = "genie-kf-psfpc", .weights = PAPER_PUSH_SUM,
             .cov = PAPER_COV_OF_MEAN, .told = paper_true_noise, .send = send);
PAPER_METHOD(genie_dfpc, .name = "genie-kf-dfpc", .weights = PAPER_METROPOLIS,
             .cov = PAPER_COV_OF_MEAN, .told = paper_true_noise, .send = send);
PAPER_METHOD(naive_psfpc, .name = "naive-kf-psfpc", .weights = PAPER_PUSH_SUM,
             .cov = PAPER_COV_OF_MEAN, .told = paper_guessed_noise, .send = send);
PAPER_METHOD(naive_dfpc, .name = "naive-kf-dfpc", .weights = PAPER_METROPOLIS,
             .cov = PAPER_COV_OF_MEAN, .told = paper_guessed_noise, .send = send);
