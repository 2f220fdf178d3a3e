// SPDX-License-Identifier: GPL-3.0-or-later
// Pieces are taken only in order, so one position says all that the node has.
#include "feed_queue.h"

#include "span.h"

#include <stdlib.h>
#include <string.h>

// Another feeder may take over after so long without a poll.
#define SILENT_S 1.0

typedef struct {
    dpa_span when;
    size_t filled;
    bool is_stream;
} queued;

struct feed_queue {
    size_t node_count;
    int64_t capacity, silent_samples;

    uint64_t feed; // 0 before the first
    uint16_t feeder;
    int64_t heard_at;
    int64_t position;
    // After the last packet that was queued or counted as lost.
    int64_t known_position;
    uint32_t known_number;
    bool is_filling; // the newest packet, from the pieces that are coming

    feed_loss late, dropped;
    size_t oldest, undecided, count; // of the packets so far
    queued packets[FEED_HOLD_PACKETS];
    dpa_iq samples[]; // by array time
};

feed_queue *dpa_queue_create(const dpa_array *array, dpa_error *error)
{
    const size_t capacity = (size_t)ceil(FEED_HOLD_S * array->sample_rate_hz);
    feed_queue *queue = dpa_allocate(1, sizeof *queue + capacity * sizeof(dpa_iq), error);
    if (!queue)
        return NULL;
    queue->node_count = array->node_count;
    queue->capacity = (int64_t)capacity;
    queue->silent_samples = llrint(SILENT_S * array->sample_rate_hz);
    return queue;
}

void dpa_queue_destroy(feed_queue *queue)
{
    free(queue);
}

static const queued *held(const feed_queue *queue, size_t packet)
{
    return &queue->packets[packet % FEED_HOLD_PACKETS];
}

static bool is_whole(const queued *packet)
{
    return packet->filled == packet->when.count;
}

static void count_loss(feed_loss *loss, size_t samples, bool is_stream)
{
    loss->samples += samples;
    loss->packets += !is_stream;
}

static bool is_following(const feed_queue *queue, int64_t own_sample)
{
    return queue->feed != 0 && own_sample - queue->heard_at <= queue->silent_samples;
}

// Every node must choose alike: a console before any node, and then the first node.
static bool outranks(const feed_queue *queue, size_t feeder, size_t other)
{
    return feeder >= queue->node_count || (other < queue->node_count && feeder <= other);
}

static void take_poll(feed_queue *queue, const piece *poll, int64_t own_sample)
{
    const fed_packet *oldest = &poll->packet;
    const bool is_new = poll->feed != queue->feed;
    if (is_new && is_following(queue, own_sample) && !outranks(queue, poll->feeder, queue->feeder))
        return;
    queue->feed = poll->feed;
    queue->feeder = poll->feeder;
    queue->heard_at = own_sample;
    if (!is_new && oldest->position <= queue->position)
        return;
    if (!is_new && oldest->position > queue->known_position) {
        queue->dropped.samples += (uint64_t)(oldest->position - queue->known_position);
        queue->dropped.packets += oldest->number - queue->known_number;
    }
    queue->position = queue->known_position = oldest->position;
    queue->known_number = oldest->number;
    queue->is_filling = false;
}

static void open_packet(feed_queue *queue, const fed_packet *packet, int64_t now)
{
    const dpa_span when = packet->when;
    const bool is_empty = queue->oldest == queue->count;
    const int64_t from = is_empty ? now : earlier_of(now, held(queue, queue->oldest)->when.first);
    queue->known_position = packet->position + (int64_t)when.count;
    queue->known_number = packet->number + !packet->is_stream;
    queue->is_filling = when.first >= now && span_end(when) - from <= queue->capacity &&
                        queue->count - queue->oldest < FEED_HOLD_PACKETS &&
                        (is_empty || when.first >= span_end(held(queue, queue->count - 1)->when));
    if (queue->is_filling)
        queue->packets[queue->count++ % FEED_HOLD_PACKETS] = (queued){when, 0, packet->is_stream};
    else
        count_loss(when.first < now ? &queue->late : &queue->dropped, when.count,
                   packet->is_stream);
}

