// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/payload/packets.h>

#include "../aim/band.h"
#include "../listening/slots.h"
#include "../resampler.h"
#include "span.h"

#include <string.h>

// Before any array time, with room left to add to it.
#define LONG_AGO (INT64_MIN / 2)

dpa_timetable dpa_timetable_of(const dpa_array *array)
{
    const slot_grid slots = dpa_slots_of(array);
    const band_plan band = dpa_array_aims(array) ? dpa_band_of(array) : (band_plan){0};
    return (dpa_timetable){
        .period = slots.period,
        .length = slots.length,
        .guard =
            dpa_slots_fade(&slots) + RESAMPLER_TAPS + (int64_t)band.tap_count * band.tap_spacing,
        .gap = slots.window,
        .end = LONG_AGO,
        .keeps_every_slot = array->duplex == DPA_DUPLEX_HALF,
    };
}

static int64_t kept_slot(const dpa_timetable *table)
{
    return round_up(table->end + table->guard, table->period);
}

static int64_t after_slot(const dpa_timetable *table, int64_t slot)
{
    return slot + table->length + table->guard;
}

// The latest slot that has begun, or is about to.
static int64_t slot_before(const dpa_timetable *table, int64_t sample)
{
    return sample + table->guard - modulo(sample + table->guard, table->period);
}

static bool is_free(const dpa_timetable *table, dpa_span packet)
{
    if (table->keeps_every_slot) {
        const int64_t slot = slot_before(table, packet.first);
        return packet.first >= later_of(table->end, after_slot(table, slot)) &&
               span_end(packet) <= slot + table->period - table->guard;
    }
    return packet.first >= table->end &&
           (table->period == 0 || span_end(packet) <= kept_slot(table) - table->guard ||
            packet.first >= after_slot(table, kept_slot(table)));
}

int64_t dpa_timetable_next(const dpa_timetable *table, int64_t earliest, size_t count)
{
    int64_t first = later_of(earliest, table->end + table->gap);
    if (table->period == 0)
        return first;
    // There is no need to cover a slot that has begun.
    const int64_t slot = slot_before(table, first);
    first = later_of(first, after_slot(table, slot));
    if (is_free(table, (dpa_span){first, count}))
        return first;
    return after_slot(table, table->keeps_every_slot ? slot + table->period : kept_slot(table));
}

bool dpa_timetable_check(const dpa_timetable *table, dpa_span packet, dpa_error *error)
{
    return is_free(table, packet) ||
           dpa_fail(error, "at its time it would overlap the packet before, or %s",
                    table->keeps_every_slot ? "not lie within one frame's payload slot"
                                            : "the listening slot that must follow that one");
}

size_t dpa_lay_out(const dpa_array *array, dpa_span *packets, size_t count, dpa_error *error)
{
    dpa_timetable table = dpa_timetable_of(array);
    dpa_error cause = {"there is none"};
    size_t done = 0;
    for (; done < count; done++) {
        if (packets[done].first < 0)
            packets[done].first = dpa_timetable_next(&table, 0, packets[done].count);
        if (!dpa_timetable_check(&table, packets[done], &cause))
            break;
        table.end = span_end(packets[done]);
    }
    if (count == 0 || done < count)
        return dpa_fail(error, "packet %zu: %s", done + 1, cause.text);
    if (table.period == 0)
        return (size_t)(table.end + table.gap);
    // The last packet's kept slot starts the next cycle, unless the first packet would cover it.
    return (size_t)(kept_slot(&table) +
                    (packets->first < after_slot(&table, 0) ? table.period : 0));
}

void dpa_programme_read(const dpa_programme *programme, dpa_span span, dpa_iq *samples)
{
    const int64_t length = (int64_t)programme->length, end = span_end(span);
    memset(samples, 0, span.count * sizeof *samples);
    for (int64_t at = programme->repeats ? span.first : later_of(span.first, 0);
         length > 0 && at < (programme->repeats ? end : earlier_of(end, length));) {
        const int64_t place = modulo(at, length), taken = earlier_of(end - at, length - place);
        memcpy(samples + (at - span.first), programme->samples + place,
               (size_t)taken * sizeof *samples);
        at += taken;
    }
}

dpa_span dpa_programme_packet(const dpa_programme *programme, int64_t sample)
{
    if (programme->packet_count == 0)
        return (dpa_span){0};
    const int64_t length = (int64_t)programme->length;
    const int64_t cycle = programme->repeats ? sample - modulo(sample, length) : 0;
    size_t low = 0;
    for (size_t high = programme->packet_count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (cycle + span_end(programme->packets[middle]) > sample)
            high = middle;
        else
            low = middle + 1;
    }
    if (low < programme->packet_count)
        return (dpa_span){cycle + programme->packets[low].first, programme->packets[low].count};
    return (dpa_span){cycle + length + programme->packets->first,
                      programme->repeats ? programme->packets->count : 0};
}
