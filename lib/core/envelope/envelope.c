// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/beam/command.h>
#include <dpasync/envelope.h>

#include "util/little_endian.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

enum {
    AT_VERSION = 4,
    AT_KIND = 5,
    AT_SENDER = 6,
    AT_FINGERPRINT = 8,
    AT_SESSION = 16,
    AT_COUNTER = 24,
    AT_BODY = 32,
    TAG_BYTES = 16,
    NONCE_BYTES = 16,
    // A handshake's body starts with the node that it is for.
    AT_ECHO = 2,
    AT_NONCE = AT_ECHO + NONCE_BYTES,
    HANDSHAKE_BODY_BYTES = AT_NONCE + NONCE_BYTES,
    REORDER_WINDOW = 64,
    MOST_SENDERS = DPA_MAX_NODES + DPA_CONSOLES + 1, // and the combiner
};
_Static_assert(AT_BODY + TAG_BYTES == DPA_ENVELOPE_OVERHEAD_BYTES, "the layout's size");
_Static_assert(DPA_ENVELOPE_OVERHEAD_BYTES + HANDSHAKE_BODY_BYTES == DPA_ENVELOPE_HANDSHAKE_BYTES,
               "the handshake's size");

static const uint8_t MAGIC[AT_VERSION] = {'D', 'P', 'A', 'E'};
// Anyone can repeat an old session's datagrams, so what they make us send is paced.
static const double ASK_INTERVAL_S = 0.02;
static const double ANSWER_INTERVAL_S = 0.002;

typedef struct {
    bool trusted;
    uint64_t session;
    uint64_t newest; // The highest counter accepted.
    uint64_t seen;   // Bit k: counter `newest - k` is used up.
    uint8_t nonce[NONCE_BYTES];
    double asked_s, answered_s;
} peer_state;

struct dpa_envelope {
    dpa_envelope_config config;
    uint64_t session;
    uint64_t counter;
    uint64_t draws;
    peer_state peers[];
};

static void draw_random(dpa_envelope *envelope, uint8_t bytes[NONCE_BYTES])
{
    uint8_t index[8];
    store_little_endian(index, sizeof index, envelope->draws++);
    crypto_generichash(bytes, NONCE_BYTES, index, sizeof index, envelope->config.seed,
                       DPA_ENVELOPE_SEED_BYTES);
}

dpa_envelope *dpa_envelope_create(const dpa_envelope_config *config, dpa_error *error)
{
    if (config->node_count > MOST_SENDERS || config->node >= config->node_count) {
        dpa_fail(error, "there is no node %zu among %zu (at most %d)", config->node,
                 config->node_count, MOST_SENDERS);
        return NULL;
    }
    if (sodium_init() < 0) {
        dpa_fail(error, "libsodium could not start");
        return NULL;
    }
    if (sodium_is_zero(config->seed, sizeof config->seed)) {
        dpa_fail(error, "the envelope's seed must be random");
        return NULL;
    }
    dpa_envelope *envelope =
        dpa_allocate(1, sizeof *envelope + config->node_count * sizeof(peer_state), error);
    if (!envelope)
        return NULL;
    envelope->config = *config;
    uint8_t session[NONCE_BYTES];
    draw_random(envelope, session);
    envelope->session = load_little_endian(session, 8);
    for (size_t i = 0; i < config->node_count; i++) {
        draw_random(envelope, envelope->peers[i].nonce);
        envelope->peers[i].asked_s = envelope->peers[i].answered_s = -INFINITY;
    }
    return envelope;
}

void dpa_envelope_destroy(dpa_envelope *envelope)
{
    if (envelope)
        sodium_memzero(&envelope->config, sizeof envelope->config);
    free(envelope);
}

static void compute_tag(const dpa_envelope *envelope, const uint8_t *bytes, size_t size,
                        uint8_t *tag)
{
    crypto_generichash(tag, TAG_BYTES, bytes, size, envelope->config.key, DPA_ENVELOPE_KEY_BYTES);
}

size_t dpa_envelope_seal(dpa_envelope *envelope, uint8_t kind, const uint8_t *body, size_t size,
                         uint8_t *datagram)
{
    if (size > DPA_ENVELOPE_MAX_BYTES - DPA_ENVELOPE_OVERHEAD_BYTES)
        return 0;
    memcpy(datagram, MAGIC, sizeof MAGIC);
    datagram[AT_VERSION] = DPA_ENVELOPE_VERSION;
    datagram[AT_KIND] = kind;
    store_little_endian(datagram + AT_SENDER, 2, envelope->config.node);
    store_little_endian(datagram + AT_FINGERPRINT, 8, envelope->config.fingerprint);
    store_little_endian(datagram + AT_SESSION, 8, envelope->session);
    store_little_endian(datagram + AT_COUNTER, 8, ++envelope->counter);
    if (size)
        memcpy(datagram + AT_BODY, body, size);
    compute_tag(envelope, datagram, AT_BODY + size, datagram + AT_BODY + size);
    return size + DPA_ENVELOPE_OVERHEAD_BYTES;
}

