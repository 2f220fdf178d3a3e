// SPDX-License-Identifier: GPL-3.0-or-later
// Each node has its own window of samples on their way, so a slow or dead one holds up no other.
#include "piece.h"
#include "span.h"

#include <stdlib.h>
#include <string.h>

#define POLL_S 0.01
#define RESEND_S 0.04
#define SILENT_S 0.5
// What a socket's usual buffer holds, with room left for the nodes' state.
#define WINDOW_SAMPLES (48 * (int64_t)PIECE_SAMPLES)
#define PIECES_A_POLL 16
// Of the notice. Older news of array time would make packets late.
#define FRESH 0.5
#define LEAST_NOTICE 0.25
// Packets go in order, so one with a time on some other clock would hold up the rest for good.
#define FURTHEST_S 3600.0
#define CLOCK_HZ 1e6

typedef struct {
    receipt latest;
    double asked_s; // when the poll left that `latest` answers
    double polled_s, moved_s;
    int64_t sent;  // position
    size_t packet; // the count of the one that has it
    unsigned unpolled;
} listener;

struct dpa_feeder {
    dpa_feeder_config config;
    double sample_rate_hz;
    size_t node_count, capacity, turn;
    dpa_timetable table;
    dpa_payload_guard *guard;
    dpa_feeder_status counts;
    bool was_stream;
    int64_t position;     // after the last packet
    size_t oldest, count; // of the packets so far, the first that is held, and all
    uint32_t number;
    fed_packet packets[FEED_HOLD_PACKETS];
    uint8_t (*samples)[PIECE_SAMPLE_BYTES]; // by position
    listener nodes[];
};

dpa_feeder_config dpa_feeder_defaults(const dpa_array *array)
{
    return (dpa_feeder_config){.sender = array->node_count + DPA_FEEDER_CONSOLE,
                               .id = 1,
                               .notice_s = 0.1,
                               .longest_packet_s = DPA_LONGEST_PACKET_S};
}

dpa_feeder *dpa_feeder_create(const dpa_array *array, const dpa_feeder_config *config,
                              dpa_error *error)
{
    const size_t count = array->node_count;
    if (!dpa_array_check(array, error) ||
        !dpa_check_range(error, "the feed's id", (double)config->id, 1.0, INFINITY) ||
        !dpa_check_range(error, "the feeder's number", (double)config->sender, 0.0,
                         (double)(count + DPA_CONSOLES - 1)) ||
        !dpa_check_range(error, "notice (s)", config->notice_s, 4.0 * POLL_S,
                         DPA_LONGEST_NOTICE_S) ||
        !dpa_check_range(error, "the longest packet (s)", config->longest_packet_s, 0.0,
                         DPA_LONGEST_PACKET_S))
        return NULL;
    dpa_feeder *feeder = dpa_allocate(1, sizeof *feeder + count * sizeof(listener), error);
    if (!feeder)
        return NULL;
    feeder->config = *config;
    feeder->sample_rate_hz = array->sample_rate_hz;
    feeder->node_count = count;
    feeder->capacity = (size_t)ceil(FEED_HOLD_S * array->sample_rate_hz);
    feeder->table = dpa_timetable_of(array);
    for (listener *node = feeder->nodes; node < feeder->nodes + count; node++)
        node->asked_s = node->polled_s = -INFINITY;
    feeder->guard = dpa_payload_guard_create(array, error);
    feeder->samples = dpa_allocate(feeder->capacity, sizeof *feeder->samples, error);
    if (feeder->guard && feeder->samples)
        return feeder;
    dpa_feeder_destroy(feeder);
    return NULL;
}

void dpa_feeder_destroy(dpa_feeder *feeder)
{
    if (!feeder)
        return;
    dpa_payload_guard_destroy(feeder->guard);
    free(feeder->samples);
    free(feeder);
}

static int64_t samples_in(const dpa_feeder *feeder, double seconds)
{
    return llrint(seconds * feeder->sample_rate_hz);
}

static const fed_packet *held(const dpa_feeder *feeder, size_t packet)
{
    return &feeder->packets[packet % FEED_HOLD_PACKETS];
}

// The oldest packet, or where the next will start.
static fed_packet horizon(const dpa_feeder *feeder)
{
    return feeder->oldest < feeder->count
               ? *held(feeder, feeder->oldest)
               : (fed_packet){.position = feeder->position, .number = feeder->number};
}

// By the sending nodes that have answered a poll since then. False if there is none.
static bool find_time(const dpa_feeder *feeder, double since_s, int64_t *now)
{
    *now = INT64_MIN;
    for (const listener *node = feeder->nodes; node < feeder->nodes + feeder->node_count; node++)
        if (node->asked_s >= since_s && node->latest.is_sending)
            *now = later_of(*now, node->latest.array_sample);
    return *now != INT64_MIN;
}

