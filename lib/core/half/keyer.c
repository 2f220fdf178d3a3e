// SPDX-License-Identifier: GPL-3.0-or-later
#include "keyer.h"

#include "util/instants.h"

#include <string.h>

bool dpa_keyer_plan(keyer *key, const dpa_correction *correction, bool wants_payload)
{
    key->shift = dpa_turns_shift(&key->own, correction);
    key->is_silent = correction->seeks_frame;
    key->has_soundings = dpa_state_sends(correction->state);
    // By then no burst of that frame has ended, so none has been planned past its payload.
    const int64_t last = correction->sample + key->shift + key->own.window - 1;
    const bool starts_frame = modulo(last, key->own.frame.length) < key->own.window;
    return key->has_payload = wants_payload && (key->has_payload || starts_frame);
}

static bool sends_in(const keyer *key, dpa_slot slot)
{
    const turns *own = &key->own;
    switch (key->is_silent ? DPA_SLOT_UPLINK : slot.kind) {
    case DPA_SLOT_PILOT:
        return own->pilot_slots >> slot.index & 1;
    case DPA_SLOT_BURST:
        return dpa_turns_burst_start(own, own->node, slot.frame) != DPA_NO_BURST;
    case DPA_SLOT_SOUNDING:
        return key->has_soundings &&
               dpa_frame_sounder(own->node_count, slot.frame, slot.index) == own->node;
    case DPA_SLOT_PAYLOAD:
        return key->has_payload;
    default:
        return false;
    }
}

static dpa_slot slot_at(const keyer *key, int64_t own_sample)
{
    dpa_slot slot = dpa_frame_slot_at(&key->own.frame, own_sample + key->shift);
    slot.start -= key->shift;
    slot.end -= key->shift;
    return slot;
}

// A node that sends nothing still plans a burst a frame away, which it then ends at once.
void dpa_keyer_open(keyer *key, int64_t first)
{
    dpa_slot slot = slot_at(key, first);
    while (!key->is_silent && (slot.start < first || !sends_in(key, slot)))
        slot = slot_at(key, slot.end);
    key->start = key->next = key->is_silent ? first + key->own.frame.length : slot.start;
    key->is_open = true;
}

static dpa_output one_zero(keyer *key)
{
    const int64_t first = key->next++;
    return (dpa_output){.first = first, .is_silence = true, .on_air = {first, 1}};
}

dpa_output dpa_keyer_opening(keyer *key)
{
    dpa_output output = one_zero(key);
    output.starts_burst = true;
    return output;
}

dpa_output dpa_keyer_closing(keyer *key)
{
    dpa_output output = one_zero(key);
    output.ends_burst = true;
    key->is_open = false;
    return output;
}

// Where the burst ends, or somewhere after `limit`. The frame may have moved since its start was
// fixed, so it is taken to be in the slot that it was meant for.
static int64_t burst_end(const keyer *key, int64_t limit)
{
    int64_t end = key->next + 1;
    dpa_slot slot = slot_at(key, later_of(key->next, key->start + key->own.frame.head));
    for (; end <= limit && sends_in(key, slot); slot = slot_at(key, end))
        end = slot.end;
    return end;
}

void dpa_keyer_cut(keyer *key, dpa_output *round, dpa_iq *tx)
{
    const int64_t round_end = round->first + key->own.window;
    const int64_t from = earlier_of(later_of(key->next - round->first, 0), key->own.window);
    int64_t to = key->own.window;
    round->starts_burst = round->ends_burst = false;
    if (key->next < round_end) {
        const int64_t end = burst_end(key, round_end);
        round->starts_burst = key->next == key->start;
        round->ends_burst = end <= round_end;
        key->is_open = !round->ends_burst;
        key->next = earlier_of(end, round_end);
        to = key->next - round->first;
    }
    round->on_air = (dpa_span){round->first + from, (size_t)(to - from)};
    memset(tx, 0, (size_t)from * sizeof *tx);
    memset(tx + to, 0, (size_t)(key->own.window - to) * sizeof *tx);
}
