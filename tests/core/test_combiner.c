// SPDX-License-Identifier: GPL-3.0-or-later
// The combiner, on blocks that are made here. Its sum is judged against what was sent, with one
// gain and one phase for the whole stretch.
#include "arrays.h"
#include "check.h"

#include <dpasync/frame.h>
#include <dpasync/receive/combiner.h>

#include <complex.h>

#define MOST_NODES 8
#define BLOCK DPA_BLOCK_SAMPLES
#define BLOCKS 400
#define PATIENCE 20
#define PREAMBLE 256
#define IDEAL_DB 9.0309
#define FIRST_NUMBER INT64_C(7000000000000)

static struct {
    test_array test;
    size_t nodes;
    dpa_random random;
    dpa_combiner *combiner;
    dpa_iq wanted[BLOCKS * BLOCK], other[BLOCKS * BLOCK], sum[BLOCKS * BLOCK], preamble[PREAMBLE];
    double complex wanted_path[MOST_NODES], other_path[MOST_NODES];
    double noise[MOST_NODES], reported[MOST_NODES];
    int64_t reached; // the blocks that have come out
} the;

static double complex value_of(dpa_iq sample)
{
    return CMPLX(sample.re, sample.im);
}

static dpa_iq sample_of(double complex value)
{
    return (dpa_iq){(float)creal(value), (float)cimag(value)};
}

static double power(double complex value)
{
    return creal(value * conj(value));
}

static void draw_paths(double complex *paths, double snr_db)
{
    for (size_t node = 0; node < the.nodes; node++)
        paths[node] =
            pow(10.0, snr_db / 20.0) * cexp(I * DPA_TWO_PI * dpa_random_uniform(&the.random));
}

// The band is so wide that no sample is left out.
static void prepare(size_t nodes, double snr_db, uint64_t seed)
{
    dpa_combiner_destroy(the.combiner);
    memset(&the, 0, sizeof the);
    default_array(&the.test, the.nodes = nodes, nodes - 1, seed);
    the.test.array.sample_rate_hz = 1e6;
    the.test.array.payload_bandwidth_hz = 860e3;
    the.random = dpa_random_seeded(seed, 0);
    for (size_t node = 0; node < nodes; node++) {
        the.test.pilot_hz[node] = 480e3 + 1e3 * (double)node;
        the.noise[node] = the.reported[node] = 1.0;
    }
    dpa_random_add_noise(&the.random, 1.0, the.wanted, BLOCKS * BLOCK);
    dpa_random_add_noise(&the.random, 1.0, the.other, BLOCKS * BLOCK);
    dpa_random_add_noise(&the.random, 1.0, the.preamble, PREAMBLE);
    draw_paths(the.wanted_path, snr_db);
}

static void start(bool has_preamble)
{
    dpa_combiner_config config = dpa_combiner_defaults(&the.test.array);
    config.patience_s = (PATIENCE - 0.5) * BLOCK / 1e6;
    config.backlog_s = 0.02;
    config.preamble = has_preamble ? the.preamble : NULL;
    config.preamble_length = PREAMBLE;
    the.combiner = dpa_combiner_create(&the.test.array, &config, NULL);
    assert_non_null(the.combiner);
}

static dpa_block block_of(size_t node, int64_t index)
{
    dpa_block block = {.sender = node,
                       .decimation = 1,
                       .number = FIRST_NUMBER + index,
                       .noise_power = the.reported[node]};
    for (int64_t n = 0; n < BLOCK; n++) {
        block.is_valid[n] = true;
        block.samples[n] =
            sample_of(the.wanted_path[node] * value_of(the.wanted[index * BLOCK + n]) +
                      the.other_path[node] * value_of(the.other[index * BLOCK + n]));
    }
    dpa_random_add_noise(&the.random, the.noise[node], block.samples, BLOCK);
    return block;
}

static void put(dpa_block block)
{
    uint8_t bytes[DPA_BLOCK_MAX_BYTES];
    assert_true(dpa_combiner_take(the.combiner, bytes, dpa_block_encode(&block, bytes), NULL));
}

static void read_all(void)
{
    for (const dpa_combined *next; (next = dpa_combiner_next(the.combiner));) {
        const int64_t index = next->first / BLOCK - FIRST_NUMBER;
        assert_between((double)index, -1.0, BLOCKS - 1);
        if (index >= 0)
            memcpy(the.sum + index * BLOCK, next->samples, sizeof(dpa_iq[BLOCK]));
        the.reached = index + 1;
    }
}

