// SPDX-License-Identifier: GPL-3.0-or-later
#include "source.h"

#include "feed_queue.h"
#include "span.h"

#include <dpasync/beam/aim.h>
#include <dpasync/rotator.h>

#include <stdlib.h>
#include <string.h>

#define NEVER (INT64_MAX / 2)

struct payload_source {
    size_t node;
    bool has_amplitude;
    double sample_rate_hz;
    int64_t window, margin;
    dpa_timetable table;
    const dpa_programme *programme;
    int64_t start; // of the programme
    feed_queue *queue;
    dpa_payload_guard *guard;
    payload_source *targets[DPA_AIM_MAX_TARGETS]; // of those that have their own payload

    int64_t own_sample, now; // of the round that was planned
    bool is_sending, is_fed, is_given;
    int64_t counted_until;  // packets that start before this have been sent or withheld
    int64_t withheld_until; // the end of the last that was withheld
    dpa_payload_status counts;
    dpa_iq samples[];
};

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_TARGETS(own, source)                                                                   \
    for (payload_source *const *own = (source)->targets;                                           \
         own < (source)->targets + DPA_AIM_MAX_TARGETS; own++)                                     \
        if (*own)
// NOLINTEND(bugprone-macro-parentheses)

static void destroy_one(payload_source *source)
{
    dpa_queue_destroy(source->queue);
    dpa_payload_guard_destroy(source->guard);
    free(source);
}

static payload_source *create_one(const dpa_array *array, size_t node,
                                  const dpa_programme *programme, bool takes_feed, dpa_error *error)
{
    const size_t window = dpa_array_window(array), margin = DPA_PAYLOAD_MARGIN(window);
    payload_source *source =
        dpa_allocate(1, sizeof *source + (window + margin) * sizeof(dpa_iq), error);
    if (!source)
        return NULL;
    *source = (payload_source){
        .node = node,
        .has_amplitude = array->payload_amplitude > 0.0,
        .sample_rate_hz = array->sample_rate_hz,
        .window = (int64_t)window,
        .margin = (int64_t)margin,
        .table = dpa_timetable_of(array),
        .programme = programme,
        .start = programme && programme->repeats ? 0 : NEVER,
        .queue = takes_feed ? dpa_queue_create(array, error) : NULL,
        .guard = dpa_payload_guard_create(array, error),
        .counted_until = -NEVER,
        .withheld_until = -NEVER,
    };
    if (source->guard && (source->queue || !takes_feed))
        return source;
    destroy_one(source);
    return NULL;
}

payload_source *dpa_source_create(const dpa_array *array, size_t node, bool takes_feed,
                                  dpa_error *error)
{
    payload_source *source = create_one(array, node, array->programme, takes_feed, error);
    if (!source || !dpa_array_aims(array) || array->target_count == 0)
        return source;
    bool is_wanted = false;
    for (size_t i = 0; i < array->target_count && i < DPA_AIM_MAX_TARGETS; i++) {
        const dpa_aim_target *target = &array->targets[i];
        is_wanted |= !target->is_avoided && !target->programme;
        if (!target->is_avoided && target->programme &&
            !(source->targets[i] = create_one(array, node, target->programme, false, error))) {
            dpa_source_destroy(source);
            return NULL;
        }
    }
    source->has_amplitude &= is_wanted;
    source->programme = is_wanted ? source->programme : NULL;
    return source;
}

void dpa_source_destroy(payload_source *source)
{
    if (!source)
        return;
    FOR_TARGETS(own, source)
    destroy_one(*own);
    destroy_one(source);
}

static void play_one(payload_source *source, int64_t at)
{
    if (source->programme && !source->programme->repeats)
        source->start = round_up(at == DPA_NOW ? source->now + source->window
                                               : later_of(earlier_of(at, NEVER), -NEVER),
                                 later_of(source->table.period, 1));
}

void dpa_source_play(payload_source *source, int64_t at)
{
    play_one(source, at);
    FOR_TARGETS(own, source)
    play_one(*own, at);
}

// A packet must be known by the time that the slot before it is planned.
static int64_t due(const payload_source *source)
{
    return source->now + source->table.period + 2 * source->window + source->margin;
}

size_t dpa_source_feed(payload_source *source, const uint8_t *bytes, size_t size, uint8_t *answer)
{
    piece part;
    receipt taken;
    if (!source->queue || !dpa_piece_decode(bytes, size, &part) || part.node != source->node ||
        !dpa_queue_take(source->queue, &part, due(source), source->own_sample, &taken))
        return 0;
    taken.is_sending = source->is_sending;
    return dpa_receipt_encode(&taken, answer);
}

static dpa_span packet_after(const payload_source *source, int64_t sample)
{
    if (source->is_fed)
        return dpa_queue_packet(source->queue, sample);
    if (!source->programme || source->start == NEVER)
        return (dpa_span){0};
    const dpa_span packet = dpa_programme_packet(source->programme, sample - source->start);
    return (dpa_span){packet.first + source->start, packet.count};
}

