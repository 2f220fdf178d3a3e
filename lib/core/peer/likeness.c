// SPDX-License-Identifier: GPL-3.0-or-later
#include "likeness.h"

#include "../extremes.h"

#include <dpasync/common.h>

#define LATELY_S 0.025
#define FEWEST_LATE_PAIRS 4.0
// A beat takes the levels through their usual ratio just when the phase is furthest out.
#define RISE_PAIRS 8.0
#define LEARNED_PAIRS 16.0
#define PARTED_SIGMAS 4.0
#define LEAST_STIR (1.5 * DPA_RAD_PER_DEG * 1.5 * DPA_RAD_PER_DEG)

// One bad pair moves the ratio and the stir only so far, so that the next is used again.
static bool is_parted(likeness *levels, const level_pair *pair)
{
    const double gain = at_most(pair->interval_s / LATELY_S, 1.0 / FEWEST_LATE_PAIRS);
    const double usual = at_least(levels->usual_stir.mean, LEAST_STIR);
    const double limit = levels->usual_stir.count < LEARNED_PAIRS
                             ? INFINITY
                             : dpa_square(PARTED_SIGMAS) * (usual + pair->noise);
    const double expected = levels->ratio * pair->theirs;
    const double apart = (pair->ours - expected) / at_least(levels->ours.mean, expected);
    const double seen = at_most(dpa_square(apart), 3.0 * limit);
    levels->ratio *= 1.0 + gain * copysign(at_most(sqrt(seen), 1.0), apart);
    levels->stir +=
        (seen > levels->stir ? at_least(gain, 1.0 / RISE_PAIRS) : gain) * (seen - levels->stir);
    const bool is_out = at_least(seen, levels->stir) > limit;
    // What lasts becomes the usual, by a factor of e in each memory.
    average_add(&levels->usual_stir, is_out ? 2.0 * usual : seen - pair->noise, pair->memory);
    return is_out;
}

bool dpa_likeness_add(likeness *levels, const level_pair *pair)
{
    const bool was_stirred = levels->is_parted;
    if (levels->ours.count == 0.0)
        levels->ratio = pair->ours / pair->theirs;
    levels->is_parted = is_parted(levels, pair);
    if (levels->is_parted)
        return false;
    if (was_stirred) // A gain may have changed.
        levels->ours.mean = levels->ratio * levels->theirs.mean;
    average_add(&levels->ours, pair->ours, pair->memory);
    average_add(&levels->theirs, pair->theirs, pair->memory);
    const double apart = pair->ours / levels->ours.mean - pair->theirs / levels->theirs.mean;
    average_add(&levels->unlike, dpa_square(apart) - pair->noise, pair->memory);
    return true;
}
