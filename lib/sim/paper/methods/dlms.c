// SPDX-License-Identifier: GPL-3.0-or-later
// Diffusion LMS, adapt then combine: ψ = w + μ(y − w), and w is the neighbours' mean of ψ.
//
// The regressor is the identity, and each node adapts to its own measurement only.
#include "../method.h"

static inline double total_phase_variance(dpa_sym2 noise)
{
    const double rad_per_hz = paper_total_phase(1.0, 0.0);
    return rad_per_hz * (rad_per_hz * noise.xx + 2.0 * noise.xy) + noise.yy;
}

// The oscillator was set to w, so ψ misses it by (1 − μ)·drift − μ·error. This μ misses least.
static inline double best_step(paper_noise noise)
{
    const double drift = total_phase_variance(noise.process);
    return drift / (drift + total_phase_variance(noise.measurement));
}

PAPER_STEP(send)
{
    const double given = round->tuning.lms_step;
    // From the prior, which all share, a small step would agree at once without measuring.
    const double step = round->iteration == 1 ? 1.0 : given > 0.0 ? given : best_step(round->told);
    node->message.x += step * (node->measured_hz - node->message.x);
    node->message.y += step * (node->measured_rad - node->message.y);
}

PAPER_METHOD(dlms, .name = "dlms", .weights = PAPER_METROPOLIS, .told = paper_true_noise,
             .send = send);
