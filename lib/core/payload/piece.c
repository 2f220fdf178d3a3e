// SPDX-License-Identifier: GPL-3.0-or-later
#include "piece.h"

#include "util/little_endian.h"

#define MAGIC_BYTES 4
#define RECEIPT_BYTES 44
// So that sums of times and positions cannot overflow.
#define LATEST (INT64_C(1) << 61)

static const uint8_t PIECE_MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'P'};
static const uint8_t RECEIPT_MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'Q'};

// Both start with the magic, the version, the node, the feeder and the feed.
static uint8_t *put_head(uint8_t *at, const uint8_t *magic, uint16_t node, uint16_t feeder,
                         uint64_t feed)
{
    at = (uint8_t *)memcpy(at, magic, MAGIC_BYTES) + MAGIC_BYTES;
    put(&at, DPA_FEED_VERSION, 1);
    put(&at, node, 2);
    put(&at, feeder, 2);
    put(&at, feed, 8);
    return at;
}

static bool starts_with(const uint8_t *bytes, const uint8_t *magic)
{
    return memcmp(bytes, magic, MAGIC_BYTES) == 0 && bytes[MAGIC_BYTES] == DPA_FEED_VERSION;
}

static bool is_a_time(int64_t sample)
{
    return sample > -LATEST && sample < LATEST;
}

size_t dpa_piece_encode(const piece *part, uint8_t *bytes)
{
    uint8_t *at = put_head(bytes, PIECE_MAGIC, part->node, part->feeder, part->feed);
    put(&at, part->packet.is_stream, 1);
    put(&at, part->count, 2);
    put(&at, (uint64_t)part->packet.position, 8);
    put(&at, part->packet.number, 4);
    put(&at, (uint64_t)part->packet.when.first, 8);
    put(&at, part->packet.when.count, 4);
    put_real(&at, part->packet.step);
    put(&at, part->offset, 4);
    return PIECE_HEAD_BYTES + part->count * PIECE_SAMPLE_BYTES;
}

bool dpa_piece_decode(const uint8_t *bytes, size_t size, piece *part)
{
    if (size < PIECE_HEAD_BYTES || !starts_with(bytes, PIECE_MAGIC))
        return false;
    const uint8_t *at = bytes + MAGIC_BYTES + 1;
    fed_packet *packet = &part->packet;
    part->node = (uint16_t)get(&at, 2);
    part->feeder = (uint16_t)get(&at, 2);
    part->feed = get(&at, 8);
    packet->is_stream = get(&at, 1) != 0;
    part->count = get(&at, 2);
    packet->position = (int64_t)get(&at, 8);
    packet->number = (uint32_t)get(&at, 4);
    packet->when.first = (int64_t)get(&at, 8);
    packet->when.count = get(&at, 4);
    packet->step = get_real(&at);
    part->offset = get(&at, 4);
    part->samples = bytes + PIECE_HEAD_BYTES;
    return size == PIECE_HEAD_BYTES + part->count * PIECE_SAMPLE_BYTES && part->feed != 0 &&
           part->offset + part->count <= packet->when.count && packet->position >= 0 &&
           is_a_time(packet->position) && is_a_time(packet->when.first) && packet->step >= 0.0 &&
           packet->step <= 1.0;
}

size_t dpa_receipt_encode(const receipt *answer, uint8_t *bytes)
{
    uint8_t *at = put_head(bytes, RECEIPT_MAGIC, answer->node, answer->feeder, answer->feed);
    put(&at, answer->is_sending, 1);
    put(&at, answer->followed, 2);
    put(&at, (uint64_t)answer->position, 8);
    put(&at, (uint64_t)answer->array_sample, 8);
    put(&at, (uint64_t)answer->echo, 8);
    return RECEIPT_BYTES;
}

bool dpa_receipt_decode(const uint8_t *bytes, size_t size, receipt *answer)
{
    if (size < RECEIPT_BYTES || !starts_with(bytes, RECEIPT_MAGIC))
        return false;
    const uint8_t *at = bytes + MAGIC_BYTES + 1;
    answer->node = (uint16_t)get(&at, 2);
    answer->feeder = (uint16_t)get(&at, 2);
    answer->feed = get(&at, 8);
    answer->is_sending = get(&at, 1) != 0;
    answer->followed = (uint16_t)get(&at, 2);
    answer->position = (int64_t)get(&at, 8);
    answer->array_sample = (int64_t)get(&at, 8);
    answer->echo = (int64_t)get(&at, 8);
    return is_a_time(answer->array_sample);
}

bool dpa_feed_route_of(const uint8_t *bytes, size_t size, dpa_feed_route *route)
{
    piece part;
    receipt answer;
    if (dpa_piece_decode(bytes, size, &part))
        *route = (dpa_feed_route){true, part.feeder, part.node};
    else if (dpa_receipt_decode(bytes, size, &answer))
        *route = (dpa_feed_route){false, answer.node, answer.feeder};
    else
        return false;
    return true;
}

double dpa_piece_step(const dpa_iq *samples, size_t count)
{
    float peak = 0.0F;
    for (const dpa_iq *sample = samples; sample < samples + count; sample++) {
        const float larger =
            fabsf(sample->re) > fabsf(sample->im) ? fabsf(sample->re) : fabsf(sample->im);
        peak = larger > peak && larger < INFINITY ? larger : peak;
    }
    return (double)peak / INT16_MAX;
}

void dpa_piece_pack(dpa_iq sample, double step, uint8_t *bytes)
{
    const double re = sample.re / step, im = sample.im / step;
    const bool is_finite = isfinite(re + im);
    put(&bytes, is_finite ? (uint64_t)lrint(re) : 0, 2);
    put(&bytes, is_finite ? (uint64_t)lrint(im) : 0, 2);
}

dpa_iq dpa_piece_unpack(const uint8_t *bytes, double step)
{
    return (dpa_iq){(float)(step * (int16_t)load_little_endian(bytes, 2)),
                    (float)(step * (int16_t)load_little_endian(bytes + 2, 2))};
}
