// SPDX-License-Identifier: GPL-3.0-or-later
// Holds the nodes' blocks until each number is complete, or has been waited for long enough.
#ifndef DPASYNC_CORE_RECEIVE_QUEUE_H
#define DPASYNC_CORE_RECEIVE_QUEUE_H

#include "snapshot.h"

typedef struct {
    int64_t number;
    size_t size; // 0 if it is empty
    uint8_t bytes[DPA_BLOCK_MAX_BYTES];
} queued_block;

typedef struct {
    bool is_live; // it is waited for
    int64_t newest;
    uint64_t arrivals;
    uint64_t others_then[DPA_COMBINER_MAX_NODES]; // their arrivals, at its last one
    dpa_stream_status counts;
} sender;

typedef struct {
    size_t node_count;
    int64_t patience, capacity; // in blocks
    bool has_started;
    int64_t head; // the next number to leave
    int64_t now;  // what most live nodes have reached
    uint64_t overflowed;
    queued_block *blocks; // [number modulo capacity][node]
    sender senders[DPA_COMBINER_MAX_NODES];
} block_queue;

bool dpa_blocks_open(block_queue *self, size_t node_count, int64_t patience, int64_t capacity,
                     dpa_error *error);
void dpa_blocks_close(block_queue *self);
// `block` is what the bytes decode to.
void dpa_blocks_put(block_queue *self, const dpa_block *block, const uint8_t *bytes, size_t size);
bool dpa_blocks_is_ready(const block_queue *self);
bool dpa_blocks_are_crowded(const block_queue *self);
// The last number that it holds. Before the head, if it holds none.
int64_t dpa_blocks_last(const block_queue *self);
// Takes the head out, ready or not. Unless more blocks can come, none counts as missing.
void dpa_blocks_take(block_queue *self, snapshot *shot, bool has_ended);

#endif
