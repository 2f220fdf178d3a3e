// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Two-state Kalman arithmetic, shared by the radio's link filter and the paper's model.
 */
#ifndef DPASYNC_KALMAN_H
#define DPASYNC_KALMAN_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

/** A symmetric 2×2 matrix: [[xx, xy], [xy, yy]]. */
typedef struct {
    double xx, xy, yy;
} dpa_sym2;

/** A belief about two states, x and y. */
typedef struct {
    double x, y;
    dpa_sym2 cov;
} dpa_gaussian;

/** Steps the belief by F = [[1, span], [0, 1]] and adds `noise`. The paper's F = I is span 0. */
static inline dpa_gaussian dpa_kalman_predict(dpa_gaussian belief, double span, dpa_sym2 noise)
{
    const dpa_sym2 p = belief.cov;
    belief.x += span * belief.y;
    belief.cov.xx = p.xx + span * (2.0 * p.xy + span * p.yy) + noise.xx;
    belief.cov.xy = p.xy + span * p.yy + noise.xy;
    belief.cov.yy = p.yy + noise.yy;
    return belief;
}

/** Takes in a measurement of x that lies `innovation` from the belief. */
static inline dpa_gaussian dpa_kalman_observe_x(dpa_gaussian belief, double innovation,
                                                double variance)
{
    const dpa_sym2 p = belief.cov;
    const double inverse_total = 1.0 / (p.xx + variance);
    belief.x += p.xx * inverse_total * innovation;
    belief.y += p.xy * inverse_total * innovation;
    // Products, not differences, where possible: a vague prior would cancel to nothing.
    belief.cov.xx = p.xx * variance * inverse_total;
    belief.cov.xy = p.xy * variance * inverse_total;
    const double determinant = p.xx * p.yy - p.xy * p.xy;
    belief.cov.yy = ((determinant > 0.0 ? determinant : 0.0) + p.yy * variance) * inverse_total;
    return belief;
}

static inline dpa_gaussian dpa_gaussian_swap(dpa_gaussian belief)
{
    const dpa_gaussian swapped = {
        belief.y, belief.x, {belief.cov.yy, belief.cov.xy, belief.cov.xx}};
    return swapped;
}

/** Likewise for y. Two measurements with independent errors may be taken in one after the other. */
static inline dpa_gaussian dpa_kalman_observe_y(dpa_gaussian belief, double innovation,
                                                double variance)
{
    return dpa_gaussian_swap(dpa_kalman_observe_x(dpa_gaussian_swap(belief), innovation, variance));
}

/**
 * The E-step of the paper's online EM: the expected outer product of the process noise that was
 * added between two rounds, given the later round's measurement.
 *
 * With G = noise · predicted.cov⁻¹ and d the update's move, it is
 * noise + G (d dᵀ + updated.cov − predicted.cov) Gᵀ. That equals the paper's sum of four Γ
 * matrices, without their cancellation.
 */
static inline dpa_sym2 dpa_kalman_expected_noise(dpa_gaussian predicted, dpa_gaussian updated,
                                                 dpa_sym2 noise)
{
    const dpa_sym2 p = predicted.cov;
    const double inverse_determinant = 1.0 / (p.xx * p.yy - p.xy * p.xy);
    const double g00 = (noise.xx * p.yy - noise.xy * p.xy) * inverse_determinant;
    const double g01 = (noise.xy * p.xx - noise.xx * p.xy) * inverse_determinant;
    const double g10 = (noise.xy * p.yy - noise.yy * p.xy) * inverse_determinant;
    const double g11 = (noise.yy * p.xx - noise.xy * p.xy) * inverse_determinant;
    const double dx = updated.x - predicted.x;
    const double dy = updated.y - predicted.y;
    const dpa_sym2 m = {dx * dx + updated.cov.xx - p.xx, dx * dy + updated.cov.xy - p.xy,
                        dy * dy + updated.cov.yy - p.yy};
    noise.xx += g00 * g00 * m.xx + 2.0 * g00 * g01 * m.xy + g01 * g01 * m.yy;
    noise.xy += g00 * g10 * m.xx + (g00 * g11 + g01 * g10) * m.xy + g01 * g11 * m.yy;
    noise.yy += g10 * g10 * m.xx + 2.0 * g10 * g11 * m.xy + g11 * g11 * m.yy;
    return noise;
}

DPA_END_DECLS

#endif
