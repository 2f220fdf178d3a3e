// SPDX-License-Identifier: GPL-3.0-or-later
#include "turns.h"

#include "util/instants.h"
#include "util/scramble.h"

// Bursts take uneven turns, and start on one of a few samples, so that no two trains look alike.
#define FEWEST_BURST_FRAMES 8
#define DITHER_SAMPLES 4

turns dpa_turns_of(const dpa_array *array, size_t node)
{
    turns own = {
        .frame = dpa_frame_of(array),
        .node = node,
        .node_count = array->node_count,
        .window = (int64_t)dpa_array_window(array),
        .sample_rate_hz = array->sample_rate_hz,
    };
    own.pilot_slots = dpa_frame_pilot_slots(&own.frame, dpa_array_radio(array, node));
    return own;
}

int64_t dpa_turns_shift(const turns *own, const dpa_correction *correction)
{
    const double shift = correction->array_offset_s * own->sample_rate_hz;
    return fabs(shift) < 0x1p60 ? llrint(shift) : 0;
}

static bool has_pilot(const turns *own, dpa_slot slot)
{
    return slot.kind == DPA_SLOT_PILOT && (own->pilot_slots >> slot.index & 1);
}

// A round lies in at most two slots.
dpa_span dpa_turns_pilot_span(const turns *own, const dpa_correction *correction)
{
    if (own->frame.length == 0)
        return (dpa_span){correction->sample, (size_t)own->window};
    const int64_t shift = dpa_turns_shift(own, correction), first = correction->sample + shift;
    const dpa_slot early = dpa_frame_slot_at(&own->frame, first);
    const dpa_slot late = dpa_frame_slot_at(&own->frame, first + own->window - 1);
    const int64_t start = has_pilot(own, early) ? first : late.start;
    const int64_t end = has_pilot(own, late) ? first + own->window : early.end;
    if (correction->seeks_frame || !(has_pilot(own, early) || has_pilot(own, late)))
        return (dpa_span){correction->sample, 0};
    return (dpa_span){start - shift, (size_t)(end - start)};
}

int64_t dpa_turns_burst_frames(const turns *own)
{
    return later_of((int64_t)own->node_count, FEWEST_BURST_FRAMES);
}

int64_t dpa_turns_burst_start(const turns *own, size_t node, int64_t frame)
{
    const int64_t frames = dpa_turns_burst_frames(own);
    const uint64_t bits = scramble((uint64_t)floor_divide(frame, frames) + 1);
    if (modulo(frame, frames) != (int64_t)((node + (bits >> 32)) % (uint64_t)frames))
        return DPA_NO_BURST;
    return dpa_frame_slot(&own->frame, frame, DPA_SLOT_BURST, 0).start + own->frame.head + 1 -
           (int64_t)(scramble(bits + node) % DITHER_SAMPLES);
}

void dpa_turns_schedule_burst(const turns *own, dpa_correction *correction)
{
    const int64_t shift = dpa_turns_shift(own, correction), now = correction->sample + shift;
    const int64_t start =
        dpa_turns_burst_start(own, own->node, floor_divide(now, own->frame.length));
    const bool is_under_way =
        correction->has_burst &&
        correction->burst_sample + own->frame.lengths[DPA_SLOT_BURST] > correction->sample;
    if (correction->seeks_frame || is_under_way || start < now || start >= now + own->window)
        return;
    correction->has_burst = true;
    correction->burst_sample = start - shift;
}