// Nodes from `first_node` on send.
static void run(int64_t from, int64_t to, size_t first_node)
{
    for (int64_t index = from; index < to; index++) {
        for (size_t node = first_node; node < the.nodes; node++)
            put(block_of(node, index));
        read_all();
    }
}

static double complex gain_over(int64_t from, int64_t to)
{
    double complex sum = 0.0;
    double energy = 0.0;
    for (int64_t n = from * BLOCK; n < to * BLOCK; n++) {
        sum += value_of(the.sum[n]) * conj(value_of(the.wanted[n]));
        energy += power(value_of(the.wanted[n]));
    }
    return sum / energy;
}

// Silence between packets is left out.
static double snr_db(int64_t from, int64_t to)
{
    const double complex gain = gain_over(from, to);
    double signal = 0.0, error = 0.0;
    for (int64_t n = from * BLOCK; n < to * BLOCK; n++) {
        const double complex expected = gain * value_of(the.wanted[n]);
        signal += power(expected);
        error += expected != 0.0 ? power(value_of(the.sum[n]) - expected) : 0.0;
    }
    return 10.0 * log10(signal / error);
}

static void make_packets(int64_t length, int64_t period, bool has_preamble, double turns)
{
    for (int64_t n = 0; n < BLOCKS * BLOCK; n++) {
        const int64_t place = n % period - (period - length);
        const dpa_iq sent =
            has_preamble && place >= 0 && place < PREAMBLE ? the.preamble[place] : the.wanted[n];
        the.wanted[n] =
            sample_of(place < 0 ? 0.0 : value_of(sent) * cexp(I * DPA_TWO_PI * turns * (double)n));
    }
}

static void gains_nearly_the_ideal_at_any_level(void **state)
{
    (void)state;
    static const double levels_db[] = {-10.0, 0.0, 20.0, 40.0};
    for (size_t i = 0; i < 4; i++) {
        prepare(8, levels_db[i], 1 + i);
        start(false);
        run(0, BLOCKS, 0);
        assert_near(snr_db(40, BLOCKS - 2) - levels_db[i], IDEAL_DB, 0.12);
        assert_near(20.0 * log10(cabs(gain_over(40, BLOCKS - 2))), levels_db[i], 0.15);
        assert_near(dpa_combiner_report(the.combiner).snr_db - levels_db[i], IDEAL_DB, 0.6);
    }
}

static void weighs_unlike_nodes_by_their_noise(void **state)
{
    (void)state;
    for (size_t nodes = 2; nodes <= 5; nodes++) {
        prepare(nodes, 3.0, nodes);
        the.wanted_path[0] *= 0.4;
        the.noise[1] = the.reported[1] = 9.0;
        double ideal = 0.0;
        for (size_t node = 0; node < nodes; node++)
            ideal += power(the.wanted_path[node]) / the.noise[node];
        start(false);
        run(0, BLOCKS, 0);
        assert_near(snr_db(80, BLOCKS - 2), 10.0 * log10(ideal), 0.15);
    }
}

static void a_jammed_node_weighs_nothing_whatever_it_reports(void **state)
{
    (void)state;
    for (int has_preamble = 0; has_preamble < 2; has_preamble++) {
        prepare(8, 0.0, 1);
        make_packets(2000, 2000, has_preamble, 0.0);
        start(has_preamble);
        run(0, 100, 0);
        the.noise[3] = 1e6;
        run(100, 300, 0);
        assert_at_most(fabs(dpa_combiner_stream(the.combiner, 3).share), 0.01);
        the.noise[3] = 1.0;
        run(300, BLOCKS, 0);
        assert_near(snr_db(40, 310), 10.0 * log10(7.0), 0.25);
        assert_near(snr_db(310, BLOCKS - 4), IDEAL_DB, 0.15);
    }
}

static void has_its_weights_when_a_lone_packet_starts(void **state)
{
    (void)state;
    prepare(8, 3.0, 1);
    make_packets(20 * BLOCK - 50, 300 * BLOCK, false, 0.0);
    start(false);
    run(0, 310, 0);
    assert_between(snr_db(280, 282), 3.0 + IDEAL_DB - 1.0, INFINITY);
    assert_between(snr_db(280, 300), 3.0 + IDEAL_DB - 0.3, INFINITY);
}