static size_t find_followed(const dpa_feeder *feeder, double now_s)
{
    for (const listener *node = feeder->nodes; node < feeder->nodes + feeder->node_count; node++)
        if (node->asked_s >= now_s - SILENT_S && node->latest.followed != feeder->config.sender)
            return node->latest.followed;
    return feeder->config.sender;
}

static void forget_past(dpa_feeder *feeder, int64_t now)
{
    if (feeder->table.end > now + (int64_t)feeder->capacity) { // array time has gone back
        feeder->table.end = now;
        feeder->oldest = feeder->count;
    }
    while (feeder->oldest < feeder->count && held(feeder, feeder->oldest)->when.first <= now)
        feeder->oldest++;
}

void dpa_feeder_hear(dpa_feeder *feeder, const uint8_t *bytes, size_t size, double now_s)
{
    receipt answer;
    if (!dpa_receipt_decode(bytes, size, &answer) || answer.feed != feeder->config.id ||
        answer.node >= feeder->node_count)
        return;
    listener *node = &feeder->nodes[answer.node];
    const double asked_s = (double)answer.echo / CLOCK_HZ;
    if (asked_s < node->asked_s || asked_s > now_s + 1.0 / CLOCK_HZ)
        return;
    answer.position = later_of(earlier_of(answer.position, feeder->position), 0);
    if (answer.position != node->latest.position)
        node->moved_s = now_s;
    node->latest = answer;
    node->asked_s = asked_s;
    int64_t now;
    if (find_time(feeder, now_s - SILENT_S, &now))
        forget_past(feeder, now);
}

static bool check_packet(const dpa_feeder *feeder, const dpa_packet *packet, dpa_error *error)
{
    const double longest_s =
        packet->is_stream ? DPA_LONGEST_PACKET_S : feeder->config.longest_packet_s;
    if (packet->count == 0)
        return dpa_fail(error, "it is empty");
    return packet->count <= (size_t)samples_in(feeder, longest_s) ||
           dpa_fail(error, "it lasts %.4g ms, and the longest that this array can send is %.4g ms",
                    1e3 * (double)packet->count / feeder->sample_rate_hz, 1e3 * longest_s);
}

static bool check_time(const dpa_feeder *feeder, const dpa_packet *packet, int64_t soonest,
                       dpa_error *error)
{
    const double at_s = (double)packet->at / feeder->sample_rate_hz;
    if (packet->at < soonest)
        return dpa_fail(error, "its time, %.6f s, is too soon: the nodes can take one from %.6f s",
                        at_s, (double)soonest / feeder->sample_rate_hz);
    if (packet->at > soonest + samples_in(feeder, FURTHEST_S))
        return dpa_fail(error, "its time, %.6f s, is over %g s ahead of array time, %.6f s", at_s,
                        FURTHEST_S, (double)soonest / feeder->sample_rate_hz);
    return dpa_timetable_check(&feeder->table, (dpa_span){packet->at, packet->count}, error);
}

static int64_t choose_time(const dpa_feeder *feeder, const dpa_packet *packet, int64_t soonest,
                           int64_t usual)
{
    if (packet->at != DPA_NOW)
        return packet->at;
    if (packet->is_stream && feeder->was_stream && feeder->table.end >= soonest)
        return feeder->table.end;
    return dpa_timetable_next(&feeder->table, usual, packet->count);
}

static void keep(dpa_feeder *feeder, const dpa_packet *packet, int64_t at, double gain)
{
    const double step = dpa_piece_step(packet->samples, packet->count);
    feeder->packets[feeder->count++ % FEED_HOLD_PACKETS] = (fed_packet){feeder->position,
                                                                        feeder->number,
                                                                        packet->is_stream,
                                                                        {at, packet->count},
                                                                        fmin(step * gain, 1.0)};
    feeder->number += !packet->is_stream;
    size_t place = (size_t)feeder->position % feeder->capacity;
    for (size_t n = 0; n < packet->count; n++, place = place + 1 < feeder->capacity ? place + 1 : 0)
        dpa_piece_pack(packet->samples[n], step, feeder->samples[place]);
    feeder->position += (int64_t)packet->count;
}

static dpa_offer refuse(dpa_feeder *feeder)
{
    feeder->counts.refused++;
    return DPA_OFFER_REFUSED;
}

dpa_offer dpa_feeder_offer(dpa_feeder *feeder, const dpa_packet *packet, double now_s,
                           dpa_error *error)
{
    const double notice_s = feeder->config.notice_s;
    int64_t now;
    if (!check_packet(feeder, packet, error))
        return refuse(feeder);
    if (!find_time(feeder, now_s - FRESH * notice_s, &now))
        return DPA_OFFER_WAIT;
    const int64_t soonest = now + samples_in(feeder, LEAST_NOTICE * notice_s);
    if (packet->at != DPA_NOW && !check_time(feeder, packet, soonest, error))
        return refuse(feeder);
    const int64_t at = choose_time(feeder, packet, soonest, now + samples_in(feeder, notice_s));
    if (at > now + samples_in(feeder, 2.0 * notice_s) ||
        feeder->count - feeder->oldest >= FEED_HOLD_PACKETS / 2 ||
        feeder->position - horizon(feeder).position > (int64_t)(feeder->capacity - packet->count))
        return DPA_OFFER_WAIT;

    feeder->counts.underruns += packet->is_stream && feeder->was_stream && at != feeder->table.end;
    feeder->counts.packets += !packet->is_stream;
    feeder->was_stream = packet->is_stream;
    feeder->table.end = at + (int64_t)packet->count;
    const double gain = dpa_payload_guard_hear(feeder->guard, packet->samples, packet->count);
    if (find_followed(feeder, now_s) == feeder->config.sender)
        keep(feeder, packet, at, gain);
    else
        feeder->counts.discarded += !packet->is_stream;
    return DPA_OFFER_TAKEN;
}

