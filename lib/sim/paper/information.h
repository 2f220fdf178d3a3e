// SPDX-License-Identifier: GPL-3.0-or-later
// A belief as its information pair, which is what the HCMCI methods average.
#ifndef DPASYNC_PAPER_INFORMATION_H
#define DPASYNC_PAPER_INFORMATION_H

#include "method.h"

/** Turns (m, P) into (P⁻¹m, P⁻¹), and back. */
static inline dpa_gaussian paper_invert(dpa_gaussian pair)
{
    const dpa_sym2 p = pair.cov;
    const double scale = 1.0 / (p.xx * p.yy - p.xy * p.xy);
    const dpa_sym2 inverse = {p.yy * scale, -p.xy * scale, p.xx * scale};
    return (dpa_gaussian){inverse.xx * pair.x + inverse.xy * pair.y,
                          inverse.xy * pair.x + inverse.yy * pair.y, inverse};
}

/** The prior's pair, plus ω times that of the node's measurement. */
static inline dpa_gaussian paper_information(dpa_gaussian prior, const paper_node *node,
                                             dpa_sym2 noise, double omega)
{
    dpa_gaussian pair = paper_invert(prior);
    const double freq_weight = omega / noise.xx;
    const double phase_weight = omega / noise.yy;
    pair.x += freq_weight * node->measured_hz;
    pair.y += phase_weight * node->measured_rad;
    pair.cov.xx += freq_weight;
    pair.cov.yy += phase_weight;
    return pair;
}

#endif
