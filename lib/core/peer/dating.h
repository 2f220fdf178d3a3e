// SPDX-License-Identifier: GPL-3.0-or-later
// When a neighbour's message was sent, on our clock. Pilots give the two clocks' difference only up
// to a constant, which this finds: from bursts with time transfer, and otherwise from the ages of
// the first messages.
#ifndef DPASYNC_CORE_PEER_DATING_H
#define DPASYNC_CORE_PEER_DATING_H

#include "bursts.h"
#include "timebase.h"

#include <dpasync/links.h>

typedef enum {
    DATING_OPEN,    // the clocks are taken to agree
    DATING_ONE_WAY, // waiting for the other end's figure, to find the delay between them
    DATING_DONE,
} dating_stage;

typedef struct {
    bool is_two_way;
    double flight_s;

    dating_stage stage;
    double constant_s; // added to the link's offset, it gives the neighbour's clock less ours
    double delay_s;    // of the path, by time transfer. Otherwise NaN
    double age_s;      // the mean, on arrival
    unsigned messages; // that it is over
    double burst_constant_s;
    int64_t one_way_sample;
    burst_log bursts;
} dating;

// What the node knows from its other links.
typedef struct {
    double usual_age_s;      // of messages on arrival. NaN if it is not known
    double possible_drift_s; // between two clocks, since the earliest node that it hears started
} dating_hints;

void dpa_dating_init(dating *dates, bool is_two_way, double flight_s);
// The neighbour has a new clock, which is taken to agree with ours now.
void dpa_dating_restart(dating *dates, const dpa_link *estimate);
// How old the message stamped `sample` is at the estimate's instant, on its sender's clock.
static inline double dating_age_s(const dating *dates, const timebase *time, int64_t sample,
                                  const dpa_link *estimate)
{
    return seconds_between(time, sample, estimate->sample) + estimate->offset_s + dates->constant_s;
}

// Whether the link must wait to be dated.
bool dpa_dating_is_due(const dating *dates, const timebase *time, const dating_hints *hints);
// Takes a new message, whose link, if any, is its report on us. True if the constant moved.
bool dpa_dating_hear(dating *dates, const timebase *time, const dpa_message *message,
                     const dpa_link *estimate, const dating_hints *hints);
// The link is in use, so its constant must not move again.
void dpa_dating_close(dating *dates);
// For our report to the other end: dpa_message_link's `one_way_s`, where the link is at `offset_s`.
double dpa_dating_one_way_s(const dating *dates, const timebase *time, double offset_s);

#endif
