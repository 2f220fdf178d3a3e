// SPDX-License-Identifier: GPL-3.0-or-later
// A node's end of a feed: the packets that have come, until their time.
#ifndef DPASYNC_CORE_PAYLOAD_FEED_QUEUE_H
#define DPASYNC_CORE_PAYLOAD_FEED_QUEUE_H

#include "piece.h"

typedef struct {
    uint64_t samples, packets;
} feed_loss;

typedef struct feed_queue feed_queue;

feed_queue *dpa_queue_create(const dpa_array *array, dpa_error *error);
void dpa_queue_destroy(feed_queue *queue);

// `now` is the array time that is being written, and `own_sample` the node's clock, which never
// jumps. Returns whether it was a poll, and then fills in what the queue knows of the answer.
bool dpa_queue_take(feed_queue *queue, const piece *part, int64_t now, int64_t own_sample,
                    receipt *answer);
// Before each round. A packet that is not whole when it is `due` is given up.
void dpa_queue_advance(feed_queue *queue, int64_t past, int64_t due);

// Whether it follows a feeder, or still has packets from one.
bool dpa_queue_is_fed(const feed_queue *queue, int64_t own_sample);
// As dpa_programme_packet and dpa_programme_read, for the packets that are due and whole.
dpa_span dpa_queue_packet(const feed_queue *queue, int64_t sample);
void dpa_queue_read(const feed_queue *queue, dpa_span span, dpa_iq *samples);

// What began to come, but was not whole in time; and what never came, or found no room.
feed_loss dpa_queue_late(const feed_queue *queue);
feed_loss dpa_queue_dropped(const feed_queue *queue);

#endif
