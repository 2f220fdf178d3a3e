// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/envelope.h>

#include <string.h>

typedef struct {
    size_t size;
    uint8_t bytes[DPA_ENVELOPE_MAX_BYTES + 1];
} datagram;

static double now_s;

static dpa_envelope_config config_for(size_t node)
{
    static uint8_t runs;
    const dpa_envelope_config config = {
        .node_count = 3, .node = node, .fingerprint = 7, .key = {1, 2, 3}, .seed = {++runs}};
    return config;
}

static dpa_envelope *start(dpa_envelope_config config)
{
    dpa_envelope *envelope = dpa_envelope_create(&config, NULL);
    assert_non_null(envelope);
    return envelope;
}

static datagram seal(dpa_envelope *from)
{
    datagram sealed = {0};
    sealed.size = dpa_envelope_seal(from, DPA_KIND_STATE, (const uint8_t *)"body", 4, sealed.bytes);
    return sealed;
}

static dpa_opened deliver(dpa_envelope *to, const datagram *sealed)
{
    return dpa_envelope_open(to, sealed->bytes, sealed->size, now_s);
}

static dpa_verdict verdict(dpa_envelope *to, datagram sealed)
{
    return deliver(to, &sealed).verdict;
}

// Sends one datagram, then passes replies to and fro. Returns how many there were.
static size_t introduce(dpa_envelope *from, dpa_envelope *to, datagram *replies)
{
    now_s += 1.0;
    datagram next = seal(from);
    for (size_t count = 0;; count++) {
        const dpa_opened opened = deliver(count % 2 ? from : to, &next);
        if (!opened.reply_size)
            return count;
        assert_true(count < 3);
        memcpy(next.bytes, opened.reply, next.size = opened.reply_size);
        if (replies)
            replies[count] = next;
    }
}

typedef struct {
    dpa_envelope *a, *b;
    datagram handshake[3];
} pair;

static int connect_pair(void **state)
{
    static pair nodes;
    nodes.a = start(config_for(0));
    nodes.b = start(config_for(1));
    assert_int_equal(introduce(nodes.a, nodes.b, nodes.handshake), 3);
    *state = &nodes;
    return 0;
}

static int destroy_pair(void **state)
{
    pair *nodes = *state;
    dpa_envelope_destroy(nodes->a);
    dpa_envelope_destroy(nodes->b);
    return 0;
}

static void one_handshake_opens_both_ways(void **state)
{
    pair *nodes = *state;
    const datagram sealed = seal(nodes->b);
    const dpa_opened opened = deliver(nodes->a, &sealed);
    assert_int_equal(opened.verdict, DPA_DATAGRAM_ACCEPTED);
    assert_int_equal(opened.sender, 1);
    assert_int_equal(opened.kind, DPA_KIND_STATE);
    assert_int_equal(opened.body_size, 4);
    assert_memory_equal(opened.body, "body", 4);
    assert_int_equal(opened.reply_size, 0);
    assert_int_equal(verdict(nodes->b, seal(nodes->a)), DPA_DATAGRAM_ACCEPTED);
}

static void every_flipped_bit_and_every_cut_is_refused(void **state)
{
    pair *nodes = *state;
    const datagram sound = seal(nodes->a);
    for (size_t i = 0; i < 9 * sound.size; i++) {
        datagram damaged = sound;
        if (i < 8 * sound.size)
            damaged.bytes[i / 8] ^= 1U << i % 8;
        else
            damaged.size = i - 8 * sound.size;
        const dpa_opened opened = deliver(nodes->b, &damaged);
        assert_in_range(opened.verdict, DPA_DATAGRAM_MALFORMED, DPA_DATAGRAM_FORGED);
        assert_null(opened.body);
        assert_int_equal(opened.reply_size, 0);
    }
    assert_int_equal(verdict(nodes->b, sound), DPA_DATAGRAM_ACCEPTED);
}

static void reordered_datagrams_are_accepted_once(void **state)
{
    pair *nodes = *state;
    static datagram sent[100];
    for (size_t i = 0; i < 100; i++)
        sent[i] = seal(nodes->a);
    for (size_t age = 0; age < 100; age++)
        assert_int_equal(verdict(nodes->b, sent[99 - age]),
                         age < 64 ? DPA_DATAGRAM_ACCEPTED : DPA_DATAGRAM_REPLAYED);
    for (size_t i = 0; i < 100; i++)
        assert_int_equal(verdict(nodes->b, sent[i]), DPA_DATAGRAM_REPLAYED);
}

static void replay_fails_after_the_receiver_restarts(void **state)
{
    pair *nodes = *state;
    const datagram old = seal(nodes->a);
    assert_int_equal(verdict(nodes->b, old), DPA_DATAGRAM_ACCEPTED);
    dpa_envelope_destroy(nodes->b);
    nodes->b = start(config_for(1));
    assert_int_equal(verdict(nodes->b, nodes->handshake[1]), DPA_DATAGRAM_UNPROVEN);
    assert_int_equal(verdict(nodes->b, old), DPA_DATAGRAM_UNPROVEN);
    introduce(nodes->a, nodes->b, NULL);
    assert_int_equal(verdict(nodes->b, old), DPA_DATAGRAM_REPLAYED);
    assert_int_equal(verdict(nodes->b, seal(nodes->a)), DPA_DATAGRAM_ACCEPTED);
}

