// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * When packets go on air, and a payload that every node holds in advance.
 *
 * A packet may cover listening slots, but the first slot after it is always kept. In half duplex it
 * lies within one frame's payload slot. Times are array time, in samples.
 */
#ifndef DPASYNC_PAYLOAD_PACKETS_H
#define DPASYNC_PAYLOAD_PACKETS_H

#include <dpasync/corrector.h>

DPA_BEGIN_DECLS

/** No packet is longer where there are slots, or where it crosses the network. */
#define DPA_LONGEST_PACKET_S 0.1

/** The packets so far. */
typedef struct {
    int64_t period, length; /**< Of the slots. 0 without them. */
    int64_t guard;          /**< A packet this near to a slot covers it. */
    int64_t gap;            /**< Between packets that have no time of their own. */
    int64_t end;            /**< Of the last packet. */
    bool keeps_every_slot;
} dpa_timetable;

dpa_timetable dpa_timetable_of(const dpa_array *array);
/** Fails unless a packet may be on air then. */
bool dpa_timetable_check(const dpa_timetable *table, dpa_span packet, dpa_error *error);
/** The first time for a packet from `earliest` on. To book it, set `end`. */
int64_t dpa_timetable_next(const dpa_timetable *table, int64_t earliest, size_t count);

typedef struct dpa_programme {
    /** Sample k belongs at array time k, or k after a DPA_PLAY if it does not repeat. */
    const dpa_iq *samples;
    size_t length; /**< 0 is silence. */
    bool repeats;
    /** As dpa_lay_out placed them. With none, it is a stream, which the slots cut into. */
    const dpa_span *packets;
    size_t packet_count;
} dpa_programme;

/**
 * Gives each packet whose `first` is negative the earliest that it can have. Returns the
 * programme's length, or 0 if a packet cannot go at the time that it has.
 */
size_t dpa_lay_out(const dpa_array *array, dpa_span *packets, size_t count, dpa_error *error);
/** Writes that stretch. Outside a programme that does not repeat, it is silent. */
void dpa_programme_read(const dpa_programme *programme, dpa_span span, dpa_iq *samples);
/** The first packet that ends after `sample`. Its count is 0 if there is none. */
dpa_span dpa_programme_packet(const dpa_programme *programme, int64_t sample);

DPA_END_DECLS

#endif
