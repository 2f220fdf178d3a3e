// SPDX-License-Identifier: GPL-3.0-or-later
// A transmitter that stalls may come back with another phase. Its listeners cannot tell that slip
// from what the clocks did meanwhile: their filters absorb it with their own error, or miss it. The
// node itself measures it exactly, on its own pilot, so its figure replaces theirs.
#include "state.h"

// For either end to see a jump: a run of outliers, each in a round or a listening slot.
#define NOTICING_MEASUREMENTS 10.0

static double news_rounds(const dpa_consensus *consensus, double exchanges)
{
    const double spacing = fmax((double)consensus->slots.period / (double)consensus->window, 1.0);
    return wait_rounds(consensus, NOTICING_MEASUREMENTS * spacing, exchanges);
}

// A jump that the neighbour does not own up to in good time was the link's, and stays absorbed.
static void follow_jumps(const dpa_consensus *consensus, link_slip *slip, double absorbed_s,
                         bool has_messages)
{
    if (absorbed_s != slip->absorbed_s) {
        slip->unexplained_s += absorbed_s - slip->absorbed_s;
        slip->absorbed_s = absorbed_s;
        slip->explaining_rounds = 2.0 * news_rounds(consensus, 4.0);
    } else if (slip->explaining_rounds <= 0.0) {
        slip->unexplained_s = 0.0;
    } else if (has_messages) {
        slip->explaining_rounds--;
    }
}

void dpa_slip_step(const dpa_consensus *consensus, neighbour *link, bool has_pilot,
                   bool has_messages)
{
    link_slip *slip = &link->slip;
    dpa_link *estimate = &link->status.estimate;
    follow_jumps(consensus, slip, estimate->absorbed_s, has_messages);
    // Only once the filter has taken a measurement has it absorbed all that it will.
    if (slip->told_rad != slip->taken_rad && estimate->silent_s == 0.0) {
        const double told_s = (slip->told_rad - slip->taken_rad) / DPA_TWO_PI * link->pilot_cycle_s;
        if (link->is_zeroed)
            slip->mend_s += remainder(slip->unexplained_s - told_s, link->pilot_cycle_s);
        slip->taken_rad = slip->told_rad;
        slip->unexplained_s = 0.0;
    }
    estimate->offset_s += slip->mend_s;

    // A pilot that is back is not steered by until word of a slip could have come.
    if (!has_pilot && link->is_zeroed)
        slip->waiting_rounds = news_rounds(consensus, 2.0);
    else if (slip->waiting_rounds > 0.0)
        slip->waiting_rounds--;
    estimate->settled &= slip->waiting_rounds <= 0.0;
}
