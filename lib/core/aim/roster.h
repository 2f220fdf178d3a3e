// SPDX-License-Identifier: GPL-3.0-or-later
// Which nodes can send, by their notes. The one that has been in its run longest plans the beam.
#ifndef DPASYNC_CORE_AIM_ROSTER_H
#define DPASYNC_CORE_AIM_ROSTER_H

#include "note.h"

typedef struct {
    size_t node_count;
    int64_t interval; // between a node's notes, at most
    int64_t patience; // a node that is silent for longer is gone
    int64_t clock;    // our own, which never jumps
    int64_t now;      // the array time that we are writing samples for
    double age;       // about the most that a note takes to come, in samples
    presence nodes[DPA_AIM_MAX_NODES];
    int64_t heard[DPA_AIM_MAX_NODES]; // by our clock
} roster;

roster dpa_roster_of(const dpa_array *array);
// False if a later note of that node has come before. `can_date` if we are on array time.
bool dpa_roster_hear(roster *self, size_t node, const presence *said, bool can_date);
uint32_t dpa_roster_present(const roster *self);
// The node count if there is none.
size_t dpa_roster_planner(const roster *self);

#endif
