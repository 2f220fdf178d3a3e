// SPDX-License-Identifier: GPL-3.0-or-later
#include "slip.h"

// A smaller step of the filter cannot change which whole cycle is nearest.
#define LEAST_STEP_CYCLES 0.1
// A jump of one way is as much the clocks' as the path's. A clock's is all theirs, but for noise.
#define CLOCK_RATIO 3.0
#define PATIENCE_WORDS 4.0 // Messages get lost.

// A jump that the neighbour does not own up to in good time was the link's, and stays absorbed.
// Not so if the pilot is then cut off: a burst has failed, perhaps while its sender could not
// listen, and the next starts at the phase that it has told.
static void follow_jumps(slip_mender *slip, const slip_news *news, const dpa_link *estimate)
{
    const double absorbed_s = estimate->absorbed_s;
    const double step_s = estimate->offset_s - slip->offset_s - slip->rate * news->elapsed_s;
    slip->offset_s = estimate->offset_s;
    slip->rate = estimate->rate;
    if (news->has_zero && fabs(step_s) > LEAST_STEP_CYCLES * news->cycle_s) {
        slip->followed_s += step_s;
        slip->explaining_s = PATIENCE_WORDS * news->word_s;
    }
    if (absorbed_s != slip->absorbed_s) {
        slip->unexplained_s += absorbed_s - slip->absorbed_s;
        slip->absorbed_s = absorbed_s;
        slip->explaining_s = PATIENCE_WORDS * news->word_s;
    } else if (slip->explaining_s <= 0.0 && !slip->is_due) {
        slip->unexplained_s = slip->followed_s = 0.0;
    } else {
        slip->explaining_s -= news->listened_s;
    }
}

static void give_back_a_clocks_step(slip_mender *slip, const slip_news *news, double jump_s)
{
    const double their_jump_s = news->mirrored_s - slip->mirrored_s;
    slip->mirrored_s = news->mirrored_s;
    slip->matching_s -= news->listened_s;
    if (jump_s == 0.0 && their_jump_s == 0.0)
        return;
    if (slip->matching_s <= 0.0 || !news->has_zero)
        slip->our_step_s = slip->their_step_s = 0.0;
    slip->our_step_s += jump_s;
    slip->their_step_s += their_jump_s;
    slip->matching_s = news->word_s;
    const double clock_s = remainder(slip->our_step_s - slip->their_step_s, news->cycle_s);
    const double path_s = remainder(slip->our_step_s + slip->their_step_s, news->cycle_s);
    if (fabs(clock_s) <= CLOCK_RATIO * fabs(path_s) || slip->unexplained_s == 0.0)
        return;
    slip->mend_s += slip->our_step_s;
    slip->unexplained_s -= slip->our_step_s;
    slip->our_step_s = slip->their_step_s = 0.0;
}

void dpa_slip_mend(slip_mender *slip, const slip_news *news, dpa_link *estimate)
{
    const bool is_newly_cut_off = news->is_cut_off && !slip->was_cut_off;
    slip->was_cut_off = news->is_cut_off;
    slip->is_due |=
        news->told_s != slip->taken_s || (is_newly_cut_off && slip->unexplained_s != 0.0);
    const double jump_s = estimate->absorbed_s - slip->absorbed_s;
    follow_jumps(slip, news, estimate);
    give_back_a_clocks_step(slip, news, jump_s);
    // Only once the filter has taken a measurement has it absorbed all that it will.
    if (slip->is_due && estimate->silent_s == 0.0) {
        // The filter may have followed half a cycle either way. What is left is the least drift.
        const double seen_s = slip->unexplained_s + slip->followed_s;
        const double drift_s = remainder(seen_s - (news->told_s - slip->taken_s), news->cycle_s);
        if (news->has_zero)
            slip->mend_s += drift_s - slip->followed_s;
        slip->taken_s = news->told_s;
        slip->unexplained_s = slip->followed_s = 0.0;
        slip->is_due = false;
    }
    estimate->offset_s += slip->mend_s;
    estimate->measured_s += slip->mend_s;
}
