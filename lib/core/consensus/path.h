// SPDX-License-Identifier: GPL-3.0-or-later
// Takes the path's own movement out of a two-way link.
//
// A clock that gains shows with opposite signs at the two ends, and a path that lengthens with the
// same sign. So half the sum of the two ends' offsets is the path, and the rest is the clocks.
#ifndef DPASYNC_CORE_CONSENSUS_PATH_H
#define DPASYNC_CORE_CONSENSUS_PATH_H

#include <dpasync/links.h>
#include <dpasync/message.h>

typedef struct path_canceller path_canceller;

path_canceller *dpa_path_create(const dpa_array *array, size_t node, size_t other,
                                dpa_error *error);
void dpa_path_destroy(path_canceller *path);
// The other end has restarted, so its offsets have a new constant.
void dpa_path_restart(path_canceller *path);

// Takes the other end's report, from a message sent `age_s` before our sample `now`.
void dpa_path_hear(path_canceller *path, const dpa_message_link *report, int64_t now, double age_s);
// Once a round: turns the link's estimate into one of the clocks alone. Returns what it took out.
double dpa_path_cancel(path_canceller *path, dpa_link *estimate);
// Writes our own latest measurement. False if there is none recent enough to send.
bool dpa_path_report(const path_canceller *path, int64_t now, dpa_message_link *report);

#endif
