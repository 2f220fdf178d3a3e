// SPDX-License-Identifier: GPL-3.0-or-later
// The Kalman consensus information filter. A node takes in its whole neighbourhood's measurements,
// and adds εP/(1 + ‖P‖) times the sum of its neighbours' priors less its own.
//
// ε is a gain over the size of the neighbourhood, so that one gain suits any graph. P is the
// prior's covariance or, in a variant that suits this model far better, the posterior's.
#include "../method.h"

enum { PRIOR_HZ, PRIOR_RAD }; // in memory

// The message is the prior, and can travel with the measurement.
PAPER_STEP(send)
{
    node->message = dpa_kalman_predict(node->message, 0.0, round->told.process);
    node->memory[PRIOR_HZ] = node->message.x;
    node->memory[PRIOR_RAD] = node->message.y;
}

static inline void update(paper_node *node, const paper_round *round, bool by_prior,
                          double tuned_gain)
{
    const dpa_gaussian prior = {node->memory[PRIOR_HZ], node->memory[PRIOR_RAD], node->message.cov};
    const double gap_hz = node->message.x - prior.x, gap_rad = node->message.y - prior.y;
    node->message = paper_observe_pooled(prior, node, round->told.measurement);
    const dpa_sym2 p = by_prior ? prior.cov : node->message.cov;
    const double norm = sqrt(p.xx * p.xx + 2.0 * p.xy * p.xy + p.yy * p.yy);
    const double given = round->tuning.consensus_gain;
    const double gain = (given > 0.0 ? given : tuned_gain) / (1.0 + norm);
    node->message.x += gain * (p.xx * gap_hz + p.xy * gap_rad);
    node->message.y += gain * (p.xy * gap_hz + p.yy * gap_rad);
}

PAPER_STEP(receive_by_prior)
{
    update(node, round, true, 0.35); // At 0.4, a few sparse graphs diverge.
}

PAPER_STEP(receive_by_posterior)
{
    update(node, round, false, 0.5);
}

PAPER_METHOD(kcif, .name = "kcif", .weights = PAPER_EQUAL_SHARES, .pools = true,
             .told = paper_true_noise, .send = send, .receive = receive_by_prior);
PAPER_METHOD(variant, .name = "kcif-posterior", .weights = PAPER_EQUAL_SHARES, .pools = true,
             .told = paper_true_noise, .send = send, .receive = receive_by_posterior);