static void goes_on_at_the_same_level_and_phase_when_nodes_die(void **state)
{
    (void)state;
    prepare(8, 10.0, 1);
    make_packets(700, 1500, false, 0.0);
    start(false);
    run(0, 100, 0);
    run(100, 100 + PATIENCE + 2, 3);
    assert_between((double)the.reached, 100 + PATIENCE, INFINITY);
    run(100 + PATIENCE + 2, 300, 3);
    assert_int_equal(the.reached, 299);
    assert_at_most(cabs(gain_over(100, 298) / gain_over(20, 100) - 1.0), 0.03);
    assert_near(snr_db(100, 298), 10.0 + 10.0 * log10(5.0), 0.2);
    assert_int_equal(dpa_combiner_stream(the.combiner, 0).used, 100);
    assert_int_equal(dpa_combiner_stream(the.combiner, 0).missing, 200);
    assert_int_equal(dpa_combiner_stream(the.combiner, 3).missing, 0);
    // They come back with other phases, as after a restart.
    for (size_t node = 0; node < 3; node++)
        the.wanted_path[node] *= cexp(I * (1.0 + (double)node));
    run(300, BLOCKS, 0);
    assert_near(snr_db(330, BLOCKS - 2), 10.0 + IDEAL_DB, 0.25);
}

static void lost_blocks_cost_only_their_share(void **state)
{
    (void)state;
    prepare(8, 30.0, 1);
    make_packets(700, 1500, false, 0.0);
    start(false);
    uint64_t lost = 0, missing = 0;
    for (int64_t index = 0; index < BLOCKS; index++) {
        for (size_t node = 0; node < 8; node++)
            if (index > 0 && index < 370 && dpa_random_uniform(&the.random) < 0.1)
                lost++;
            else
                put(block_of(node, index));
        read_all();
    }
    for (size_t node = 0; node < 8; node++)
        missing += dpa_combiner_stream(the.combiner, node).missing;
    assert_int_equal(missing, lost);
    assert_near(snr_db(20, 370), 30.0 + 10.0 * log10(7.1), 0.3);
}

static void names_late_early_repeated_and_deaf_blocks(void **state)
{
    (void)state;
    prepare(8, 10.0, 1);
    start(false);
    for (int64_t index = 0; index < 200; index++) {
        for (size_t node = 4; node < 8; node++)
            put(block_of(node, index));
        put(block_of(7, index));
        put((dpa_block){.sender = 3, 1, FIRST_NUMBER + index, .is_deaf = true});
        dpa_block ahead = block_of(2, index);
        ahead.number += 1000000;
        put(ahead);
        if (index >= 2 * PATIENCE)
            put(block_of(1, index - 2 * PATIENCE));
        if (index >= PATIENCE / 2)
            put(block_of(0, index - PATIENCE / 2));
        read_all();
        assert_between((double)the.reached, (double)(index - PATIENCE - 1), INFINITY);
    }
    const uint64_t closed = 200 - PATIENCE;
    assert_int_equal(dpa_combiner_stream(the.combiner, 7).repeated, 200);
    assert_int_equal(dpa_combiner_stream(the.combiner, 3).deaf, closed);
    assert_int_equal(dpa_combiner_stream(the.combiner, 2).early, 200);
    assert_int_equal(dpa_combiner_stream(the.combiner, 1).late, 200 - 2 * PATIENCE);
    assert_int_equal(dpa_combiner_stream(the.combiner, 0).used, closed);
    assert_near(snr_db(20, 170), 10.0 + 10.0 * log10(5.0), 0.15);
}

static void drops_the_oldest_when_nobody_reads(void **state)
{
    (void)state;
    prepare(3, 10.0, 1);
    start(false);
    for (int64_t index = 0; index < BLOCKS; index++)
        for (size_t node = 0; node < 3; node++)
            put(block_of(node, index));
    const dpa_combiner_status status = dpa_combiner_report(the.combiner);
    assert_true(status.is_crowded);
    assert_between((double)status.overflowed, BLOCKS - 120, BLOCKS - 80);
    dpa_combiner_finish(the.combiner);
    read_all();
    assert_int_equal(the.reached, BLOCKS);
    assert_int_equal(status.overflowed - 1 + dpa_combiner_stream(the.combiner, 0).used, BLOCKS);
    assert_near(snr_db(BLOCKS - 70, BLOCKS), 10.0 + 10.0 * log10(3.0), 0.2);
}

static void follows_an_array_that_restarts_at_an_earlier_time(void **state)
{
    (void)state;
    for (size_t nodes = 2; nodes <= 3; nodes++) {
        prepare(nodes, 10.0, 1);
        start(false);
        run(300, BLOCKS, 0);
        run(0, 100, 0);
        assert_near(snr_db(5, 98), 10.0 + 10.0 * log10((double)nodes), 0.2);
    }
}

