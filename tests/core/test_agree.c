// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of lib/core/agree, each alone.
#include "arrays.h"
#include "check.h"

#include "core/agree/clock_model.h"
#include "core/agree/disputes.h"
#include "core/agree/doubt.h"

#define ROUND_S 1e-4
#define DEGREE_S (1.0 / 360e9)
#define LINE_NODES 5

static test_array test;

static graph_shape shape_of(graph_kind kind, size_t count, size_t node, lag_profile *lag)
{
    default_array(&test, count, 1, 1);
    lay_graph(&test, kind, 1);
    graph *links = dpa_graph_create(&test.array, NULL);
    const graph_shape shape = dpa_graph_shape(links);
    *lag = dpa_graph_lag(links, node);
    dpa_graph_destroy(links);
    return shape;
}

static void a_line_follows_its_middle_and_a_full_graph_averages(void **state)
{
    (void)state;
    lag_profile lag;
    graph_shape shape = shape_of(LINE, 9, 0, &lag);
    assert_true(shape.is_thin && shape.centre == 4 && shape.depth == 8 && shape.radius == 4 &&
                lag.hops == 4);
    assert_true(shape_of(RING, 5, 0, &lag).is_thin && !shape_of(RING, 4, 0, &lag).is_thin);
    shape = shape_of(EVERYONE, 4, 0, &lag);
    assert_true(!shape.is_thin && shape.depth == 1);
    // Where all hear all, the age of the messages costs nothing.
    const clock_noise noise = {.q1_s = 1.0};
    assert_near(dpa_lag_variance(&lag, noise, 1e-3, 0.5, 1.0, 1.0), 0.75e-3, 1e-9);
}

// Steps a line of keepers, in which the link after node `cut` is not followed.
static void beat(keeper *nodes, size_t cut, int rounds)
{
    for (int round = 0; round < rounds; round++) {
        keeper_news sent[LINE_NODES];
        for (size_t node = 0; node < LINE_NODES; node++)
            sent[node] = nodes[node].news;
        for (size_t node = 0; node < LINE_NODES; node++) {
            keeper_offer offers[2];
            size_t count = 0;
            if (node > 0)
                offers[count++] = (keeper_offer){node - 1 != cut, true, .news = sent[node - 1]};
            if (node + 1 < LINE_NODES)
                offers[count++] = (keeper_offer){node != cut, true, .news = sent[node + 1]};
            dpa_keeper_step(&nodes[node], offers, count,
                            &(keeper_round){1.0, true, 3.0, 20.0, false});
        }
    }
}

static void a_part_that_loses_the_beat_names_one_keeper_and_leads_when_it_returns(void **state)
{
    (void)state;
    keeper nodes[LINE_NODES];
    for (size_t node = 0; node < LINE_NODES; node++)
        nodes[node] = dpa_keeper_start(node, 0);
    beat(nodes, SIZE_MAX, 50);
    for (size_t node = 0; node < LINE_NODES; node++)
        assert_true(nodes[node].news.hops == node && nodes[node].news.epoch.count == 0);
    beat(nodes, 1, 100);
    const epoch named = nodes[2].news.epoch;
    assert_true(named.count == 1 && named.keeper >= 2 && nodes[1].news.epoch.count == 0);
    assert_int_equal(compare_epochs(named, nodes[4].news.epoch), 0);
    beat(nodes, SIZE_MAX, 10);
    for (size_t node = 0; node < LINE_NODES; node++)
        assert_true(has_beat(&nodes[node].news) &&
                    compare_epochs(named, nodes[node].news.epoch) == 0);
}

static void a_part_holds_back_for_a_higher_one_beyond_its_neighbour(void **state)
{
    (void)state;
    const keeper_round round = {1.0, true, 3.0, 20.0, false};
    for (uint16_t beyond = 0; beyond < 3; beyond++) {
        keeper own = {.node = 1, .news.epoch = {1, 1}};
        keeper_offer middle = {.is_compared = true,
                               .news = {.epoch = {0, 3}, .contested_s = 5.0, .rival = {1, beyond}}};
        dpa_keeper_step(&own, &middle, 1, &round);
        assert_int_equal(own.news.contested_s > 0.0, beyond > 1);
        for (middle.news.contested_s = 0.0; own.news.contested_s > 0.0;)
            dpa_keeper_step(&own, &middle, 1, &round);
        assert_int_equal(own.news.rival.count, 0);
    }
}

