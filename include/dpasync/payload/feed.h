// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Live data: a feeder gives each packet an array time, and sends it to every node in pieces until
 * that node's receipt says that it has them all. docs/formats.md gives the layouts.
 *
 *     dpa_feeder_hear(feeder, receipt, size, now_s);             // each that has come
 *     dpa_feeder_offer(feeder, &packet, now_s, &error);          // until it says to wait
 *     while ((size = dpa_feeder_next(feeder, now_s, piece)))     // at least every 10 ms
 *         send(piece, size);                                     // to dpa_station_feed
 *
 * `now_s` is from any steady clock.
 */
#ifndef DPASYNC_PAYLOAD_FEED_H
#define DPASYNC_PAYLOAD_FEED_H

#include <dpasync/beam/command.h>
#include <dpasync/envelope.h>
#include <dpasync/payload/guard.h>
#include <dpasync/payload/packets.h>

DPA_BEGIN_DECLS

#define DPA_FEED_VERSION 1
#define DPA_FEED_MAX_BYTES (DPA_ENVELOPE_MAX_BYTES - DPA_ENVELOPE_OVERHEAD_BYTES)
/** The console that a feeder is, unless it shares a node's State Link. */
#define DPA_FEEDER_CONSOLE 3
#define DPA_LONGEST_NOTICE_S 0.4

/** Who a piece or a receipt is from and for, numbered as the envelope numbers senders. */
typedef struct {
    bool is_piece; /**< Otherwise a receipt. */
    size_t from, to;
} dpa_feed_route;

/** False if the bytes are neither. */
bool dpa_feed_route_of(const uint8_t *bytes, size_t size, dpa_feed_route *route);

typedef struct {
    size_t sender;   /**< A node, or the node count plus DPA_FEEDER_CONSOLE. */
    uint64_t id;     /**< Not 0, and new for every run. */
    double notice_s; /**< A packet leaves for the nodes one to two times this before its time. */
    double longest_packet_s;
} dpa_feeder_config;

typedef struct {
    const dpa_iq *samples;
    size_t count;
    int64_t at;     /**< Its array time, or DPA_NOW for as soon as it can go. */
    bool is_stream; /**< It follows the last without a gap, and the slots cut into it. */
} dpa_packet;

typedef enum {
    DPA_OFFER_TAKEN,
    DPA_OFFER_WAIT, /**< No node is sending, or the packet's time is still far off. */
    DPA_OFFER_REFUSED,
} dpa_offer;

typedef struct {
    size_t answering, sending; /**< Counts of nodes. */
    bool is_passed_over;       /**< For another feeder. */
    size_t followed;           /**< The sender whose feed the nodes take. */
    double time_s;             /**< Array time, as last heard. NaN while no node sends. */
    double booked_s;           /**< When the last packet taken ends. */
    uint64_t packets, refused; /**< Offered. */
    uint64_t discarded;        /**< Of those taken, while the nodes followed another feeder. */
    uint64_t underruns;        /**< Gaps in a stream that came too slowly. */
    uint64_t resendings;
    dpa_payload_verdict verdict;
} dpa_feeder_status;

typedef struct dpa_feeder dpa_feeder;

dpa_feeder_config dpa_feeder_defaults(const dpa_array *array);
dpa_feeder *dpa_feeder_create(const dpa_array *array, const dpa_feeder_config *config,
                              dpa_error *error);
void dpa_feeder_destroy(dpa_feeder *feeder);

/** Takes any bytes, and passes over all but its own receipts. */
void dpa_feeder_hear(dpa_feeder *feeder, const uint8_t *bytes, size_t size, double now_s);
/** Copies a packet that it takes. `error` says why one is refused. */
dpa_offer dpa_feeder_offer(dpa_feeder *feeder, const dpa_packet *packet, double now_s,
                           dpa_error *error);
/** Writes a piece that is due, of at most DPA_FEED_MAX_BYTES, and returns its size, or 0. */
size_t dpa_feeder_next(dpa_feeder *feeder, double now_s, uint8_t *bytes);
dpa_feeder_status dpa_feeder_report(const dpa_feeder *feeder, double now_s);

DPA_END_DECLS

#endif