static void replay_fails_after_the_sender_restarts(void **state)
{
    pair *nodes = *state;
    const datagram old = seal(nodes->a);
    dpa_envelope_destroy(nodes->a);
    nodes->a = start(config_for(0));
    introduce(nodes->a, nodes->b, NULL);
    assert_int_equal(verdict(nodes->b, nodes->handshake[1]), DPA_DATAGRAM_UNPROVEN);
    assert_int_equal(verdict(nodes->b, old), DPA_DATAGRAM_UNPROVEN);
    assert_int_equal(verdict(nodes->b, seal(nodes->a)), DPA_DATAGRAM_ACCEPTED);
    assert_int_equal(verdict(nodes->a, old), DPA_DATAGRAM_SAME_NODE);
}

static void a_flood_of_old_datagrams_draws_few_replies(void **state)
{
    pair *nodes = *state;
    const datagram old[] = {seal(nodes->a), nodes->handshake[1]};
    dpa_envelope *restarted = start(config_for(1));
    size_t replies[2] = {0};
    for (size_t i = 0; i < 20000; i++) {
        now_s += 5e-5;
        replies[i % 2] += deliver(restarted, &old[i % 2]).reply_size > 0;
    }
    assert_in_range(replies[0], 45, 50);
    assert_in_range(replies[1], 450, 500);
    dpa_envelope_destroy(restarted);
}

static void each_mismatch_has_its_verdict(void **state)
{
    pair *nodes = *state;
    dpa_envelope_config other_key = config_for(2), other_array = config_for(2);
    other_key.key[31] = 1;
    other_array.fingerprint++;
    dpa_envelope *strangers[] = {start(other_key), start(other_array), start(config_for(2))};
    assert_int_equal(verdict(nodes->a, seal(strangers[0])), DPA_DATAGRAM_FORGED);
    assert_int_equal(verdict(nodes->a, seal(strangers[1])), DPA_DATAGRAM_OTHER_ARRAY);
    assert_int_equal(verdict(nodes->a, seal(nodes->a)), DPA_DATAGRAM_OWN);
    // On multicast, a handshake also reaches nodes that it is not for.
    assert_int_equal(deliver(strangers[2], &nodes->handshake[0]).reply_size, 0);
    datagram later = seal(nodes->b);
    later.bytes[4]++;
    assert_int_equal(verdict(nodes->a, later), DPA_DATAGRAM_OTHER_VERSION);
    for (size_t i = 0; i < 3; i++)
        dpa_envelope_destroy(strangers[i]);
}

static void sizes_and_settings_are_checked(void **state)
{
    pair *nodes = *state;
    static const uint8_t body[DPA_ENVELOPE_MAX_BYTES];
    const size_t most = DPA_ENVELOPE_MAX_BYTES - DPA_ENVELOPE_OVERHEAD_BYTES;
    datagram sealed;
    assert_int_equal(dpa_envelope_seal(nodes->a, 9, body, most + 1, sealed.bytes), 0);
    sealed.size = dpa_envelope_seal(nodes->a, 9, body, most, sealed.bytes);
    assert_int_equal(deliver(nodes->b, &sealed).kind, 9);
    sealed.size = dpa_envelope_seal(nodes->a, DPA_KIND_HANDSHAKE, body, 3, sealed.bytes);
    assert_int_equal(verdict(nodes->b, sealed), DPA_DATAGRAM_MALFORMED);

    dpa_envelope_config config = config_for(3);
    assert_null(dpa_envelope_create(&config, NULL));
    config = (dpa_envelope_config){.node_count = 2};
    assert_null(dpa_envelope_create(&config, NULL));
}

static void the_fingerprint_follows_the_array(void **state)
{
    (void)state;
    double pilots_hz[] = {-3e5, 4e5};
    uint8_t hears[] = {0, 1, 1, 0};
    const char *names[] = {"a", "b"};
    dpa_array array = {.interval_s = 1e-4, .node_count = 2, .pilot_hz = pilots_hz, .hears = hears};
    uint64_t last = dpa_array_fingerprint(&array, names);
    array.interval_s = nextafter(1e-4, 1.0);
    assert_true(dpa_array_fingerprint(&array, names) == last);

    double *reals[] = {&array.carrier_hz, &array.sample_rate_hz, &array.interval_s,
                       &array.lead_s,     &array.tolerance,      &pilots_hz[1]};
    for (size_t i = 0; i < 8; i++) {
        if (i < 6)
            *reals[i] += 1e-3;
        else if (i == 6)
            hears[1] = 0;
        else
            names[1] = "c";
        const uint64_t changed = dpa_array_fingerprint(&array, names);
        assert_true(changed != last);
        last = changed;
    }
    // Positions matter to the nodes only for time transfer.
    array.position_m = (const double[]){0.0, 0.0, 0.0, 30.0, 0.0, 0.0};
    assert_true(dpa_array_fingerprint(&array, names) == last);
    array.time_transfer = true;
    last = dpa_array_fingerprint(&array, names);
    array.position_m = NULL;
    assert_true(dpa_array_fingerprint(&array, names) != last);
}

#define pair_test(test) cmocka_unit_test_setup_teardown(test, connect_pair, destroy_pair)

int main(void)
{
    const struct CMUnitTest tests[] = {
        pair_test(one_handshake_opens_both_ways),
        pair_test(every_flipped_bit_and_every_cut_is_refused),
        pair_test(reordered_datagrams_are_accepted_once),
        pair_test(replay_fails_after_the_receiver_restarts),
        pair_test(replay_fails_after_the_sender_restarts),
        pair_test(a_flood_of_old_datagrams_draws_few_replies),
        pair_test(each_mismatch_has_its_verdict),
        pair_test(sizes_and_settings_are_checked),
        cmocka_unit_test(the_fingerprint_follows_the_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
