// SPDX-License-Identifier: GPL-3.0-or-later
// Feeders and stations, over a network that loses and cuts.
#include "arrays.h"
#include "check.h"

#define NODES 3
#define RATE_HZ 5e5
#define ROUND_S 1e-4
#define LONGEST 10000

static test_array test;

typedef struct {
    dpa_simulation *simulation;
    dpa_feeder *feeders[2];
    dpa_random random;
    double loss;
    bool is_cut[NODES], offers, is_stream;
    size_t next_count;
    double offered;
} bench;

static bench new_bench(size_t first_feeder, size_t second_feeder)
{
    static const dpa_programme silence;
    default_array(&test, NODES, NODES - 1, 1);
    spread_pilots(&test, RATE_HZ);
    for (size_t node = 0; node < NODES; node++)
        test.pilot_hz[node] = 100e3 + 40e3 * (double)node;
    test.array.slot_period_s = 1.6e-3;
    test.array.slot_length_s = 0.3e-3;
    test.array.programme = &silence;
    test.config.closed_loop = true;
    bench own = {start_array(&test), .random = dpa_random_seeded(3, 0), .offers = true,
                 .next_count = 300};
    for (size_t each = 0; each < (first_feeder == second_feeder ? 1U : 2U); each++) {
        dpa_feeder_config config = dpa_feeder_defaults(&test.array);
        config.sender = each ? second_feeder : first_feeder;
        config.id = 1 + each;
        own.feeders[each] = dpa_feeder_create(&test.array, &config, NULL);
    }
    return own;
}

static void close_bench(bench *own)
{
    dpa_simulation_destroy(own->simulation);
    dpa_feeder_destroy(own->feeders[0]);
    dpa_feeder_destroy(own->feeders[1]);
}

static double now_s(const bench *own)
{
    return (double)dpa_simulation_rounds(own->simulation) * ROUND_S;
}

static dpa_packet hump(size_t count)
{
    static dpa_iq samples[10 * LONGEST];
    for (size_t n = 0; n < count; n++) {
        const float way = (float)n / (float)count;
        samples[n] = (dpa_iq){3.0F * way * (1.0F - way), 0.1F};
    }
    return (dpa_packet){samples, count, .at = DPA_NOW};
}

static void exchange(bench *own, dpa_feeder *feeder)
{
    uint8_t piece[DPA_FEED_MAX_BYTES], receipt[DPA_FEED_MAX_BYTES];
    dpa_feed_route route;
    for (size_t size; (size = dpa_feeder_next(feeder, now_s(own), piece)) > 0;) {
        assert_true(dpa_feed_route_of(piece, size, &route) && route.is_piece);
        if (own->is_cut[route.to] || dpa_random_uniform(&own->random) < own->loss)
            continue;
        size = dpa_station_feed(dpa_simulation_station(own->simulation, route.to), piece, size,
                                receipt);
        if (dpa_random_uniform(&own->random) >= own->loss)
            dpa_feeder_hear(feeder, receipt, size, now_s(own));
    }
}

static void run(bench *own, double seconds)
{
    for (const double end_s = now_s(own) + seconds; now_s(own) < end_s;) {
        for (dpa_feeder **feeder = own->feeders; feeder < own->feeders + 2; feeder++) {
            dpa_packet packet = hump(own->next_count);
            packet.is_stream = own->is_stream;
            if (*feeder && own->offers &&
                dpa_feeder_offer(*feeder, &packet, now_s(own), NULL) == DPA_OFFER_TAKEN) {
                own->offered += (double)packet.count;
                own->next_count = 250 + dpa_random_bits(&own->random) % (LONGEST - 250);
            }
            if (*feeder)
                exchange(own, *feeder);
        }
        dpa_simulation_run(own->simulation, 10, NULL, NULL);
    }
}

static void drain(bench *own)
{
    own->offers = false;
    run(own, 0.3);
}

static dpa_payload_status counts(const bench *own, size_t node)
{
    return dpa_station_payload_status(dpa_simulation_station(own->simulation, node));
}

static void every_packet_goes_out_whole_though_datagrams_are_lost(void **state)
{
    (void)state;
    bench own = new_bench(NODES, NODES);
    own.loss = 0.005;
    run(&own, 1.5);
    drain(&own);
    const dpa_feeder_status fed = dpa_feeder_report(own.feeders[0], now_s(&own));
    assert_true(fed.packets > 100 && fed.resendings > 5);
    for (size_t node = 0; node < NODES; node++) {
        assert_int_equal(counts(&own, node).packets, fed.packets);
        assert_int_equal(counts(&own, node).missed_packets, 0);
        assert_near((double)counts(&own, node).sent, own.offered, 10.0);
    }
    const dpa_score score = dpa_probe_score(dpa_simulation_probe(own.simulation));
    assert_true(score.muted_fraction == 0.0 && score.phase_error_deg < 1.5);
    close_bench(&own);
}

static void a_node_that_is_cut_off_counts_what_it_missed_and_holds_up_no_other(void **state)
{
    (void)state;
    bench own = new_bench(NODES, NODES);
    run(&own, 0.4);
    own.is_cut[1] = true;
    run(&own, 0.7);
    own.is_cut[1] = false;
    run(&own, 0.3);
    drain(&own);
    const uint64_t packets = dpa_feeder_report(own.feeders[0], now_s(&own)).packets;
    const dpa_payload_status cut = counts(&own, 1);
    assert_int_equal(counts(&own, 0).packets, packets);
    assert_between((double)cut.missed_packets, 30.0, 70.0);
    assert_int_equal(cut.packets + cut.missed_packets, packets);
    assert_near((double)(cut.sent + cut.late + cut.dropped), own.offered, 10.0);
    close_bench(&own);
}

