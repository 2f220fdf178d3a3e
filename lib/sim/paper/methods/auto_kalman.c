// SPDX-License-Identifier: GPL-3.0-or-later
// A Kalman filter that is told nothing of Q or Σ, and finds them from second moments.
//
// A node knows what its oscillator was last set to, so its innovations are white, with covariance
// Q + Σ. Only Q has a cross term, −πT·σ_f², which splits the two. That term is weak, so nodes pool
// their moments by push-sum, in the place where other filters send a covariance. Pooling takes
// the oscillators to be alike.
#include "../method.h"

enum { DRIFT_SHARE }; // in memory: the part of the phase innovations' variance that drift causes

enum { REFIT_INTERVAL = 32, QUADRATURE_POINTS = 16 };
// Until the data tell against it, the simplest model stands: drift causes every phase step.
static const double odds_on_drift_alone = 4.0;
static const double negligible = 1e-9;

// The posterior mean of the share, given a noisy reading. Its prior is 1, or else Beta(2, 2).
static double likely_share(double reading, double deviation)
{
    // Further out, the answer is the nearer end all the same.
    reading = dpa_clamp(reading, -3.0 * deviation, 1.0 + 3.0 * deviation);
    const double low = fmax(reading - 5.0 * deviation, 0.0);
    const double width = (fmin(reading + 5.0 * deviation, 1.0) - low) / QUADRATURE_POINTS;
    double mass = odds_on_drift_alone * exp(-0.5 * dpa_square((1.0 - reading) / deviation));
    double moment = mass;
    for (int i = 0; i < QUADRATURE_POINTS; i++) {
        const double share = low + (i + 0.5) * width;
        const double likelihood = exp(-0.5 * dpa_square((share - reading) / deviation));
        const double part = 6.0 * share * (1.0 - share) * width * likelihood;
        mass += part;
        moment += part * share;
    }
    return moment / mass;
}

// The variance of the frequency innovations that the phase innovations do not explain.
static inline double unexplained(dpa_sym2 moments)
{
    const double variance = moments.xx - dpa_square(moments.xy) / moments.yy;
    return variance > negligible * moments.xx ? variance : negligible * moments.xx;
}

// Regresses frequency innovations on phase innovations. The slope is −share/πT.
static double fit_drift_share(dpa_sym2 moments, double samples)
{
    const double slope = moments.xy / moments.yy;
    const double slope_deviation = sqrt(unexplained(moments) / (samples * moments.yy));
    return likely_share(-PAPER_DRIFT_RAD_PER_HZ * slope, PAPER_DRIFT_RAD_PER_HZ * slope_deviation);
}

static inline paper_noise split(dpa_sym2 moments, double drift_share)
{
    const double drift = drift_share * moments.yy / dpa_square(PAPER_DRIFT_RAD_PER_HZ);
    const double freq_error = unexplained(moments) - drift * (1.0 - drift_share);
    // Nothing in the innovations tells jitter from an error in measuring phase: call it jitter.
    return (paper_noise){
        paper_process_noise(drift, (1.0 - drift_share) * moments.yy),
        {dpa_clamp(freq_error, negligible * moments.xx, moments.xx), 0.0, negligible * moments.yy},
    };
}

PAPER_STEP(send)
{
    if (round->iteration == 1) {
        node->message = (dpa_gaussian){node->measured_hz, node->measured_rad, {0.0, 0.0, 0.0}};
        return;
    }
    const size_t count = round->iteration - 1;
    const double step_hz = node->measured_hz - node->message.x;
    const double step_rad = node->measured_rad - node->message.y;
    // Push-sum counts a node s times, so dividing by s gives every innovation an equal say.
    const double gain =
        count == 1 ? 1.0 : 1.0 / dpa_clamp(node->weight * (double)count, 2.0, INFINITY);
    dpa_sym2 moments = node->message.cov;
    moments.xx += gain * (step_hz * step_hz - moments.xx);
    moments.xy += gain * (step_hz * step_rad - moments.xy);
    moments.yy += gain * (step_rad * step_rad - moments.yy);

    // At 1, 2, 4 and so on, then at a steady pace. The newest innovation is left out where it
    // can be: unmixed, it would pull the gain towards its own noise.
    if ((count & (count - 1)) == 0 || count % REFIT_INTERVAL == 0)
        node->memory[DRIFT_SHARE] = fit_drift_share(count == 1 ? moments : node->message.cov,
                                                    (double)(count * round->nodes));
    const paper_noise noise = split(moments, node->memory[DRIFT_SHARE]);
    const dpa_gaussian predicted = {node->message.x, node->message.y, noise.process};
    node->message = paper_observe(predicted, node, noise.measurement);
    node->message.cov = moments;
}

PAPER_METHOD(auto_psfpc, .name = "auto-kf-psfpc", .weights = PAPER_PUSH_SUM,
             .cov = PAPER_COV_AVERAGED, .send = send);
