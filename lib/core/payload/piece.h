// SPDX-License-Identifier: GPL-3.0-or-later
// What a feeder and a node say to each other, and its bytes.
#ifndef DPASYNC_CORE_PAYLOAD_PIECE_H
#define DPASYNC_CORE_PAYLOAD_PIECE_H

#include <dpasync/payload/feed.h>

#define PIECE_HEAD_BYTES 56
#define PIECE_SAMPLE_BYTES 4
#define PIECE_SAMPLES ((DPA_FEED_MAX_BYTES - PIECE_HEAD_BYTES) / PIECE_SAMPLE_BYTES)
// What either end holds: twice the longest notice, and the longest packet, with some to spare.
#define FEED_HOLD_S 1.0
#define FEED_HOLD_PACKETS 4096

// A packet, as both ends know it.
typedef struct {
    int64_t position; // the samples that were fed before it
    uint32_t number;  // and the packets
    bool is_stream;
    dpa_span when;
    double step; // what the least bit of its samples stands for
} fed_packet;

// With no samples it is a poll, which asks for a receipt and says that nothing before the packet's
// position will be sent again. Its `when.first` is then the feeder's clock, to be echoed.
typedef struct {
    uint16_t node, feeder;
    uint64_t feed;
    fed_packet packet;
    size_t offset, count;   // within the packet
    const uint8_t *samples; // pairs of little-endian 16-bit integers
} piece;

typedef struct {
    uint16_t node, feeder;
    uint64_t feed;
    uint16_t followed; // the feeder whose feed it takes
    bool is_sending;
    int64_t position; // it has no need of anything before this
    int64_t array_sample, echo;
} receipt;

// The samples are left for the caller to write, after the head.
size_t dpa_piece_encode(const piece *part, uint8_t *bytes);
size_t dpa_receipt_encode(const receipt *answer, uint8_t *bytes);
bool dpa_piece_decode(const uint8_t *bytes, size_t size, piece *part);
bool dpa_receipt_decode(const uint8_t *bytes, size_t size, receipt *answer);

// The finest step that holds them all. A sample that is not finite is packed as 0.
double dpa_piece_step(const dpa_iq *samples, size_t count);
void dpa_piece_pack(dpa_iq sample, double step, uint8_t *bytes);
dpa_iq dpa_piece_unpack(const uint8_t *bytes, double step);

#endif