static piece piece_for(const dpa_feeder *feeder, const listener *node)
{
    return (piece){.node = (uint16_t)(node - feeder->nodes),
                   .feeder = (uint16_t)feeder->config.sender,
                   .feed = feeder->config.id};
}

static size_t write_poll(dpa_feeder *feeder, listener *node, double now_s, uint8_t *bytes)
{
    piece poll = piece_for(feeder, node);
    poll.packet = horizon(feeder);
    poll.packet.when = (dpa_span){llrint(now_s * CLOCK_HZ), 0};
    node->polled_s = now_s;
    node->unpolled = 0;
    return dpa_piece_encode(&poll, bytes);
}

static size_t write_samples(dpa_feeder *feeder, listener *node, uint8_t *bytes)
{
    if (node->packet < feeder->oldest || held(feeder, node->packet)->position > node->sent)
        node->packet = feeder->oldest;
    while (node->packet + 1 < feeder->count &&
           held(feeder, node->packet + 1)->position <= node->sent)
        node->packet++;
    piece part = piece_for(feeder, node);
    part.packet = *held(feeder, node->packet);
    part.offset = (size_t)(node->sent - part.packet.position);
    part.count = (size_t)earlier_of((int64_t)(part.packet.when.count - part.offset), PIECE_SAMPLES);
    const size_t place = (size_t)node->sent % feeder->capacity;
    const size_t before_end =
        (size_t)earlier_of((int64_t)part.count, (int64_t)(feeder->capacity - place));
    uint8_t *samples = bytes + PIECE_HEAD_BYTES;
    memcpy(samples, feeder->samples + place, before_end * PIECE_SAMPLE_BYTES);
    memcpy(samples + before_end * PIECE_SAMPLE_BYTES, feeder->samples,
           (part.count - before_end) * PIECE_SAMPLE_BYTES);
    node->sent += (int64_t)part.count;
    node->unpolled++;
    return dpa_piece_encode(&part, bytes);
}

static size_t serve(dpa_feeder *feeder, listener *node, double now_s, uint8_t *bytes)
{
    const int64_t has = node->latest.position;
    if (node->sent <= has) {
        node->sent = has;
        node->moved_s = now_s;
    } else if (node->asked_s - node->moved_s > RESEND_S) {
        node->sent = has;
        feeder->counts.resendings++;
    }
    // A node that has fallen behind what is held must first hear, by a poll, that the rest is gone.
    const bool can_send = node->asked_s >= now_s - SILENT_S &&
                          node->latest.followed == feeder->config.sender &&
                          node->sent >= horizon(feeder).position && node->sent < feeder->position &&
                          node->sent - has < WINDOW_SAMPLES;
    if (now_s - node->polled_s >= POLL_S || node->unpolled >= (can_send ? PIECES_A_POLL : 1))
        return write_poll(feeder, node, now_s, bytes);
    return can_send ? write_samples(feeder, node, bytes) : 0;
}

size_t dpa_feeder_next(dpa_feeder *feeder, double now_s, uint8_t *bytes)
{
    for (size_t tried = 0; tried < feeder->node_count; tried++) {
        const size_t size = serve(feeder, &feeder->nodes[feeder->turn], now_s, bytes);
        if (size > 0)
            return size;
        feeder->turn = (feeder->turn + 1) % feeder->node_count;
    }
    return 0;
}

dpa_feeder_status dpa_feeder_report(const dpa_feeder *feeder, double now_s)
{
    dpa_feeder_status status = feeder->counts;
    for (const listener *node = feeder->nodes; node < feeder->nodes + feeder->node_count; node++) {
        status.answering += node->asked_s >= now_s - SILENT_S;
        status.sending += node->asked_s >= now_s - SILENT_S && node->latest.is_sending;
    }
    int64_t now;
    status.followed = find_followed(feeder, now_s);
    status.is_passed_over = status.followed != feeder->config.sender;
    status.time_s =
        find_time(feeder, now_s - SILENT_S, &now) ? (double)now / feeder->sample_rate_hz : NAN;
    status.booked_s = (double)feeder->table.end / feeder->sample_rate_hz;
    status.verdict = dpa_payload_guard_verdict(feeder->guard);
    return status;
}
