// SPDX-License-Identifier: GPL-3.0-or-later
// Every node must lay the frame out alike: this is a fixed format.
#include <dpasync/frame.h>

#include "../listening/burst.h"
#include "../timing.h"
#include "util/instants.h"

#define USUAL_FRAME_ROUNDS 50.0
// A frame that the user did not choose is longer where its payload would get less than this.
#define LEAST_PAYLOAD_SHARE 0.4
// Slots start on whole samples of each node's own clock, and every filter rings a little.
#define LEAST_MARGIN 2
// Of the guard time, for a sender whose frame is early. A signal is never early otherwise.
#define TAIL_SHARE 0.25
// A sounding resolves the payload's band into at least this many tones.
#define SOUNDING_TONES 32.0

const char *dpa_slot_kind_name(dpa_slot_kind kind)
{
    static const char *const names[] = {"pilot", "burst", "sounding", "uplink", "payload"};
    return (unsigned)kind < DPA_SLOT_KINDS ? names[kind] : "unknown";
}

static uint32_t choose(int64_t from, int64_t count)
{
    int64_t ways = 1;
    for (int64_t i = 0; i < count; i++)
        ways = ways * (from - i) / (i + 1);
    return (uint32_t)ways;
}

static int64_t in_samples(const dpa_array *array, double seconds)
{
    return (int64_t)ceil(fmin(seconds * array->sample_rate_hz, 1e15) - 1e-6);
}

dpa_frame dpa_frame_of(const dpa_array *array)
{
    dpa_frame frame = {0};
    if (array->duplex != DPA_DUPLEX_HALF)
        return frame;
    frame.length = llrint(array->slot_period_s * array->sample_rate_hz);
    frame.tail = later_of(in_samples(array, TAIL_SHARE * array->guard_s), LEAST_MARGIN);
    frame.head = later_of(
        in_samples(array, array->settling_s + (1.0 - TAIL_SHARE) * array->guard_s), LEAST_MARGIN);
    int64_t *counts = frame.counts, *lengths = frame.lengths;
    counts[DPA_SLOT_PILOT] = 2;
    while (counts[DPA_SLOT_PILOT] < DPA_MAX_PILOT_SLOTS &&
           choose(counts[DPA_SLOT_PILOT], counts[DPA_SLOT_PILOT] / 2) <
               dpa_array_radio_count(array))
        counts[DPA_SLOT_PILOT]++;
    counts[DPA_SLOT_BURST] = counts[DPA_SLOT_PAYLOAD] = 1;
    counts[DPA_SLOT_SOUNDING] = array->beam == DPA_BEAM_RECIPROCITY ? DPA_SOUNDING_SLOTS : 0;
    counts[DPA_SLOT_UPLINK] = array->uplink_s > 0.0;

    // No slot is as short as a round, so that a transmitter turns at most once in each.
    const int64_t window = (int64_t)dpa_array_window(array), margins = frame.head + frame.tail;
    const double sounding_s =
        array->payload_bandwidth_hz > 0.0 ? SOUNDING_TONES / array->payload_bandwidth_hz : 0.0;
    lengths[DPA_SLOT_PILOT] = margins + window;
    lengths[DPA_SLOT_BURST] = margins + later_of(dpa_burst_shortest(array), window);
    lengths[DPA_SLOT_SOUNDING] = margins + later_of(in_samples(array, sounding_s), window);
    lengths[DPA_SLOT_UPLINK] = later_of(in_samples(array, array->uplink_s), margins + window);
    for (size_t kind = 1; kind < DPA_SLOT_KINDS; kind++)
        frame.starts[kind] = frame.starts[kind - 1] + counts[kind - 1] * lengths[kind - 1];
    lengths[DPA_SLOT_PAYLOAD] = frame.length - frame.starts[DPA_SLOT_PAYLOAD];
    return frame;
}

// The payload starts once the switch has settled.
static double payload_start_s(const dpa_array *array, const dpa_frame *frame)
{
    return (double)(frame->starts[DPA_SLOT_PAYLOAD] + in_samples(array, array->settling_s)) /
           array->sample_rate_hz;
}

