// SPDX-License-Identifier: GPL-3.0-or-later
// Weights that reach each target and cancel at all the others, at every point of the band.
#ifndef DPASYNC_CORE_AIM_ZERO_FORCING_H
#define DPASYNC_CORE_AIM_ZERO_FORCING_H

#include "channels.h"

// Who takes part in a beam.
typedef struct {
    uint32_t members; // nodes
    uint32_t known;   // targets
    uint32_t served;  // targets that get a payload
} beam_cast;

// Writes each target's weights, in the form of its channels; those of a target that is not both
// known and served are zeros. Payloads of magnitude 1 then add up to 1 at most in each node. False,
// with all zeros, if there is no such target, or there are fewer members than known targets.
bool dpa_zero_force(const channels *targets, size_t count, beam_cast cast, channels *weights);

// What those weights would do to one target, if all the targets were equally far off.
dpa_aim_estimate dpa_estimate_target(const channels *targets, size_t count, beam_cast cast,
                                     const channels *weights, size_t target);

#endif
