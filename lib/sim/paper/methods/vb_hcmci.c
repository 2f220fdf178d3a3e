// SPDX-License-Identifier: GPL-3.0-or-later
// HCMCI with ω = 1, whose noise is learned by variational Bayes from the paper's starting guess.
//
// The predicted covariance has an inverse Wishart prior that is worth τ measurements, and each of
// Σ's two variances an inverse gamma prior that forgets as the EM does. A node refines them and its
// state in turn, on its own measurement, and then sends the pair that HCMCI would.
#include "../information.h"

enum { SIGMA_FREQ, SIGMA_PHASE, NEW_SIGMA_FREQ, NEW_SIGMA_PHASE, FIT_XX, FIT_XY, FIT_YY }; // memory

static inline dpa_gaussian fitted_prior(const paper_node *node)
{
    const double *m = node->memory;
    return (dpa_gaussian){node->message.x, node->message.y, {m[FIT_XX], m[FIT_XY], m[FIT_YY]}};
}

static inline dpa_sym2 fitted_noise(const paper_node *node)
{
    return (dpa_sym2){node->memory[NEW_SIGMA_FREQ], 0.0, node->memory[NEW_SIGMA_PHASE]};
}

PAPER_STEP(start)
{
    node->memory[NEW_SIGMA_FREQ] = round->told.measurement.xx;
    node->memory[NEW_SIGMA_PHASE] = round->told.measurement.yy;
}

PAPER_STEP(predict)
{
    double *m = node->memory;
    node->message = dpa_kalman_predict(node->message, 0.0, round->told.process);
    m[SIGMA_FREQ] = m[NEW_SIGMA_FREQ];
    m[SIGMA_PHASE] = m[NEW_SIGMA_PHASE];
    m[FIT_XX] = node->message.cov.xx;
    m[FIT_XY] = node->message.cov.xy;
    m[FIT_YY] = node->message.cov.yy;
}

PAPER_STEP(refine)
{
    double *m = node->memory;
    const dpa_gaussian state = paper_observe(fitted_prior(node), node, fitted_noise(node));
    const dpa_sym2 nominal = node->message.cov;
    const double hz = state.x - node->message.x, rad = state.y - node->message.y;
    const double share = 1.0 / (1.0 + round->tuning.vb_confidence);
    m[FIT_XX] = nominal.xx + share * (state.cov.xx + hz * hz - nominal.xx);
    m[FIT_XY] = nominal.xy + share * (state.cov.xy + hz * rad - nominal.xy);
    m[FIT_YY] = nominal.yy + share * (state.cov.yy + rad * rad - nominal.yy);
    const double freq_error = dpa_square(node->measured_hz - state.x) + state.cov.xx;
    const double phase_error = dpa_square(node->measured_rad - state.y) + state.cov.yy;
    m[NEW_SIGMA_FREQ] = m[SIGMA_FREQ] + round->em_gain * (freq_error - m[SIGMA_FREQ]);
    m[NEW_SIGMA_PHASE] = m[SIGMA_PHASE] + round->em_gain * (phase_error - m[SIGMA_PHASE]);
}

PAPER_STEP(write_pair)
{
    node->message = paper_information(fitted_prior(node), node, fitted_noise(node), 1.0);
}

static void send(paper_columns columns, paper_round round)
{
    predict(columns, round);
    for (int64_t pass = 0; pass < round.tuning.vb_passes; pass++)
        refine(columns, round);
    write_pair(columns, round);
}

PAPER_STEP(receive)
{
    node->message = paper_invert(node->message);
}

PAPER_METHOD(vb_hcmci, .name = "vb-hcmci", .weights = PAPER_METROPOLIS, .cov = PAPER_COV_AVERAGED,
             .told = paper_guessed_noise, .start = start, .send = send, .receive = receive);