static void a_preamble_picks_its_sender_from_under_a_stronger_one(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 3; seed++) {
        prepare(8, 20.0 * ((double)seed - 1.0) - 5.0, seed);
        draw_paths(the.other_path, 20.0 * (double)seed);
        make_packets(1500, 2500, true, 7e3 / 1e6);
        double complex overlap = 0.0;
        for (size_t node = 0; node < 8; node++)
            overlap += the.wanted_path[node] * conj(the.other_path[node]) / cabs(the.other_path[0]);
        const double nulled = 8.0 * power(the.wanted_path[0]) - power(overlap) / 8.0;
        start(true);
        run(0, BLOCKS, 0);
        assert_between((double)dpa_combiner_report(the.combiner).preambles, 40, 42);
        assert_between(snr_db(200, BLOCKS - 4), fmin(10.0 * log10(nulled) - 1.0, 30.0), INFINITY);
    }
}

static void a_preamble_gains_nearly_the_ideal(void **state)
{
    (void)state;
    static const double levels_db[] = {-10.0, 0.0, 30.0};
    for (size_t i = 0; i < 3; i++) {
        prepare(8, levels_db[i], 1 + i);
        make_packets(1500, 2000, true, -4.3e3 / 1e6);
        start(true);
        run(0, BLOCKS, 0);
        assert_near(snr_db(80, BLOCKS - 4) - levels_db[i], IDEAL_DB, 0.2);
    }
}

static void gives_zeros_while_its_preamble_is_not_heard(void **state)
{
    (void)state;
    prepare(8, 30.0, 1);
    draw_paths(the.other_path, 10.0);
    make_packets(1500, 9000, false, 0.0);
    start(true);
    run(0, BLOCKS, 0);
    assert_int_equal(dpa_combiner_report(the.combiner).preambles, 0);
    assert_true(gain_over(0, BLOCKS) == 0.0 && isnan(dpa_combiner_report(the.combiner).snr_db));
}

static void senders_that_take_turns_have_weights_of_their_own(void **state)
{
    (void)state;
    prepare(8, 0.0, 1);
    draw_paths(the.other_path, 20.0);
    the.test.array.duplex = DPA_DUPLEX_HALF;
    the.test.array.uplink_s = 1e-3;
    dpa_frame_complete(&the.test.array);
    const int64_t length = dpa_frame_of(&the.test.array).length;
    const dpa_span turns[] = {{1000, 2100}, {3100, 700}};
    for (int64_t n = 0; n < BLOCKS * BLOCK; n++) {
        const int64_t past = (FIRST_NUMBER * BLOCK + n) % length;
        the.wanted[n] = past >= 1000 && past < 3100 ? the.wanted[n] : (dpa_iq){0};
        the.other[n] = past >= 3100 && past < 3800 ? the.other[n] : (dpa_iq){0};
    }
    dpa_combiner_config config = dpa_combiner_defaults(&the.test.array);
    config.turns = turns;
    config.turn_count = 2;
    the.combiner = dpa_combiner_create(&the.test.array, &config, NULL);
    run(0, BLOCKS, 0);
    assert_near(snr_db(40, BLOCKS - 2), IDEAL_DB, 0.15);
    memcpy(the.wanted, the.other, sizeof the.wanted);
    assert_near(snr_db(40, BLOCKS - 2), 20.0 + IDEAL_DB, 0.2);
}

static void refuses(const dpa_combiner_config *config, const char *cause)
{
    dpa_error error;
    assert_null(dpa_combiner_create(&the.test.array, config, &error));
    assert_non_null(strstr(error.text, cause));
}

static void refuses_what_it_cannot_do(void **state)
{
    (void)state;
    prepare(8, 0.0, 1);
    dpa_combiner_config config = dpa_combiner_defaults(&the.test.array);
    config.preamble = the.preamble;
    config.preamble_length = 15;
    refuses(&config, "needs at least 16");
    config.preamble_length = 16;
    refuses(&config, "too short or too narrow");
    config.preamble = the.sum;
    config.preamble_length = PREAMBLE;
    refuses(&config, "is silent");
    config = dpa_combiner_defaults(&the.test.array);
    config.patience_s = NAN;
    refuses(&config, "patience");
    default_array(&the.test, DPA_COMBINER_MAX_NODES + 1, 2, 1);
    refuses(&config, "at most 64");
}

static void is_malformed(const uint8_t *bytes, size_t size, const char *cause)
{
    dpa_error error;
    const uint64_t before = dpa_combiner_report(the.combiner).malformed;
    assert_false(dpa_combiner_take(the.combiner, bytes, size, &error));
    assert_non_null(strstr(error.text, cause));
    assert_int_equal(dpa_combiner_report(the.combiner).malformed, before + 1);
}

