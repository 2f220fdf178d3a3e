// SPDX-License-Identifier: GPL-3.0-or-later
// The diffusion Kalman filter. A node takes in its whole neighbourhood's measurements, and a second
// exchange averages the estimates. Each keeps its own covariance.
#include "../method.h"

PAPER_STEP(send)
{
    const dpa_gaussian predicted = dpa_kalman_predict(node->message, 0.0, round->told.process);
    node->message = paper_observe_pooled(predicted, node, round->told.measurement);
}

PAPER_METHOD(dkf, .name = "dkf", .weights = PAPER_METROPOLIS, .pools = true,
             .told = paper_true_noise, .send = send);