static void take_samples(feed_queue *queue, const piece *part, int64_t now)
{
    if (part->feed != queue->feed ||
        part->packet.position + (int64_t)part->offset != queue->position)
        return;
    queue->position += (int64_t)part->count;
    if (part->offset == 0)
        open_packet(queue, &part->packet, now);
    queued *packet = &queue->packets[(queue->count - 1) % FEED_HOLD_PACKETS];
    if (!queue->is_filling || queue->undecided == queue->count ||
        packet->filled + part->count > packet->when.count)
        return;
    int64_t place = modulo(packet->when.first + (int64_t)packet->filled, queue->capacity);
    for (size_t n = 0; n < part->count; n++, place = place + 1 < queue->capacity ? place + 1 : 0)
        queue->samples[place] =
            dpa_piece_unpack(part->samples + n * PIECE_SAMPLE_BYTES, part->packet.step);
    packet->filled += part->count;
}

bool dpa_queue_take(feed_queue *queue, const piece *part, int64_t now, int64_t own_sample,
                    receipt *answer)
{
    if (part->count > 0) {
        take_samples(queue, part, now);
        return false;
    }
    take_poll(queue, part, own_sample);
    *answer = (receipt){
        .node = part->node,
        .feeder = part->feeder,
        .feed = part->feed,
        .followed = queue->feeder,
        .position = part->feed == queue->feed ? queue->position : 0,
        .array_sample = now,
        .echo = part->packet.when.first,
    };
    return true;
}

void dpa_queue_advance(feed_queue *queue, int64_t past, int64_t due)
{
    for (; queue->undecided < queue->count; queue->undecided++) {
        queued *packet = &queue->packets[queue->undecided % FEED_HOLD_PACKETS];
        // One that is further off than the queue can hold was left there by a step in array time.
        const bool is_stranded = packet->when.first - past > queue->capacity;
        if (packet->when.first >= due && !is_stranded)
            break;
        if (is_whole(packet) && !is_stranded && span_end(packet->when) > past)
            continue;
        count_loss(is_stranded ? &queue->dropped : &queue->late, packet->when.count,
                   packet->is_stream);
        packet->filled = 0;
    }
    for (; queue->oldest < queue->undecided; queue->oldest++) {
        const queued *packet = held(queue, queue->oldest);
        if (is_whole(packet) && span_end(packet->when) > past &&
            packet->when.first - past <= queue->capacity)
            break;
    }
}

bool dpa_queue_is_fed(const feed_queue *queue, int64_t own_sample)
{
    return is_following(queue, own_sample) || queue->oldest < queue->count;
}

dpa_span dpa_queue_packet(const feed_queue *queue, int64_t sample)
{
    for (size_t index = queue->oldest; index < queue->undecided; index++) {
        const queued *packet = held(queue, index);
        if (is_whole(packet) && !packet->is_stream && span_end(packet->when) > sample)
            return packet->when;
    }
    return (dpa_span){0};
}

void dpa_queue_read(const feed_queue *queue, dpa_span span, dpa_iq *samples)
{
    const dpa_programme ring = {queue->samples, (size_t)queue->capacity, .repeats = true};
    memset(samples, 0, span.count * sizeof *samples);
    for (size_t index = queue->oldest; index < queue->undecided; index++) {
        const queued *packet = held(queue, index);
        const int64_t from = later_of(packet->when.first, span.first);
        const int64_t to = earlier_of(span_end(packet->when), span_end(span));
        if (is_whole(packet) && from < to)
            dpa_programme_read(&ring, (dpa_span){from, (size_t)(to - from)},
                               samples + (from - span.first));
    }
}

feed_loss dpa_queue_late(const feed_queue *queue)
{
    return queue->late;
}

feed_loss dpa_queue_dropped(const feed_queue *queue)
{
    return queue->dropped;
}