static peer followed_peer(size_t node)
{
    return (peer){
        .node = node,
        .state = PEER_FOLLOWED,
        .cycle_s = 360.0 * DEGREE_S,
        .half_turn_s = 180.0 * DEGREE_S,
        .in_state_s = 1.0,
        .in_epoch_s = 1.0,
        .has_messages = true,
        .box = {.newest = {.state = DPA_LOCKED, .share = 0.25, .standing.is_present = true},
                .spacing_s = ROUND_S},
        .reading.noise = {dpa_square(0.1 * DEGREE_S), 0.0, 1.7e-21, 0.0},
        .seen = {.is_new = true, .is_clear = true}};
}

static void a_link_is_blamed_only_if_two_others_outvote_it(void **state)
{
    (void)state;
    default_array(&test, 4, 3, 1);
    const timebase time = timebase_of(&test.array);
    const mix_round round = {.time = &time};
    static peer peers[3];
    for (size_t far = 0; far < 3; far++) {
        mix_part parts[3] = {{.role = MIX_CLOCK}, {.role = MIX_CLOCK}, {.role = MIX_CLOCK}};
        for (size_t i = 0; i < 3; i++) {
            peers[i] = followed_peer(i + 1);
            peers[i].excess_variance = i < far ? dpa_square(5.0 * DEGREE_S) : 0.0;
        }
        push_sum mix = dpa_push_sum_start(&test.array, 0, 0.0);
        dpa_push_sum_weigh(&mix, peers, parts, 3, &round);
        assert_near(mix.own_weight + parts[0].weight + parts[1].weight + parts[2].weight, 1.0,
                    1e-12);
        assert_near(parts[0].weight, far == 1 ? 0.0 : 0.25, 0.01);
    }
}

static void the_anchor_finds_the_plain_mean_on_a_lopsided_graph(void **state)
{
    (void)state;
    static const bool hears[3][3] = {{0, 0, 1}, {1, 0, 0}, {1, 1, 0}};
    static const double rates[] = {9.0, 0.0, 0.0};
    anchor nodes[3];
    for (size_t node = 0; node < 3; node++)
        nodes[node] = dpa_anchor_start(3, node == 0 ? 2 : 1, 0.5);
    for (int exchange = 0; exchange < 10000; exchange++) {
        anchor_sum sums[3] = {0};
        for (size_t pair = 0; pair < 9; pair++) {
            const anchor *from = &nodes[pair % 3];
            if (hears[pair / 3][pair % 3])
                dpa_anchor_add(
                    &sums[pair / 3],
                    &(dpa_message){.share = from->share, .mean_rate = from->terms[MEAN_RATE]},
                    from->share);
        }
        for (size_t node = 0; node < 3; node++)
            dpa_anchor_mix(&nodes[node], sums[node], rates[node], 0.0, 1.0);
    }
    for (size_t node = 0; node < 3; node++)
        assert_near(nodes[node].terms[MEAN_RATE], 3.0, 0.05);
}

