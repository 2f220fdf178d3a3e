// SPDX-License-Identifier: GPL-3.0-or-later
// Tells the clocks from the path, on one link.
//
// A clock that gains shows with opposite signs at the two ends of a link, and the path with the
// same sign. So the two ends' phases of one instant give the clocks, up to half a turn, however
// fast the path moves. A one-way link can only say, by its level, how far the path may have moved.
#ifndef DPASYNC_CORE_PEER_PATH_H
#define DPASYNC_CORE_PEER_PATH_H

#include "timebase.h"

#include <dpasync/links.h>
#include <dpasync/message.h>

// A link counts as heard for this long after its last measurement.
#define PILOT_TIMEOUT_ROUNDS 16.0

typedef struct path path;

typedef struct {
    line clocks; // the neighbour's less ours, up to a constant
    clock_noise noise;
    double path_variance;   // s², of what the path has left in it
    double shared_variance; // the part of that which the other end has too
    double path_s;          // what was taken out
    bool is_steady;         // good enough to steer by
    bool is_fading;         // so deeply that only the pairs keep count of half turns
    uint32_t guesses;       // pairs so far that may have been put half a turn out
} path_reading;

path *dpa_path_create(const dpa_array *array, size_t node, size_t other, dpa_error *error);
void dpa_path_destroy(path *way);
// The other end has restarted, or has been dated anew, so its offsets have a new constant.
void dpa_path_restart(path *way);

// Takes the other end's report, from a message that was sent `ago_s` before our sample `now`.
void dpa_path_hear(path *way, const dpa_message_link *report, int64_t now, double ago_s);
// Once a round.
path_reading dpa_path_step(path *way, const dpa_link *estimate);
// Writes our own latest measurement. False if there is none to send.
bool dpa_path_report(const path *way, int64_t now, dpa_message_link *report);

static inline bool is_heard(const dpa_link *estimate, const timebase *time)
{
    return estimate->silent_s <= PILOT_TIMEOUT_ROUNDS * time->round_s + time->unheard_s;
}

#endif