static bool covers_nearest_slot(const payload_source *source)
{
    const dpa_timetable *table = &source->table;
    if (table->period == 0 || table->keeps_every_slot)
        return false;
    const int64_t from_slot = source->now + (source->window + table->period - table->length) / 2;
    const int64_t slot = from_slot - modulo(from_slot, table->period);
    const dpa_span packet = packet_after(source, slot - table->guard);
    return packet.count > 0 && packet.first < slot + table->length + table->guard;
}

static bool plan_one(payload_source *source, int64_t first, const dpa_correction *last)
{
    const int64_t now = array_sample_at(first, last, source->sample_rate_hz);
    if (now < source->now - source->window) // array time has gone back
        source->counted_until = source->withheld_until = -NEVER;
    source->now = now;
    source->own_sample = first;
    source->is_sending = dpa_state_sends(last->state);
    if (source->queue) {
        // The slot that is nearest may lie behind.
        dpa_queue_advance(source->queue, now - source->table.period - source->margin, due(source));
        source->is_fed = dpa_queue_is_fed(source->queue, first);
    }
    return !source->is_given && covers_nearest_slot(source);
}

bool dpa_source_plan(payload_source *source, int64_t first, const dpa_correction *last)
{
    bool covers = plan_one(source, first, last);
    FOR_TARGETS(own, source)
    covers |= plan_one(*own, first, last);
    return covers;
}

// A packet goes out whole or not at all, unless the node mutes within it.
static void count_packets(payload_source *source, dpa_span span, bool is_sending)
{
    for (dpa_span packet = packet_after(source, span.first);
         packet.count > 0 && packet.first < span_end(span);
         packet = packet_after(source, span_end(packet))) {
        const bool is_new = packet.first >= source->counted_until;
        if (span_end(packet) <= source->withheld_until)
            continue;
        if (is_sending && (!is_new || packet.first >= span.first)) {
            source->counts.packets += is_new;
            continue;
        }
        source->withheld_until = span_end(packet);
        source->counts.packets -= !is_new;
        // A programme that repeats runs from array time 0, long before anything could be sent.
        if (source->is_fed || !source->programme->repeats || source->counts.sent > 0) {
            source->counts.missed_packets++;
            source->counts.dropped +=
                (uint64_t)(span_end(packet) - later_of(packet.first, is_new ? -NEVER : span.first));
        }
    }
    source->counted_until = span_end(span);
}

static const dpa_iq *read_own(payload_source *source, dpa_span span, bool is_sending)
{
    if (source->is_fed)
        dpa_queue_read(source->queue, span, source->samples);
    else
        dpa_programme_read(source->programme, (dpa_span){span.first - source->start, span.count},
                           source->samples);
    count_packets(source, span, is_sending);
    const int64_t withheld = earlier_of(source->withheld_until, span_end(span)) - span.first;
    memset(source->samples, 0, (size_t)later_of(withheld, 0) * sizeof *source->samples);
    return source->samples;
}

const dpa_iq *dpa_source_read(payload_source *source, const dpa_iq *given, dpa_span span,
                              bool is_sending)
{
    source->is_given = given != NULL;
    const bool has_own = !given && (source->is_fed || source->programme);
    const dpa_iq *payload = has_own ? read_own(source, span, is_sending) : given;
    if (!is_sending || !source->has_amplitude)
        return memset(source->samples, 0, span.count * sizeof *source->samples);
    if (!payload) {
        source->counts.sent += (uint64_t)source->window;
        return NULL;
    }
    const uint64_t before = dpa_payload_guard_verdict(source->guard).sounding;
    const size_t window = (size_t)source->window;
    const double gain =
        dpa_payload_guard_hear(source->guard, payload + (span.count - window) / 2, window);
    source->counts.sent += dpa_payload_guard_verdict(source->guard).sounding - before;
    if (gain == 1.0)
        return payload;
    dpa_rotate(source->samples, payload, span.count, gain, 0.0, 0.0);
    return source->samples;
}

const dpa_iq *dpa_source_read_target(payload_source *source, size_t target, dpa_span span,
                                     bool is_sending)
{
    return dpa_source_read(source->targets[target], NULL, span, is_sending);
}

void dpa_source_count_late(payload_source *source, size_t samples)
{
    source->counts.late += samples;
}

static dpa_payload_status status_of_one(const payload_source *source)
{
    dpa_payload_status status = source->counts;
    status.verdict = dpa_payload_guard_verdict(source->guard);
    status.is_fed = source->is_fed;
    if (source->queue) {
        const feed_loss late = dpa_queue_late(source->queue);
        const feed_loss dropped = dpa_queue_dropped(source->queue);
        status.late += late.samples;
        status.dropped += dropped.samples;
        status.missed_packets += late.packets + dropped.packets;
    }
    return status;
}

dpa_payload_status dpa_source_status(const payload_source *source)
{
    dpa_payload_status status = status_of_one(source);
    FOR_TARGETS(own, source)
    {
        const dpa_payload_status part = status_of_one(*own);
        const uint64_t clipped = status.verdict.clipped + part.verdict.clipped;
        status.sent += part.sent;
        status.dropped += part.dropped;
        status.packets += part.packets;
        status.missed_packets += part.missed_packets;
        if (part.verdict.trouble > status.verdict.trouble)
            status.verdict = part.verdict;
        status.verdict.clipped = clipped;
    }
    return status;
}