static void a_dispute_is_the_links_fault_only_within_one_epoch(void **state)
{
    (void)state;
    default_array(&test, 3, 2, 1);
    const timebase time = timebase_of(&test.array);
    static peer peers[2];
    const keeper own = {.news = {.epoch = {1, 1}, .hops = 1}, .in_epoch_s = 1.0};
    keeper_offer offers[2] = {{.news = own.news}, {.news = own.news, .is_of_a_part = true}};
    const dispute_context context = {
        &time, &own, offers, .followed = 1, .crossing_s = 0.01, .since_jump_s = 1.0};
    peers[0] = followed_peer(1);
    peers[1] = followed_peer(2);
    peers[1].state = PEER_DISPUTED;
    peers[1].seen.gap.offset_s = 60.0 * DEGREE_S;
    static const ruling_kind rulings[] = {RULING_JUMP_AND_LEAD, RULING_MEND, RULING_JUMP};
    for (uint32_t count = 0; count < 3; count++) {
        offers[1].news.epoch.count = count;
        assert_int_equal(dpa_disputes_rule(peers, 2, &context).kind, rulings[count]);
        assert_int_equal(dpa_disputes_show_a_rival(peers, 2, &context), count != 1);
    }
    peers[1].state = PEER_SILENT; // its messages alone show that it is not with us
    for (uint32_t count = 0; count < 3; count++) {
        offers[1].news.epoch.count = count;
        assert_int_equal(dpa_disputes_show_a_rival(peers, 2, &context), count != 1);
    }
    peers[1].box.newest.state = DPA_LOST; // and a part that holds back is no rival
    peers[1].box.newest.standing.contested_s = 0.1;
    for (uint32_t count = 0; count < 3; count++) {
        offers[1].news.epoch.count = count;
        assert_false(dpa_disputes_show_a_rival(peers, 2, &context));
    }
    peers[1].box.newest.state = DPA_LOCKED;
    offers[1].news = own.news;
    peers[1].state = PEER_DISPUTED;
    peers[1].seen.is_clear = false; // a jammed link keeps its zero
    assert_int_equal(dpa_disputes_rule(peers, 2, &context).kind, RULING_NONE);
}

static void a_keeper_that_is_alone_gives_way_but_not_round_a_one_way_ring(void **state)
{
    (void)state;
    default_array(&test, 3, 2, 1);
    const timebase time = timebase_of(&test.array);
    static peer other;
    const keeper own = {.in_epoch_s = 1.0};
    dispute_context context = {&time,
                               &own,
                               &(keeper_offer){0},
                               .crossing_s = 10.0,
                               .lap_s = 10.0,
                               .since_jump_s = INFINITY};
    other = followed_peer(1);
    other.state = PEER_DISPUTED;
    other.seen.gap.rate = 1e-7;
    assert_int_equal(dpa_disputes_rule(&other, 1, &context).kind, RULING_NONE);
    other.dates.is_two_way = true;
    assert_int_equal(dpa_disputes_rule(&other, 1, &context).kind, RULING_JUMP);
    context.since_jump_s = 1.0; // or two whose zeros differ would chase each other
    assert_int_equal(dpa_disputes_rule(&other, 1, &context).kind, RULING_NONE);
}

// The RMS miss over a 10 ms lead, in the last of four seconds.
static double miss_deg(const clock_model *kind, double fan_deg)
{
    enum { ROUNDS = 40000, LEAD = 100 };
    static double foretold_s[ROUNDS + LEAD];
    void *model = kind->create(ROUND_S, LEAD * ROUND_S, NULL);
    dpa_random random = dpa_random_seeded(1, 0);
    double walk_deg = 0.0, squares = 0.0;
    for (int round = 0; round < ROUNDS; round++) {
        const double now_s = round * ROUND_S;
        walk_deg += 0.1 * dpa_random_normal(&random);
        const line clock = {
            1e-6 * now_s + (walk_deg + fan_deg * sin(DPA_TWO_PI * 57.0 * now_s)) * DEGREE_S, 1e-6};
        foretold_s[round + LEAD] = kind->step(model, clock, true).clock.offset_s;
        squares +=
            round >= 30000 ? dpa_square((foretold_s[round] - clock.offset_s) / DEGREE_S) : 0.0;
    }
    kind->destroy(model);
    return sqrt(squares / 10000.0);
}

static void the_learning_model_foretells_a_fan_and_costs_nothing_without_one(void **state)
{
    (void)state;
    const double plain_deg = miss_deg(&dpa_straight_model, 0.0);
    assert_near(plain_deg, 1.0, 0.2);
    assert_near(miss_deg(&dpa_learning_model, 0.0) / plain_deg, 1.0, 0.01);
    assert_between(miss_deg(&dpa_straight_model, 2.0) / plain_deg, 2.5, 4.0);
    assert_at_most(miss_deg(&dpa_learning_model, 2.0) / plain_deg, 1.25);
}