static void blocks_keep_their_samples_and_bad_ones_are_named(void **state)
{
    (void)state;
    prepare(2, 0.0, 1);
    start(false);
    uint8_t bytes[DPA_BLOCK_MAX_BYTES + 1] = {0};
    dpa_block sent = block_of(1, 0), got;
    sent.start = -5;
    memset(sent.is_valid + 3, false, 100);
    const size_t size = dpa_block_encode(&sent, bytes);
    assert_int_equal(size, DPA_BLOCK_HEADER_BYTES + 4 * (BLOCK - 100));
    assert_true(dpa_block_decode(bytes, size, &got, NULL));
    assert_true(got.number == sent.number && got.start == -5 && got.noise_power == 1.0);
    assert_int_equal(dpa_block_sender(bytes, size), 1);
    assert_memory_equal(got.is_valid, sent.is_valid, BLOCK);
    for (size_t n = 0; n < BLOCK; n++)
        assert_at_most(
            cabs(value_of(got.samples[n]) - sent.is_valid[n] * value_of(sent.samples[n])), 1e-4);
    for (size_t cut = 0; cut < size; cut++)
        is_malformed(bytes, cut, "it ");
    is_malformed(bytes, size + 1, "bytes for 156 samples");
    bytes[4]++;
    is_malformed(bytes, size, "version 2");
    sent.noise_power = NAN;
    is_malformed(bytes, dpa_block_encode(&sent, bytes), "noise power");
    is_malformed(bytes, dpa_block_encode(&(dpa_block){.sender = 2, 1}, bytes), "from node 2");
    is_malformed(bytes, dpa_block_encode(&(dpa_block){.decimation = 2}, bytes), "one sample in 2");
    is_malformed(bytes, dpa_block_encode(&(dpa_block){.decimation = 1, INT64_MAX}, bytes),
                 "first sample");
}

static void stays_finite_and_recovers_after_any_header(void **state)
{
    (void)state;
    for (int has_preamble = 0; has_preamble < 2; has_preamble++) {
        prepare(4, 10.0, 1);
        make_packets(1500, 2000, true, 0.0);
        start(has_preamble);
        for (int64_t index = 0; index < 2000; index++) {
            uint8_t bytes[DPA_BLOCK_MAX_BYTES];
            const dpa_block block = block_of((size_t)index % 4, index / 4 % 100);
            const size_t size = dpa_block_encode(&block, bytes);
            bytes[dpa_random_bits(&the.random) % 44] = (uint8_t)dpa_random_bits(&the.random);
            dpa_combiner_take(the.combiner, bytes, size, NULL);
            for (const dpa_combined *next; (next = dpa_combiner_next(the.combiner));)
                for (size_t n = 0; n < next->count; n++)
                    assert_true(isfinite(next->samples[n].re + next->samples[n].im));
        }
        for (int64_t index = 0; index < 20; index++) {
            for (size_t node = 0; node < 4; node++)
                put(block_of(node, 100 + index));
            while (dpa_combiner_next(the.combiner))
                continue;
        }
        run(120, BLOCKS, 0);
        assert_between(snr_db(BLOCKS - 50, BLOCKS - 4), 12.0, INFINITY);
    }
}

static int clean_up(void **state)
{
    (void)state;
    dpa_combiner_destroy(the.combiner);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gains_nearly_the_ideal_at_any_level),
        cmocka_unit_test(weighs_unlike_nodes_by_their_noise),
        cmocka_unit_test(a_jammed_node_weighs_nothing_whatever_it_reports),
        cmocka_unit_test(has_its_weights_when_a_lone_packet_starts),
        cmocka_unit_test(goes_on_at_the_same_level_and_phase_when_nodes_die),
        cmocka_unit_test(lost_blocks_cost_only_their_share),
        cmocka_unit_test(names_late_early_repeated_and_deaf_blocks),
        cmocka_unit_test(drops_the_oldest_when_nobody_reads),
        cmocka_unit_test(follows_an_array_that_restarts_at_an_earlier_time),
        cmocka_unit_test(a_preamble_picks_its_sender_from_under_a_stronger_one),
        cmocka_unit_test(a_preamble_gains_nearly_the_ideal),
        cmocka_unit_test(gives_zeros_while_its_preamble_is_not_heard),
        cmocka_unit_test(senders_that_take_turns_have_weights_of_their_own),
        cmocka_unit_test(refuses_what_it_cannot_do),
        cmocka_unit_test(blocks_keep_their_samples_and_bad_ones_are_named),
        cmocka_unit_test(stays_finite_and_recovers_after_any_header),
    };
    return cmocka_run_group_tests(tests, NULL, clean_up);
}
