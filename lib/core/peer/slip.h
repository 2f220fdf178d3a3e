// SPDX-License-Identifier: GPL-3.0-or-later
// A transmitter that stalls may come back with another phase. Its listeners cannot tell that slip
// from what the clocks did meanwhile: their filters absorb it with their own error, or miss it. The
// node itself measures it exactly, on its own pilot, so its figure replaces theirs. A step of a
// clock is absorbed too, but by the two ends of a link with opposite signs, and is then given back.
#ifndef DPASYNC_CORE_PEER_SLIP_H
#define DPASYNC_CORE_PEER_SLIP_H

#include <dpasync/links.h>

typedef struct {
    double taken_s;                   // of what the neighbour has told
    double absorbed_s, unexplained_s; // by the link's filter: in all, and lately
    double mirrored_s;                // by the other end's, in all
    double our_step_s, their_step_s;  // what each has just absorbed
    double matching_s;                // for how much longer a jump counts as of that same moment
    double offset_s, rate;            // the filter's, a round ago
    double followed_s;                // steps that it has lately taken, and not absorbed
    double explaining_s;              // how much longer the neighbour has to own up to that
    double mend_s;                    // added to the link's offset
    bool was_cut_off;
    bool is_due; // the neighbour's figure is to replace the filter's
} slip_mender;

typedef struct {
    double told_s;     // the neighbour's slips in all, by its newest message
    double mirrored_s; // and the jumps of our pilot that it has absorbed
    double cycle_s;    // of its pilot
    double word_s;     // for word of a jump to come
    double elapsed_s;  // since the last call
    double listened_s; // the same if its messages are coming, and otherwise 0
    bool has_zero;     // without one there is nothing to keep
    bool is_cut_off;   // its pilot is missing
} slip_news;

// Once a round: takes the neighbour's slips out of the link's estimate.
void dpa_slip_mend(slip_mender *slip, const slip_news *news, dpa_link *estimate);

#endif
