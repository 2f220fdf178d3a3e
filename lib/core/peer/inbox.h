// SPDX-License-Identifier: GPL-3.0-or-later
// One neighbour's messages: which to keep, and how regularly they come.
#ifndef DPASYNC_CORE_PEER_INBOX_H
#define DPASYNC_CORE_PEER_INBOX_H

#include "timebase.h"

#include <dpasync/message.h>

typedef struct {
    uint16_t listener;
    size_t node_count;
    double rate_limit;

    dpa_message newest; // with one link at most: its report on the listener
    int64_t arrival_sample;
    double spacing_s; // the mean, between those that were accepted
    uint64_t accepted, missed, stale, invalid;
} inbox;

typedef enum { INBOX_REFUSED, INBOX_ACCEPTED, INBOX_SENDER_RESTARTED } inbox_verdict;

// No virtual clock runs further from its own oscillator than this.
static inline double largest_rate(const dpa_array *array)
{
    return 4.0 * array->tolerance + 1e-6;
}

void dpa_inbox_init(inbox *box, const dpa_array *array, size_t listener);
// `epoch` is the count of the listener's own.
inbox_verdict dpa_inbox_put(inbox *box, const timebase *time, const dpa_message *message,
                            int64_t now, uint32_t epoch);
// INFINITY before the first message.
double dpa_inbox_silence_s(const inbox *box, const timebase *time, int64_t now);
// A silence longer than this means that messages have stopped.
double dpa_inbox_timeout_s(const inbox *box, const timebase *time);

// The sender's report on its link to the listener, or NULL.
static inline const dpa_message_link *inbox_report(const inbox *box)
{
    return box->newest.link_count > 0 ? box->newest.links : NULL;
}

#endif
