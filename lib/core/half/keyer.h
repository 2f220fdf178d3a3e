// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a half-duplex station's rounds into the bursts that turn its radio's switch.
//
// A burst lasts for as long as one slot in which the node sends follows another. As each ends, the
// next one's start is fixed, and a radio is at once given its first sample, which is a zero. So
// the radio always knows until when it is to be silent.
#ifndef DPASYNC_CORE_HALF_KEYER_H
#define DPASYNC_CORE_HALF_KEYER_H

#include "turns.h"

#include <dpasync/station.h>

typedef struct {
    turns own;
    // As of the last round.
    int64_t shift;
    bool is_silent, has_soundings, has_payload;

    bool is_open;
    int64_t start, next; // of the burst, and of what it still has to send
} keyer;

// Takes the node's correction, and whether its payload is wanted. That goes on air from the next
// frame's start, so this returns whether it does.
bool dpa_keyer_plan(keyer *key, const dpa_correction *correction, bool wants_payload);
// Fixes the next burst's start, from `first` on.
void dpa_keyer_open(keyer *key, int64_t first);
// The zero that starts that burst, and the one that ends a burst early.
dpa_output dpa_keyer_opening(keyer *key);
dpa_output dpa_keyer_closing(keyer *key);
// Narrows a round to its part in the burst, and zeroes the rest.
void dpa_keyer_cut(keyer *key, dpa_output *round, dpa_iq *tx);

#endif
