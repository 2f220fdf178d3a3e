// SPDX-License-Identifier: GPL-3.0-or-later
// Hybrid consensus on measurements and on information, with one consensus step.
//
// It averages the prior's information pair and the measurement's, then adds ω times the second
// to the first. Averaging is linear, so each node adds first and sends one pair.
#include "../information.h"

static inline dpa_gaussian information(const paper_node *node, paper_noise noise, double omega)
{
    return paper_information(dpa_kalman_predict(node->message, 0.0, noise.process), node,
                             noise.measurement, omega);
}

PAPER_STEP(send_omega_1)
{
    node->message = information(node, round->told, 1.0);
}

PAPER_STEP(send_omega_n)
{
    node->message = information(node, round->told, (double)round->nodes);
}

PAPER_STEP(receive)
{
    node->message = paper_invert(node->message);
}

PAPER_METHOD(omega_1, .name = "genie-hcmci", .weights = PAPER_METROPOLIS, .cov = PAPER_COV_AVERAGED,
             .told = paper_true_noise, .send = send_omega_1, .receive = receive);
PAPER_METHOD(omega_n, .name = "genie-hcmci-omega-n", .weights = PAPER_METROPOLIS,
             .cov = PAPER_COV_AVERAGED, .told = paper_true_noise, .send = send_omega_n,
             .receive = receive);
