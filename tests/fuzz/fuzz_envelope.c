// SPDX-License-Identifier: GPL-3.0-or-later
// The input plays a network that may lose, repeat, reorder and alter datagrams, and restart nodes.
// No node may ever accept a datagram that was altered, or that any run of it has accepted before.
#include "fuzz.h"

#include <dpasync/envelope.h>

#include <string.h>

enum { NODES = 3, KEPT = 256, LONGEST = DPA_ENVELOPE_HANDSHAKE_BYTES, BODY_BYTES = 8 };
enum { SEAL, DELIVER, ALTER, RESTART, WAIT, ACTIONS };

typedef struct {
    uint8_t bytes[LONGEST];
    size_t size;
    bool accepted_by[NODES];
} datagram;

typedef struct {
    dpa_envelope *nodes[NODES];
    datagram sent[KEPT];
    size_t sent_count;
    uint32_t runs;
    double now_s;
} network;

static void restart(network *net, size_t node)
{
    dpa_envelope_config config = {.node_count = NODES, .node = node, .key = {1}};
    net->runs++;
    memcpy(config.seed, &net->runs, sizeof net->runs);
    dpa_envelope_destroy(net->nodes[node]);
    net->nodes[node] = dpa_envelope_create(&config, NULL);
    require(net->nodes[node]);
}

static void keep(network *net, const uint8_t *bytes, size_t size)
{
    if (size == 0 || net->sent_count == KEPT)
        return;
    datagram *kept = &net->sent[net->sent_count++];
    memcpy(kept->bytes, bytes, kept->size = size);
}

static void deliver(network *net, size_t node, datagram *sent)
{
    const dpa_opened opened =
        dpa_envelope_open(net->nodes[node], sent->bytes, sent->size, net->now_s);
    if (opened.verdict == DPA_DATAGRAM_ACCEPTED) {
        require(!sent->accepted_by[node] && opened.sender != node);
        require(opened.body_size == BODY_BYTES);
        sent->accepted_by[node] = true;
    }
    require(opened.reply_size == 0 || opened.sender < NODES);
    keep(net, opened.reply, opened.reply_size);
}

static void expect_refusal(network *net, size_t node, const uint8_t *bytes, size_t size)
{
    const dpa_opened opened = dpa_envelope_open(net->nodes[node], bytes, size, net->now_s);
    require(opened.verdict >= DPA_DATAGRAM_MALFORMED && opened.verdict <= DPA_DATAGRAM_FORGED);
    require(!opened.body && opened.reply_size == 0);
}

static void act(network *net, int action, size_t node, uint8_t choice)
{
    datagram *recent =
        net->sent_count ? &net->sent[net->sent_count - 1 - choice % net->sent_count] : NULL;
    if (action == SEAL) {
        uint8_t body[BODY_BYTES] = {0}, bytes[LONGEST];
        keep(net, bytes, dpa_envelope_seal(net->nodes[node], choice, body, sizeof body, bytes));
    } else if (action == DELIVER && recent) {
        deliver(net, node, recent);
    } else if (action == ALTER && recent) {
        datagram altered = *recent;
        expect_refusal(net, node, altered.bytes, choice % altered.size);
        altered.bytes[choice % altered.size] ^= 1U << choice / 32;
        expect_refusal(net, node, altered.bytes, altered.size);
    } else if (action == RESTART) {
        restart(net, node);
    } else if (action == WAIT) {
        net->now_s += choice * 1e-3;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    network net = {0};
    for (size_t node = 0; node < NODES; node++)
        restart(&net, node);
    expect_refusal(&net, 0, data, size);
    for (size_t i = 0; i + 1 < size; i += 2)
        act(&net, data[i] % ACTIONS, data[i] / ACTIONS % NODES, data[i + 1]);
    for (size_t node = 0; node < NODES; node++)
        dpa_envelope_destroy(net.nodes[node]);
    return 0;
}
