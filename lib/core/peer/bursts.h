// SPDX-License-Identifier: GPL-3.0-or-later
// Time transfer on one link: turns bursts into the whole offset between two clocks.
//
// Messages say when each burst left, and the finder when it came. Several that agree give the
// offset less the path's delay.
#ifndef DPASYNC_CORE_PEER_BURSTS_H
#define DPASYNC_CORE_PEER_BURSTS_H

#include <dpasync/message.h>

#define KEPT_BURSTS 8

// All zeros has heard none.
typedef struct {
    int64_t departures[KEPT_BURSTS], arrivals[KEPT_BURSTS]; // on their clock, and on ours
    double arrival_offsets_s[KEPT_BURSTS];
    size_t departure_count, arrival_count;
    bool has_news;
} burst_log;

// Repeats, and DPA_NO_BURST, are passed over.
void dpa_bursts_add_departure(burst_log *log, int64_t sample);
// `offset_s` is the fraction of a sample, plus the link's offset at the time.
void dpa_bursts_add_arrival(burst_log *log, int64_t sample, double offset_s);
// What the link's offset lacks of the whole, less the path's delay. NaN until enough bursts agree.
double dpa_bursts_match(burst_log *log, double sample_s);

#endif