void dpa_frame_complete(dpa_array *array)
{
    if (array->duplex != DPA_DUPLEX_HALF)
        return;
    const dpa_frame frame = dpa_frame_of(array);
    const double round_s = dpa_array_round_s(array);
    array->time_transfer = true;
    array->slot_length_s = payload_start_s(array, &frame);
    const double rounds =
        10.0 * ceil(array->slot_length_s / (1.0 - LEAST_PAYLOAD_SHARE) / round_s / 10.0);
    if (array->slot_period_s == 0.0)
        array->slot_period_s =
            round_s * dpa_clamp(rounds, USUAL_FRAME_ROUNDS, LONGEST_PERIOD_ROUNDS);
}

bool dpa_frame_check(const dpa_array *array, dpa_error *error)
{
    if (array->duplex != DPA_DUPLEX_HALF)
        return array->beam != DPA_BEAM_RECIPROCITY ||
               dpa_fail(error, "reciprocity needs `duplex: half`, since the air is the same both "
                               "ways only between the same two antennas");
    const dpa_frame frame = dpa_frame_of(array);
    const double round_s = dpa_array_round_s(array), start_s = payload_start_s(array, &frame);
    if (!array->time_transfer || array->slot_length_s != start_s)
        return dpa_fail(error, "a half-duplex array needs dpa_frame_complete");
    if (array->beam == DPA_BEAM_RECIPROCITY && array->uplink_s == 0.0)
        return dpa_fail(error, "reciprocity needs an uplink in the frame, to hear the target in");
    if (array->slot_period_s > (LONGEST_PERIOD_ROUNDS + 1e-6) * round_s)
        return dpa_fail(error, "a frame lasts at most %g rounds, which is %g ms",
                        LONGEST_PERIOD_ROUNDS, 1e3 * LONGEST_PERIOD_ROUNDS * round_s);
    if (array->slot_period_s < start_s + 2.0 * round_s)
        return dpa_fail(error,
                        "the frame's other slots take %.4g ms of its %.4g ms, and the payload "
                        "needs two rounds",
                        1e3 * start_s, 1e3 * array->slot_period_s);
    const int64_t burst_length = frame.lengths[DPA_SLOT_BURST] - frame.head - frame.tail;
    if (dpa_burst_shortest(array) > LONGEST_BURST)
        return dpa_fail(error,
                        "the frame's bursts would be over %d samples long; give a wider payload "
                        "bandwidth, or a lower sample rate",
                        LONGEST_BURST);
    return dpa_burst_check(array, burst_length, error);
}

dpa_slot dpa_frame_slot(const dpa_frame *frame, int64_t number, dpa_slot_kind kind, int64_t index)
{
    const int64_t start =
        number * frame->length + frame->starts[kind] + index * frame->lengths[kind];
    return (dpa_slot){kind, index, number, start, start + frame->lengths[kind]};
}

dpa_slot dpa_frame_slot_at(const dpa_frame *frame, int64_t array_sample)
{
    const int64_t past = modulo(array_sample, frame->length);
    dpa_slot_kind kind = DPA_SLOT_PAYLOAD;
    while (past < frame->starts[kind])
        kind--;
    return dpa_frame_slot(frame, floor_divide(array_sample, frame->length), kind,
                          (past - frame->starts[kind]) / frame->lengths[kind]);
}

// The radio's index counts through the combinations of half the slots.
uint32_t dpa_frame_pilot_slots(const dpa_frame *frame, size_t radio)
{
    uint32_t slots = 0;
    int64_t left = frame->counts[DPA_SLOT_PILOT] / 2;
    for (int64_t slot = frame->counts[DPA_SLOT_PILOT] - 1; slot >= 0 && left > 0; slot--) {
        if (radio < choose(slot, left))
            continue;
        radio -= choose(slot, left--);
        slots |= 1U << slot;
    }
    return slots;
}

size_t dpa_frame_sounder(size_t node_count, int64_t frame, int64_t index)
{
    const int64_t count = (int64_t)node_count;
    const int64_t further = index == 0 ? 0 : 1 + modulo(floor_divide(frame, count), count - 1);
    return (size_t)modulo(frame + further, count);
}
