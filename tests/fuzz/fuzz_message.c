// SPDX-License-Identifier: GPL-3.0-or-later
// Any bytes decode safely, and no state that decodes makes a node's output other than finite.
#include "fuzz.h"

#include <dpasync/consensus.h>

#include <string.h>

enum { HEADER_BYTES = 116, REPORT_BYTES = 36 };
enum { WINDOW = 200, LOCKED_BY_ROUND = 700, SPOILT_ROUNDS = 3, ROUNDS_AFTER = 20 };

static bool decode(const uint8_t *bytes, size_t size, dpa_message *message)
{
    dpa_error error;
    if (!dpa_message_decode(bytes, size, message, &error))
        return false;
    // Sections and flags that are unknown are dropped. All else comes back as it was.
    uint8_t again[DPA_MESSAGE_MAX_BYTES], twice[DPA_MESSAGE_MAX_BYTES];
    const size_t kept = dpa_message_encode(message, again);
    const size_t fixed = HEADER_BYTES + REPORT_BYTES * (size_t)message->link_count;
    require(kept == size || bytes[0] > 1);
    require(memcmp(again, bytes, fixed) == 0);
    dpa_message second;
    require(dpa_message_decode(again, kept, &second, &error));
    require(dpa_message_encode(&second, twice) == kept && memcmp(twice, again, kept) == 0);
    return true;
}

// Flips a real message's bits: random bytes would seldom get past the node's first check.
static bool spoil(dpa_message *message, const uint8_t *flips, size_t count)
{
    uint8_t bytes[DPA_MESSAGE_MAX_BYTES];
    const size_t size = dpa_message_encode(message, bytes);
    for (size_t i = 0; i + 1 < count; i += 2)
        bytes[flips[i] % size] ^= flips[i + 1];
    return decode(bytes, size, message);
}

static dpa_state step(dpa_consensus *node, int round)
{
    const dpa_link perfect = {.sample = (int64_t)(round + 1) * WINDOW,
                              .offset_variance = 1e-26,
                              .rate_variance = 1e-20,
                              .r_s2 = 1e-25,
                              .q1_s = 1e-21,
                              .q2_per_s = 1e-17,
                              .snr = 1000.0,
                              .settled = true,
                              .level = 0.1,
                              .measured_variance = 1e-25};
    const dpa_link links[] = {perfect, perfect};
    const dpa_correction *correction = dpa_consensus_step(node, links);
    require(isfinite(correction->phase_rad) && isfinite(correction->freq_hz));
    require(isfinite(correction->array_offset_s) && isfinite(correction->rate));
    return correction->state;
}

// Two perfect nodes, until some rounds after the one in which node 1's messages start to be spoilt.
static void run_pair(int first_spoilt, const uint8_t *flips, size_t count)
{
    static const double pilots_hz[] = {-452e3, 604e3};
    static const uint8_t hears[] = {0, 1, 1, 0};
    dpa_array array = dpa_array_defaults();
    array.carrier_hz = 1e9;
    array.sample_rate_hz = WINDOW / array.interval_s;
    array.node_count = 2;
    array.pilot_hz = pilots_hz;
    array.hears = hears;
    dpa_consensus *nodes[] = {dpa_consensus_create(&array, 0, 1, NULL),
                              dpa_consensus_create(&array, 1, 1, NULL)};
    require(nodes[0] && nodes[1]);
    for (int round = 0; round < first_spoilt + ROUNDS_AFTER; round++) {
        const dpa_state state = step(nodes[0], round);
        require(state == DPA_LOCKED || round != LOCKED_BY_ROUND || round > first_spoilt);
        step(nodes[1], round);
        dpa_message message = *dpa_consensus_message(nodes[1]);
        dpa_consensus_receive(nodes[1], dpa_consensus_message(nodes[0]));
        const bool spoilt = round >= first_spoilt && round < first_spoilt + SPOILT_ROUNDS;
        if (!spoilt || spoil(&message, flips, count))
            dpa_consensus_receive(nodes[0], &message);
    }
    dpa_consensus_destroy(nodes[0]);
    dpa_consensus_destroy(nodes[1]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    dpa_message message;
    decode(data, size, &message);
    if (size > 0)
        run_pair(data[0] * 3, data + 1, size - 1);
    return 0;
}
