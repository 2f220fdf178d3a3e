// SPDX-License-Identifier: GPL-3.0-or-later
// What a station sends: its caller's samples, or else a feed, the array's programme or a carrier.
#ifndef DPASYNC_CORE_PAYLOAD_SOURCE_H
#define DPASYNC_CORE_PAYLOAD_SOURCE_H

#include <dpasync/station.h>

typedef struct payload_source payload_source;

payload_source *dpa_source_create(const dpa_array *array, size_t node, bool takes_feed,
                                  dpa_error *error);
void dpa_source_destroy(payload_source *source);

// Starts a programme that does not repeat, at the first slot from that array time.
void dpa_source_play(payload_source *source, int64_t at);
// As dpa_station_feed.
size_t dpa_source_feed(payload_source *source, const uint8_t *bytes, size_t size, uint8_t *answer);
// Before the round that is to go on air from the node's sample `first`, and after the correction
// `last`. Returns whether a packet covers the slot that is nearest to it.
bool dpa_source_plan(payload_source *source, int64_t first, const dpa_correction *last);
// The round's payload, for dpa_node_transmit.
const dpa_iq *dpa_source_read(payload_source *source, const dpa_iq *given, dpa_span span,
                              bool is_sending);
// The same for a target that has a payload of its own. Its counts join the array's.
const dpa_iq *dpa_source_read_target(payload_source *source, size_t target, dpa_span span,
                                     bool is_sending);
void dpa_source_count_late(payload_source *source, size_t samples);
dpa_payload_status dpa_source_status(const payload_source *source);

#endif
