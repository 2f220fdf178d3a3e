// SPDX-License-Identifier: GPL-3.0-or-later
#include "listener.h"

#include "../payload/span.h"
#include "sounding.h"
#include "spotter.h"
#include "targets.h"

#include <stdlib.h>
#include <string.h>

// Samples are kept for so long, for a call to come.
#define LONGEST_CALL_S 0.04

typedef struct {
    dpa_span turn; // its window in frame 0, or else:
    spotter *finder;
    int64_t preamble_length;
    int64_t searched; // no preamble that starts before this is left to find
    bool is_called;
    int64_t called; // the window that is asked for, and not yet heard
    size_t caller;
} heard_target;

struct listener {
    size_t node, node_count, target_count;
    note_sink sink;
    dpa_frame frame;
    uplink_plan plan;
    sounding_burst burst;
    uplink_solver *uplink;
    int64_t start, end; // of the samples that are kept
    size_t ring_size;
    dpa_iq *ring, *scratch;
    bool *is_valid;
    heard_target targets[];
};

static bool create_parts(listener *self, const dpa_array *array, dpa_error *error)
{
    size_t longest = (size_t)later_of(self->frame.lengths[DPA_SLOT_SOUNDING],
                                      self->frame.lengths[DPA_SLOT_UPLINK]);
    double kept_s = 0.0;
    for (size_t index = 0; index < self->target_count; index++) {
        heard_target *target = &self->targets[index];
        if (!aimed_target(array, index).preamble) {
            target->turn = dpa_uplink_window(array, index);
            continue;
        }
        if (!(target->finder = dpa_spotter_create(array, index, error)))
            return false;
        target->preamble_length = (int64_t)dpa_spotter_used(array, index);
        longest = (size_t)fmax((double)longest, (double)dpa_spotter_block(target->finder));
        kept_s = LONGEST_CALL_S;
    }
    self->ring_size =
        longest + 4 * dpa_array_window(array) + (size_t)(kept_s * array->sample_rate_hz);
    self->ring = dpa_allocate(self->ring_size, sizeof *self->ring, error);
    self->is_valid = dpa_allocate(self->ring_size, sizeof *self->is_valid, error);
    self->scratch = dpa_allocate(longest, sizeof *self->scratch, error);
    self->uplink = dpa_uplink_create(array, error);
    return self->ring && self->is_valid && self->scratch && self->uplink &&
           dpa_sounding_open(&self->burst, array, error);
}

listener *dpa_listener_create(const dpa_array *array, size_t node, note_sink sink, dpa_error *error)
{
    const size_t count = aimed_count(array);
    listener *self = dpa_allocate(1, sizeof *self + count * sizeof(heard_target), error);
    if (!self)
        return NULL;
    *self = (listener){.node = node,
                       .node_count = array->node_count,
                       .target_count = count,
                       .sink = sink,
                       .frame = dpa_frame_of(array),
                       .plan = dpa_uplink_of(array)};
    if (create_parts(self, array, error))
        return self;
    dpa_listener_destroy(self);
    return NULL;
}

void dpa_listener_destroy(listener *self)
{
    if (!self)
        return;
    for (size_t target = 0; target < self->target_count; target++)
        dpa_spotter_destroy(self->targets[target].finder);
    dpa_sounding_close(&self->burst);
    dpa_uplink_destroy(self->uplink);
    free(self->ring);
    free(self->is_valid);
    free(self->scratch);
    free(self);
}

static void keep(listener *self, const dpa_aligned *heard)
{
    if (heard->first != self->end)
        self->start = heard->first;
    for (size_t done = 0, count; done < heard->count; done += count) {
        const size_t place = (size_t)modulo(heard->first + (int64_t)done, (int64_t)self->ring_size);
        count =
            (size_t)earlier_of((int64_t)(heard->count - done), (int64_t)(self->ring_size - place));
        memcpy(self->ring + place, heard->samples + done, count * sizeof *self->ring);
        memcpy(self->is_valid + place, heard->is_valid + done, count);
    }
    self->end = heard->first + (int64_t)heard->count;
    self->start = later_of(self->start, self->end - (int64_t)self->ring_size);
}

// NULL unless every sample of it was heard.
static const dpa_iq *recall(listener *self, dpa_span span)
{
    if (span.first < self->start || span_end(span) > self->end)
        return NULL;
    size_t place = (size_t)modulo(span.first, (int64_t)self->ring_size);
    for (size_t n = 0; n < span.count; n++, place = place + 1 < self->ring_size ? place + 1 : 0) {
        if (!self->is_valid[place])
            return NULL;
        self->scratch[n] = self->ring[place];
    }
    return self->scratch;
}

// A span of frame 0, in the latest frame in which it has ended.
static dpa_span latest(const listener *self, dpa_span span)
{
    span.first += floor_divide(self->end - span_end(span), self->frame.length) * self->frame.length;
    return span;
}

