// SPDX-License-Identifier: GPL-3.0-or-later
// Hybrid consensus on measurements and on information, with one consensus step.
//
// It averages the prior's information pair and the measurement's, then adds ω times the second
// to the first. Averaging is linear, so each node adds first and sends one pair.
#include "../method.h"

// Turns (m, P) into (P⁻¹m, P⁻¹), and back.
static inline dpa_gaussian invert(dpa_gaussian pair)
{
    const dpa_sym2 p = pair.cov;
    const double scale = 1.0 / (p.xx * p.yy - p.xy * p.xy);
    const dpa_sym2 inverse = {p.yy * scale, -p.xy * scale, p.xx * scale};
    return (dpa_gaussian){inverse.xx * pair.x + inverse.xy * pair.y,
                          inverse.xy * pair.x + inverse.yy * pair.y, inverse};
}

static inline dpa_gaussian information(const paper_node *node, paper_noise noise, double omega)
{
    dpa_gaussian pair = invert(dpa_kalman_predict(node->message, 0.0, noise.process));
    const double freq_weight = omega / noise.measurement.xx;
    const double phase_weight = omega / noise.measurement.yy;
    pair.x += freq_weight * node->measured_hz;
    pair.y += phase_weight * node->measured_rad;
    pair.cov.xx += freq_weight;
    pair.cov.yy += phase_weight;
    return pair;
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
    node->message = invert(node->message);
}

PAPER_METHOD(omega_1, .name = "genie-hcmci", .weights = PAPER_METROPOLIS, .cov = PAPER_COV_AVERAGED,
             .told = paper_true_noise, .send = send_omega_1, .receive = receive);
PAPER_METHOD(omega_n, .name = "genie-hcmci-omega-n", .weights = PAPER_METROPOLIS,
             .cov = PAPER_COV_AVERAGED, .told = paper_true_noise, .send = send_omega_n,
             .receive = receive);