static void doubt_grows_while_the_node_coasts_until_it_must_mute(void **state)
{
    (void)state;
    doubt own = {.node_count = 4, .lead_s = 1e-3, .limit_variance = dpa_square(10.0 * DEGREE_S)};
    shape_of(EVERYONE, 4, 0, &own.lag);
    const timebase time = timebase_of(&test.array);
    const mix_round round = {.time = &time, .elapsed_s = ROUND_S, .exchange_s = ROUND_S};
    const doubt_inputs inputs = {&round, &(push_sum){.is_closed = true}, .mixing_s = 0.01,
                                 .variance_ratio = 1.0};
    static peer other;
    other = followed_peer(1);
    assert_false(dpa_doubt_allows(&own, false));
    dpa_doubt_step(&own, &other, &(mix_part){.role = MIX_CLOCK, .weight = 0.25}, 1, &inputs);
    assert_near(sqrt(own.variance) / DEGREE_S, CAUTION * 0.297, 0.01);
    assert_true(dpa_doubt_allows(&own, false));
    other.state = PEER_SILENT;
    while (dpa_doubt_allows(&own, true))
        dpa_doubt_step(&own, &other, &(mix_part){0}, 1, &inputs);
    assert_near(own.coasted_s, dpa_square(10.0 / CAUTION * DEGREE_S) / 8.5e-22, 0.002);
    // The drift is still there when the link returns, and goes as fast as mixing closes it.
    other.state = PEER_FOLLOWED;
    for (int step = 0; step < 100; step++) {
        dpa_doubt_step(&own, &other, &(mix_part){.role = MIX_CLOCK, .weight = 0.25}, 1, &inputs);
        assert_true(step > 0 || !dpa_doubt_allows(&own, false));
    }
    assert_near(sqrt(own.variance) / DEGREE_S, 10.0 / exp(1.0), 0.1);
}

// Two zeros that do not quite agree leave both ends the same gap, which no mixing can close.
static void a_lasting_gap_moves_no_clock_though_messages_come_in_batches(void **state)
{
    (void)state;
    default_array(&test, 2, 1, 1);
    const timebase time = timebase_of(&test.array);
    const mix_round round = {&time, ROUND_S, ROUND_S, ROUND_S, .rate_limit = 1.0};
    push_sum mix = dpa_push_sum_start(&test.array, 0, 0.0);
    mix_part part = {.role = MIX_CLOCK, .weight = mix.own_weight = 0.5};
    peer other = {.state = PEER_FOLLOWED};
    own_moment own = {0};
    double settled_s = 0.0;
    for (int64_t number = 0; number < 12000; number++) {
        settled_s = number == 11000 ? own.clock.offset_s : settled_s;
        other.seen = (sighting){.is_new = number % 4 == 0,
                                .sample = number * time.window,
                                .gap.offset_s = 3.0 * DEGREE_S,
                                .mixed = own.mixed};
        other.box.newest = (dpa_message){.share = 0.5, .mean_step_s = mix.anchor.terms[MEAN_STEP]};
        dpa_push_sum_step(&mix, &own, &other, &part, 1, &round);
        dpa_push_sum_exchange(&mix, &own, &other, 1, &round);
    }
    assert_near((own.clock.offset_s - settled_s) / DEGREE_S, 0.0, 0.1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_line_follows_its_middle_and_a_full_graph_averages),
        cmocka_unit_test(a_part_that_loses_the_beat_names_one_keeper_and_leads_when_it_returns),
        cmocka_unit_test(a_part_holds_back_for_a_higher_one_beyond_its_neighbour),
        cmocka_unit_test(a_keeper_that_is_alone_gives_way_but_not_round_a_one_way_ring),
        cmocka_unit_test(a_link_is_blamed_only_if_two_others_outvote_it),
        cmocka_unit_test(the_anchor_finds_the_plain_mean_on_a_lopsided_graph),
        cmocka_unit_test(a_lasting_gap_moves_no_clock_though_messages_come_in_batches),
        cmocka_unit_test(a_dispute_is_the_links_fault_only_within_one_epoch),
        cmocka_unit_test(the_learning_model_foretells_a_fan_and_costs_nothing_without_one),
        cmocka_unit_test(doubt_grows_while_the_node_coasts_until_it_must_mute),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