static void hear_burst(listener *self, int64_t index, int64_t since)
{
    const dpa_slot slot = dpa_frame_slot(&self->frame, 0, DPA_SLOT_SOUNDING, index);
    const dpa_span window = latest(self, dpa_sounding_window(&self->burst, slot));
    const int64_t frame = floor_divide(window.first, self->frame.length);
    if (span_end(window) <= since ||
        dpa_frame_sounder(self->node_count, frame, index) == self->node)
        return;
    const dpa_iq *samples = recall(self, window);
    burst_reading reading;
    if (!samples || !dpa_sounding_read(&self->burst, window, samples, &reading))
        return;
    note written = {.kind = NOTE_BURST,
                    .route.to = DPA_TO_EVERY_NODE,
                    .index = (size_t)index,
                    .time = frame,
                    .noise = reading.noise,
                    .count = self->burst.band.points.count};
    for (size_t point = 0; point < written.count; point++)
        written.values[point] = (float complex)reading.values[point];
    self->sink.post(self->sink.context, &written);
}

static void send_spectrum(listener *self, size_t target, int64_t first, size_t to)
{
    const dpa_iq *samples = recall(self, (dpa_span){first, self->plan.length});
    if (!samples || to >= self->node_count)
        return;
    note written = {.kind = NOTE_SPECTRUM,
                    .route.to = to,
                    .index = target,
                    .time = first,
                    .count = self->plan.bins.count};
    dpa_uplink_transform(self->uplink, samples, written.values);
    self->sink.post(self->sink.context, &written);
}

static void answer_call(listener *self, size_t index)
{
    heard_target *target = &self->targets[index];
    if (!target->is_called || target->called + (int64_t)self->plan.length > self->end)
        return;
    target->is_called = false;
    send_spectrum(self, index, target->called, target->caller);
}

void dpa_listener_take_call(listener *self, const note *call)
{
    if (call->index >= self->target_count || !self->targets[call->index].finder)
        return;
    heard_target *target = &self->targets[call->index];
    target->is_called = true;
    target->called = call->time;
    target->caller = call->route.from;
    answer_call(self, call->index);
}

// The first stretch in which the whole array listens that has room for a preamble from `from` on.
static dpa_span quiet_stretch(const listener *self, int64_t from, int64_t room, bool is_silent)
{
    const dpa_frame *frame = &self->frame;
    dpa_span stretches[2] = {self->plan.open_part};
    const int64_t payload = frame->starts[DPA_SLOT_PAYLOAD] + frame->head;
    if (is_silent &&
        frame->length - frame->tail - payload >= later_of(room, (int64_t)self->plan.length))
        stretches[1] = (dpa_span){payload, (size_t)(frame->length - frame->tail - payload)};
    for (int64_t start = from - modulo(from, frame->length);; start += frame->length)
        for (size_t i = 0; i < 2; i++)
            if (stretches[i].count > 0 && start + span_end(stretches[i]) - room >= from)
                return (dpa_span){start + stretches[i].first, stretches[i].count};
}

static void call(listener *self, size_t index, dpa_span stretch, int64_t start)
{
    const int64_t length = (int64_t)self->plan.length;
    const int64_t centred = start + (self->targets[index].preamble_length - length) / 2;
    const int64_t first = earlier_of(later_of(centred, stretch.first), span_end(stretch) - length);
    // Further out, the window's taper would leave too little of it.
    if (llabs(first - centred) > length / 4)
        return;
    note written = {
        .kind = NOTE_CALL, .route.to = DPA_TO_EVERY_NODE, .index = index, .time = first};
    self->targets[index].searched = span_end(stretch);
    self->sink.post(self->sink.context, &written);
}

// Searches one block, once all of it has come.
static void search(listener *self, size_t index, bool is_silent)
{
    heard_target *target = &self->targets[index];
    const int64_t block = (int64_t)dpa_spotter_block(target->finder);
    if (target->searched < self->end - 2 * block - self->frame.length ||
        target->searched > self->end + self->frame.length)
        target->searched = self->end;
    const dpa_span stretch =
        quiet_stretch(self, target->searched, target->preamble_length, is_silent);
    const int64_t first = later_of(target->searched, stretch.first);
    const dpa_span part = {first, (size_t)earlier_of(span_end(stretch) - first, block)};
    if (span_end(part) > self->end)
        return;
    target->searched = span_end(part) - target->preamble_length + 1;
    const dpa_iq *samples = recall(self, part);
    size_t start;
    if (samples && dpa_spotter_find(target->finder, samples, part.count, &start))
        call(self, index, stretch, first + (int64_t)start);
}

void dpa_listener_hear(listener *self, const dpa_aligned *heard, size_t planner_node,
                       bool is_silent)
{
    if (heard->count == 0)
        return;
    keep(self, heard);
    for (int64_t slot = 0; slot < DPA_SOUNDING_SLOTS; slot++)
        hear_burst(self, slot, heard->first);
    for (size_t index = 0; index < self->target_count; index++) {
        const heard_target *target = &self->targets[index];
        if (!target->finder && span_end(latest(self, target->turn)) > heard->first)
            send_spectrum(self, index, latest(self, target->turn).first, planner_node);
        if (target->finder && planner_node == self->node)
            search(self, index, is_silent);
        answer_call(self, index);
    }
}
