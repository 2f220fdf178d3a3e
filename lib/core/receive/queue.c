// SPDX-License-Identifier: GPL-3.0-or-later
#include "queue.h"

#include "util/instants.h"

#include <stdlib.h>
#include <string.h>

bool dpa_blocks_open(block_queue *self, size_t node_count, int64_t patience, int64_t capacity,
                     dpa_error *error)
{
    self->node_count = node_count;
    self->patience = patience;
    self->capacity = capacity;
    self->blocks = dpa_allocate((size_t)capacity * node_count, sizeof *self->blocks, error);
    return self->blocks != NULL;
}

void dpa_blocks_close(block_queue *self)
{
    free(self->blocks);
}

static queued_block *place_of(const block_queue *self, int64_t number, size_t node)
{
    return &self->blocks[(size_t)modulo(number, self->capacity) * self->node_count + node];
}

static bool holds(const block_queue *self, int64_t number, size_t node)
{
    const queued_block *place = place_of(self, number, node);
    return place->size > 0 && place->number == number;
}

// Silence is measured in the others' blocks, since a node's own numbers may be wrong.
static void note_arrival(block_queue *self, size_t node, int64_t number)
{
    sender *own = &self->senders[node];
    const bool is_overtaken =
        own->is_live && number < own->newest && number > own->newest - self->patience;
    own->newest = is_overtaken ? own->newest : number;
    own->is_live = true;
    own->arrivals++;
    for (size_t index = 0; index < self->node_count; index++) {
        sender *other = &self->senders[index];
        own->others_then[index] = other->arrivals;
        if (own->arrivals - other->others_then[node] > (uint64_t)self->patience)
            other->is_live = false;
    }
}

// The median, so that one node whose time is wrong takes nobody with it. Of two middle ones it is
// the later, unless that alone is out of reach.
static int64_t reached(const block_queue *self)
{
    int64_t sorted[DPA_COMBINER_MAX_NODES] = {self->now};
    size_t count = 0;
    for (const sender *each = self->senders; each < self->senders + self->node_count; each++) {
        if (!each->is_live)
            continue;
        size_t place = count++;
        for (; place > 0 && sorted[place - 1] > each->newest; place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = each->newest;
    }
    const int64_t lower = sorted[count > 0 ? (count - 1) / 2 : 0], upper = sorted[count / 2];
    return upper - lower > self->patience && llabs(lower - self->now) < llabs(upper - self->now)
               ? lower
               : upper;
}

static void follow_time(block_queue *self)
{
    const int64_t before = self->now, backlog = self->capacity - self->patience;
    self->now = reached(self);
    if (llabs(self->now - before) >= backlog) {
        self->overflowed += (uint64_t)later_of(before + 1 - self->head, 0);
        self->head = self->now - 1;
    } else if (self->now - self->head >= backlog) {
        self->overflowed += (uint64_t)(self->now - backlog + 1 - self->head);
        self->head = self->now - backlog + 1;
    }
}

void dpa_blocks_put(block_queue *self, const dpa_block *block, const uint8_t *bytes, size_t size)
{
    // The first node to be heard may be a block ahead of the rest.
    if (!self->has_started)
        self->head = (self->now = block->number) - 1;
    self->has_started = true;
    note_arrival(self, block->sender, block->number);
    follow_time(self);
    dpa_stream_status *counts = &self->senders[block->sender].counts;
    if (block->number < self->head) {
        counts->late++;
    } else if (block->number - self->head >= self->capacity) {
        counts->early++;
    } else if (holds(self, block->number, block->sender)) {
        counts->repeated++;
    } else {
        queued_block *place = place_of(self, block->number, block->sender);
        place->number = block->number;
        place->size = size;
        memcpy(place->bytes, bytes, size);
    }
}

bool dpa_blocks_is_ready(const block_queue *self)
{
    if (!self->has_started || self->now < self->head)
        return false;
    if (self->now - self->head >= self->patience)
        return true;
    for (size_t node = 0; node < self->node_count; node++)
        if (self->senders[node].is_live && !holds(self, self->head, node))
            return false;
    return true;
}

bool dpa_blocks_are_crowded(const block_queue *self)
{
    return 2 * (self->now - self->head) > self->capacity;
}

int64_t dpa_blocks_last(const block_queue *self)
{
    int64_t last = self->head - 1;
    for (const sender *each = self->senders; each < self->senders + self->node_count; each++)
        if (each->is_live && each->newest - self->head < self->capacity)
            last = later_of(last, each->newest);
    return last;
}

static void add_block(snapshot *shot, const dpa_block *block)
{
    memcpy(shot->samples + block->sender * DPA_BLOCK_SAMPLES, block->samples,
           sizeof block->samples);
    shot->noise_power[block->sender] = block->noise_power;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++)
        shot->heard |= shot->present[n] |= (node_bits)block->is_valid[n] << block->sender;
}

void dpa_blocks_take(block_queue *self, snapshot *shot, bool has_ended)
{
    *shot = (snapshot){.number = self->head++, .samples = shot->samples};
    memset(shot->samples, 0, self->node_count * DPA_BLOCK_SAMPLES * sizeof *shot->samples);
    for (size_t node = 0; node < self->node_count; node++) {
        dpa_stream_status *counts = &self->senders[node].counts;
        queued_block *place = place_of(self, shot->number, node);
        dpa_block block;
        if (holds(self, shot->number, node) &&
            dpa_block_decode(place->bytes, place->size, &block, NULL)) {
            add_block(shot, &block);
            ++*(block.is_deaf ? &counts->deaf : &counts->used);
        } else {
            counts->missing += !has_ended && counts->used + counts->deaf > 0;
        }
        place->size = 0;
    }
}
