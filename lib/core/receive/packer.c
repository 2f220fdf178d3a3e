// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/frame.h>
#include <dpasync/receive/block.h>

#include "util/instants.h"

#include <stdlib.h>

// Nodes round a slot's edges differently, so a few samples there say nothing.
#define FEWEST_JUDGED 8

struct dpa_packer {
    size_t node;
    int64_t decimation;
    dpa_frame frame;
    bool is_open; // the block after the whole ones has been begun
    size_t wanted, valid;
    size_t capacity, oldest, whole;
    dpa_block blocks[];
};

dpa_packer *dpa_packer_create(const dpa_array *array, size_t node, dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    const size_t decimation = dpa_receive_band_of(array).decimation;
    const size_t capacity = 4 + 4 * dpa_array_window(array) / (decimation * DPA_BLOCK_SAMPLES);
    dpa_packer *self = dpa_allocate(1, sizeof *self + capacity * sizeof(dpa_block), error);
    if (!self)
        return NULL;
    self->node = node;
    self->decimation = (int64_t)decimation;
    self->frame = dpa_frame_of(array);
    self->capacity = capacity;
    return self;
}

void dpa_packer_destroy(dpa_packer *self)
{
    free(self);
}

static dpa_block *open_block(dpa_packer *self)
{
    return &self->blocks[(self->oldest + self->whole) % self->capacity];
}

static void drop_oldest(dpa_packer *self)
{
    self->oldest = (self->oldest + 1) % self->capacity;
    self->whole--;
}

static void close_block(dpa_packer *self)
{
    if (!self->is_open)
        return;
    open_block(self)->is_deaf = self->wanted >= FEWEST_JUDGED && 2 * self->valid < self->wanted;
    self->is_open = false;
    if (++self->whole == self->capacity)
        drop_oldest(self);
}

static dpa_block *block_numbered(dpa_packer *self, int64_t number)
{
    if (self->is_open && open_block(self)->number == number)
        return open_block(self);
    close_block(self);
    self->is_open = true;
    self->wanted = self->valid = 0;
    *open_block(self) =
        (dpa_block){.sender = self->node, .decimation = (size_t)self->decimation, .number = number};
    return open_block(self);
}

// From one array sample to before another, which are in the same block.
static void take(dpa_packer *self, const dpa_aligned *aligned, int64_t from, int64_t to)
{
    dpa_block *block = open_block(self);
    const int64_t step = self->decimation, zero = block->number * DPA_BLOCK_SAMPLES * step;
    for (int64_t n = (from - zero + step - 1) / step; zero + n * step < to; n++) {
        const int64_t at = zero + n * step - aligned->first;
        block->samples[n] = aligned->samples[at];
        self->valid += block->is_valid[n] = aligned->is_valid[at];
        self->wanted++;
    }
}

static void take_uplinks(dpa_packer *self, const dpa_aligned *aligned, int64_t from, int64_t to)
{
    while (from < to) {
        const dpa_slot slot = dpa_frame_slot_at(&self->frame, from);
        if (slot.kind == DPA_SLOT_UPLINK)
            take(self, aligned, later_of(from, slot.start + self->frame.head),
                 earlier_of(to, slot.end - self->frame.tail));
        from = slot.end;
    }
}

void dpa_packer_add(dpa_packer *self, const dpa_aligned *aligned)
{
    const int64_t span = DPA_BLOCK_SAMPLES * self->decimation;
    const int64_t end = aligned->first + (int64_t)aligned->count;
    if (aligned->count == 0)
        close_block(self);
    for (int64_t from = aligned->first, to; from < end; from = to) {
        dpa_block *block = block_numbered(self, floor_divide(from, span));
        block->start = aligned->start;
        block->noise_power = aligned->noise_power;
        to = earlier_of(end, (block->number + 1) * span);
        (self->frame.length > 0 ? take_uplinks : take)(self, aligned, from, to);
        if (to == (block->number + 1) * span)
            close_block(self);
    }
}

size_t dpa_packer_next(dpa_packer *self, uint8_t *bytes)
{
    if (self->whole == 0)
        return 0;
    const size_t size = dpa_block_encode(&self->blocks[self->oldest], bytes);
    drop_oldest(self);
    return size;
}
