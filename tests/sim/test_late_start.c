// SPDX-License-Identifier: GPL-3.0-or-later
// Nodes that start long after others, with no time transfer. Oscillators within 400 ppm move the
// clocks as far apart in 5 s as the usual ones in 17 minutes. With --full: five seeds.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/clocks.h>

#define NODES 4
#define OFFSET 4e-4
#define START_S 5.0
#define SETTLING_S 0.2
#define SCORED_S 0.5

typedef struct {
    uint64_t late_nodes;
    double gone_s; // from when they are off
    double delay_s, jitter_s;
    double own_jitter_s; // more, to and from node 0
    bool is_one_way;
    bool is_set_at_launch; // the late nodes' clocks are right when they start
} late_start;

static test_array test;
static size_t seeds = 1;

static void lay_out(const late_start *start, uint64_t seed)
{
    default_array(&test, NODES, start->is_one_way ? 1 : NODES - 1, seed);
    test.config.skip_samples = true;
    test.array.tolerance = 4.5e-4;
    test.world.start_offset = start->is_set_at_launch ? 0.0 : OFFSET;
    test.world.message_delay_s = start->delay_s;
    test.world.message_jitter_s = start->jitter_s;
    const dpa_fault slow = {
        .kind = DPA_FAULT_MESSAGE_JITTER, .duration_s = INFINITY, .value = start->own_jitter_s};
    for (int is_to = 0; is_to < 2; is_to++) {
        add_fault(&test, slow);
        test.world.faults[is_to].nodes.bits[0] = is_to ? 0xe : 0x1;
        test.world.faults[is_to].others.bits[0] = is_to ? 0x1 : 0xe;
    }
}

// The most that two nodes' array times truly differ by.
static double time_spread_s(const dpa_simulation *simulation)
{
    dpa_clocks *clocks = dpa_clocks_create(&test.world, NODES, test.array.interval_s, NULL);
    double least_s = INFINITY, most_s = -INFINITY;
    for (size_t node = 0; node < NODES; node++) {
        const dpa_correction *correction = dpa_simulation_correction(simulation, node);
        const double own_s = (double)correction->sample / test.array.sample_rate_hz;
        const double ahead_s =
            dpa_clocks_error_at_own_s(clocks, node, own_s) + correction->array_offset_s;
        least_s = fmin(least_s, ahead_s);
        most_s = fmax(most_s, ahead_s);
    }
    dpa_clocks_destroy(clocks);
    return most_s - least_s;
}

// Checks the phase error, and returns how far apart the array times end.
static double check_start(late_start start)
{
    double ratios[SEEDS], spreads_s[SEEDS];
    for (uint64_t seed = 1; seed <= seeds; seed++) {
        lay_out(&start, seed);
        const double together_deg = score_from_lock(&test, SETTLING_S, SCORED_S).phase_error_deg;
        add_fault(&test, (dpa_fault){.kind = DPA_FAULT_DEAD,
                                     .start_s = start.gone_s,
                                     .duration_s = START_S - start.gone_s,
                                     .nodes = {{start.late_nodes}},
                                     .value = start.is_set_at_launch ? OFFSET : 0.0});
        dpa_simulation *simulation = start_array(&test);
        run_for(simulation, &test, START_S + SETTLING_S);
        dpa_probe_restart(dpa_simulation_probe(simulation));
        run_for(simulation, &test, SCORED_S);
        const dpa_score score = dpa_probe_score(dpa_simulation_probe(simulation));
        ratios[seed - 1] = score.phase_error_deg / together_deg;
        spreads_s[seed - 1] = time_spread_s(simulation);
        print_message("seed %d: %.3f deg, against %.3f deg; array times %.3f ms apart\n", (int)seed,
                      score.phase_error_deg, together_deg, 1e3 * spreads_s[seed - 1]);
        assert_at_most(score.muted_fraction, 0.0);
        dpa_simulation_destroy(simulation);
    }
    assert_at_most(median(ratios, seeds), 1.25);
    return median(spreads_s, seeds);
}

static void a_node_restarts(void **state)
{
    (void)state;
    late_start start = {.late_nodes = 0x1, .gone_s = 0.3};
    assert_at_most(check_start(start), 2e-4);
    start.delay_s = 1e-3;
    start.jitter_s = 2e-3;
    assert_at_most(check_start(start), 2e-4);
    start.jitter_s = 0.0;
    start.is_one_way = true;
    assert_at_most(check_start(start), 2e-4);
}

static void two_nodes_join(void **state)
{
    (void)state;
    assert_at_most(check_start((late_start){.late_nodes = 0xc}), 2e-4);
}

static void a_newcomer_has_a_slower_network(void **state)
{
    (void)state;
    assert_at_most(check_start((late_start){.late_nodes = 0x1, .own_jitter_s = 8e-3}), 2e-4);
}

static void the_first_node_waits_alone(void **state)
{
    (void)state;
    late_start start = {.late_nodes = 0xe, .delay_s = 3e-3};
    check_start(start);
    start.is_set_at_launch = true;
    assert_at_most(check_start(start), 2e-4);
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "--full") == 0)
        seeds = SEEDS;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_node_restarts),
        cmocka_unit_test(two_nodes_join),
        cmocka_unit_test(a_newcomer_has_a_slower_network),
        cmocka_unit_test(the_first_node_waits_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