// The checks that need no memory of the sender.
static dpa_verdict authenticate(const dpa_envelope *envelope, const uint8_t *datagram, size_t size,
                                size_t *sender)
{
    if (size <= AT_VERSION || memcmp(datagram, MAGIC, sizeof MAGIC) != 0)
        return DPA_DATAGRAM_MALFORMED;
    if (datagram[AT_VERSION] != DPA_ENVELOPE_VERSION)
        return DPA_DATAGRAM_OTHER_VERSION;
    if (size < DPA_ENVELOPE_OVERHEAD_BYTES || size > DPA_ENVELOPE_MAX_BYTES)
        return DPA_DATAGRAM_MALFORMED;
    *sender = load_little_endian(datagram + AT_SENDER, 2);
    uint8_t tag[TAG_BYTES];
    compute_tag(envelope, datagram, size - TAG_BYTES, tag);
    if (crypto_verify_16(tag, datagram + size - TAG_BYTES) != 0)
        return DPA_DATAGRAM_FORGED;
    if (load_little_endian(datagram + AT_FINGERPRINT, 8) != envelope->config.fingerprint)
        return DPA_DATAGRAM_OTHER_ARRAY;
    if (*sender >= envelope->config.node_count ||
        (datagram[AT_KIND] == DPA_KIND_HANDSHAKE && size != DPA_ENVELOPE_HANDSHAKE_BYTES))
        return DPA_DATAGRAM_MALFORMED;
    if (*sender != envelope->config.node)
        return DPA_DATAGRAM_ACCEPTED;
    return load_little_endian(datagram + AT_SESSION, 8) == envelope->session
               ? DPA_DATAGRAM_OWN
               : DPA_DATAGRAM_SAME_NODE;
}

// Returns false if the counter was used up before.
static bool use_counter(peer_state *peer, uint64_t counter)
{
    if (counter > peer->newest) {
        const uint64_t advance = counter - peer->newest;
        peer->seen = (advance < REORDER_WINDOW ? peer->seen << advance : 0) | 1;
        peer->newest = counter;
        return true;
    }
    const uint64_t age = peer->newest - counter;
    if (age >= REORDER_WINDOW || (peer->seen >> age & 1))
        return false;
    peer->seen |= UINT64_C(1) << age;
    return true;
}

static bool due(double *last_s, double now_s, double interval_s)
{
    if (fabs(now_s - *last_s) < interval_s)
        return false;
    *last_s = now_s;
    return true;
}

// Answers `echo`, and asks for an echo of `nonce`. Either may be NULL.
static void write_handshake(dpa_envelope *envelope, const uint8_t *echo, const uint8_t *nonce,
                            dpa_opened *opened)
{
    uint8_t body[HANDSHAKE_BODY_BYTES] = {0};
    store_little_endian(body, AT_ECHO, opened->sender);
    if (echo)
        memcpy(body + AT_ECHO, echo, NONCE_BYTES);
    if (nonce)
        memcpy(body + AT_NONCE, nonce, NONCE_BYTES);
    opened->reply_size =
        dpa_envelope_seal(envelope, DPA_KIND_HANDSHAKE, body, sizeof body, opened->reply);
}

static void take_handshake(dpa_envelope *envelope, const uint8_t *datagram, bool trusted,
                           double now_s, dpa_opened *opened)
{
    const uint8_t *body = datagram + AT_BODY;
    peer_state *peer = &envelope->peers[opened->sender];
    opened->verdict = DPA_DATAGRAM_HANDSHAKE;
    if (load_little_endian(body, AT_ECHO) != envelope->config.node)
        return;
    if (!trusted && crypto_verify_16(body + AT_ECHO, peer->nonce) == 0) {
        // All that this session sealed before the echo may have been seen by an earlier run.
        trusted = peer->trusted = true;
        peer->session = load_little_endian(datagram + AT_SESSION, 8);
        peer->newest = load_little_endian(datagram + AT_COUNTER, 8);
        peer->seen = UINT64_MAX;
        draw_random(envelope, peer->nonce);
    }
    const bool asks = !sodium_is_zero(body + AT_NONCE, NONCE_BYTES);
    if (asks && (trusted || due(&peer->answered_s, now_s, ANSWER_INTERVAL_S)))
        write_handshake(envelope, body + AT_NONCE, trusted ? NULL : peer->nonce, opened);
    if (!trusted)
        opened->verdict = DPA_DATAGRAM_UNPROVEN;
}

dpa_opened dpa_envelope_open(dpa_envelope *envelope, const uint8_t *datagram, size_t size,
                             double now_s)
{
    dpa_opened opened = {.sender = SIZE_MAX};
    opened.verdict = authenticate(envelope, datagram, size, &opened.sender);
    if (opened.verdict != DPA_DATAGRAM_ACCEPTED)
        return opened;

    opened.kind = datagram[AT_KIND];
    peer_state *peer = &envelope->peers[opened.sender];
    const bool trusted =
        peer->trusted && peer->session == load_little_endian(datagram + AT_SESSION, 8);
    if (trusted && !use_counter(peer, load_little_endian(datagram + AT_COUNTER, 8))) {
        opened.verdict = DPA_DATAGRAM_REPLAYED;
    } else if (opened.kind == DPA_KIND_HANDSHAKE) {
        take_handshake(envelope, datagram, trusted, now_s, &opened);
    } else if (!trusted) {
        opened.verdict = DPA_DATAGRAM_UNPROVEN;
        if (due(&peer->asked_s, now_s, ASK_INTERVAL_S))
            write_handshake(envelope, NULL, peer->nonce, &opened);
    } else {
        opened.body = datagram + AT_BODY;
        opened.body_size = size - DPA_ENVELOPE_OVERHEAD_BYTES;
    }
    return opened;
}
