// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The datagram that carries messages between hosts: authenticated, and accepted at most once.
 * docs/formats.md gives the layout and the handshake.
 *
 * Each run of a node is a random session, whose datagrams are numbered. A receiver trusts a session
 * only once it has echoed a fresh nonce, so replay fails across either end's restart, with no
 * shared clock and nothing on disk.
 */
#ifndef DPASYNC_ENVELOPE_H
#define DPASYNC_ENVELOPE_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

#define DPA_ENVELOPE_VERSION 1
#define DPA_ENVELOPE_KEY_BYTES 32
#define DPA_ENVELOPE_SEED_BYTES 32
#define DPA_ENVELOPE_OVERHEAD_BYTES 48
/** Small enough never to be fragmented, on IPv6 too. */
#define DPA_ENVELOPE_MAX_BYTES 1232
#define DPA_ENVELOPE_HANDSHAKE_BYTES (DPA_ENVELOPE_OVERHEAD_BYTES + 34)

/** What a datagram carries. Receivers pass over kinds that they do not know. */
enum {
    DPA_KIND_HANDSHAKE = 0,      /**< The envelope's own. */
    DPA_KIND_STATE = 1,          /**< What dpa_message_encode writes. */
    DPA_KIND_COMMAND = 2,        /**< From a console: what dpa_command_encode writes. */
    DPA_KIND_REPORT = 3,         /**< To one: what dpa_report_encode writes. */
    DPA_KIND_STATUS_REQUEST = 4, /**< From a console, with no body. */
    DPA_KIND_STATUS = 5,         /**< To one: a part of the answer. See docs/formats.md. */
    DPA_KIND_FEED = 6,           /**< A piece of a packet, or its receipt: see payload/feed.h. */
    DPA_KIND_BLOCK = 7,          /**< To the combiner: what dpa_block_encode writes. */
    DPA_KIND_NOTE = 8,           /**< About channels and weights: see beam/aim.h. */
};

typedef enum {
    DPA_DATAGRAM_ACCEPTED,
    DPA_DATAGRAM_HANDSHAKE,     /**< Sound, with nothing in it for the caller. */
    DPA_DATAGRAM_OWN,           /**< Our own, looped back. */
    DPA_DATAGRAM_MALFORMED,     /**< Too short, too long, or not an envelope. */
    DPA_DATAGRAM_OTHER_VERSION, /**< Not authenticated: its layout is unknown. */
    DPA_DATAGRAM_FORGED,        /**< Altered, cut, or sealed with another key. */
    DPA_DATAGRAM_OTHER_ARRAY,   /**< Authentic, but the sender's fingerprint differs. */
    DPA_DATAGRAM_SAME_NODE,     /**< From another run of this very node. */
    DPA_DATAGRAM_UNPROVEN,      /**< From a session that is new, or long over. */
    DPA_DATAGRAM_REPLAYED,      /**< Seen before, or too old to tell. */
    DPA_DATAGRAM_VERDICTS
} dpa_verdict;

typedef struct {
    size_t node_count; /**< Of senders: the array's nodes, then any consoles. */
    size_t node;
    uint64_t fingerprint;                  /**< See dpa_array_fingerprint. */
    uint8_t key[DPA_ENVELOPE_KEY_BYTES];   /**< All zeros stands for no key. */
    uint8_t seed[DPA_ENVELOPE_SEED_BYTES]; /**< Secret and random, and new for every run. */
} dpa_envelope_config;

typedef struct {
    dpa_verdict verdict;
    size_t sender; /**< As claimed. It is below `node_count` if accepted or if there is a reply. */
    uint8_t kind;
    const uint8_t *body; /**< Inside the datagram. NULL unless accepted. */
    size_t body_size;
    /** Whatever the verdict, send this many bytes of `reply` to the sender's known address. */
    size_t reply_size;
    uint8_t reply[DPA_ENVELOPE_HANDSHAKE_BYTES];
} dpa_opened;

typedef struct dpa_envelope dpa_envelope;

/** A digest of all that hosts must agree on. `names` has one for each node. */
uint64_t dpa_array_fingerprint(const dpa_array *array, const char *const *names);

dpa_envelope *dpa_envelope_create(const dpa_envelope_config *config, dpa_error *error);
void dpa_envelope_destroy(dpa_envelope *envelope);

/** Writes a datagram and returns its size, or 0 if that would pass DPA_ENVELOPE_MAX_BYTES. */
size_t dpa_envelope_seal(dpa_envelope *envelope, uint8_t kind, const uint8_t *body, size_t size,
                         uint8_t *datagram);
/** Judges any bytes. `now_s`, from any steady clock, only paces the handshakes. */
dpa_opened dpa_envelope_open(dpa_envelope *envelope, const uint8_t *datagram, size_t size,
                             double now_s);

DPA_END_DECLS

#endif