static void of_two_feeders_all_follow_the_first_and_then_the_one_that_is_left(void **state)
{
    (void)state;
    bench own = new_bench(2, 1);
    run(&own, 0.5);
    const dpa_feeder_status second = dpa_feeder_report(own.feeders[0], now_s(&own));
    assert_true(second.followed == 1 && second.packets > 10);
    assert_int_equal(second.discarded, second.packets);
    const uint64_t from_first = dpa_feeder_report(own.feeders[1], now_s(&own)).packets;
    exchange(&own, own.feeders[1]);
    dpa_feeder_destroy(own.feeders[1]);
    own.feeders[1] = NULL;
    run(&own, 1.3);
    drain(&own);
    const dpa_feeder_status left = dpa_feeder_report(own.feeders[0], now_s(&own));
    assert_true(left.followed == 2 && left.packets > left.discarded + 10);
    for (size_t node = 0; node < NODES; node++)
        assert_int_equal(counts(&own, node).packets, from_first + left.packets - left.discarded);
    close_bench(&own);
}

static void a_plain_stream_goes_on_without_a_gap_until_it_comes_too_slowly(void **state)
{
    (void)state;
    bench own = new_bench(NODES, NODES);
    own.is_stream = true;
    run(&own, 0.6);
    const dpa_feeder_status steady = dpa_feeder_report(own.feeders[0], now_s(&own));
    const uint64_t before = counts(&own, 0).sent;
    run(&own, 0.1);
    assert_near((double)(counts(&own, 0).sent - before), 0.1 * RATE_HZ, 0.001 * RATE_HZ);
    drain(&own);
    own.offers = true;
    run(&own, 0.05);
    drain(&own);
    assert_int_equal(steady.underruns, 0);
    assert_int_equal(dpa_feeder_report(own.feeders[0], now_s(&own)).underruns, 1);
    assert_near((double)counts(&own, 0).sent, own.offered, 10.0);
    assert_int_equal(counts(&own, 0).packets, 0);
    close_bench(&own);
}

static void expect_refusal(bench *own, dpa_packet packet, const char *words)
{
    dpa_error error;
    assert_int_equal(dpa_feeder_offer(own->feeders[0], &packet, now_s(own), &error),
                     DPA_OFFER_REFUSED);
    assert_non_null(strstr(error.text, words));
}

static void a_packet_goes_at_its_time_or_is_refused_with_the_cause(void **state)
{
    (void)state;
    bench own = new_bench(NODES, NODES);
    dpa_packet packet = hump(1000);
    assert_int_equal(dpa_feeder_offer(own.feeders[0], &packet, 0.0, NULL), DPA_OFFER_WAIT);
    drain(&own);
    expect_refusal(&own, hump(50001), "the longest that this array can send is 100 ms");
    packet = hump(1000);
    packet.at = (int64_t)(0.29 * RATE_HZ);
    expect_refusal(&own, packet, "too soon");
    packet.at = INT64_MAX;
    expect_refusal(&own, packet, "ahead of array time");
    packet.at = (int64_t)(0.45 * RATE_HZ);
    assert_int_equal(dpa_feeder_offer(own.feeders[0], &packet, now_s(&own), NULL), DPA_OFFER_TAKEN);
    expect_refusal(&own, packet, "overlap");
    // A node writes its samples a lead ahead.
    run(&own, 0.447 - now_s(&own));
    assert_int_equal(counts(&own, 0).sent, 0);
    run(&own, 0.005);
    assert_int_equal(counts(&own, 0).sent, 1000);
    close_bench(&own);
}

static void damaged_pieces_do_no_harm(void **state)
{
    (void)state;
    bench own = new_bench(NODES, NODES);
    run(&own, 0.2);
    for (int round = 0; round < 300; round++) {
        uint8_t piece[DPA_FEED_MAX_BYTES], receipt[DPA_FEED_MAX_BYTES];
        const dpa_packet packet = hump(700);
        dpa_feeder_offer(own.feeders[0], &packet, now_s(&own), NULL);
        for (size_t size; (size = dpa_feeder_next(own.feeders[0], now_s(&own), piece)) > 0;) {
            dpa_station *station = dpa_simulation_station(own.simulation, piece[5]);
            const uint64_t bits = dpa_random_bits(&own.random);
            piece[bits % 56] ^= bits >> 8 & 3 ? 0 : (uint8_t)(bits >> 16);
            size = dpa_station_feed(station, piece, size, receipt);
            receipt[(bits >> 24) % 44] ^= bits >> 32 & 3 ? 0 : (uint8_t)(bits >> 40);
            dpa_feeder_hear(own.feeders[0], receipt, size, now_s(&own));
        }
        dpa_simulation_run(own.simulation, 10, NULL, NULL);
    }
    for (size_t node = 0; node < NODES; node++)
        assert_int_equal(dpa_simulation_correction(own.simulation, node)->state, DPA_LOCKED);
    close_bench(&own);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_packet_goes_out_whole_though_datagrams_are_lost),
        cmocka_unit_test(a_node_that_is_cut_off_counts_what_it_missed_and_holds_up_no_other),
        cmocka_unit_test(of_two_feeders_all_follow_the_first_and_then_the_one_that_is_left),
        cmocka_unit_test(a_plain_stream_goes_on_without_a_gap_until_it_comes_too_slowly),
        cmocka_unit_test(a_packet_goes_at_its_time_or_is_refused_with_the_cause),
        cmocka_unit_test(damaged_pieces_do_no_harm),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
