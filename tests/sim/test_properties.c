// SPDX-License-Identifier: GPL-3.0-or-later
// What must hold for any array, tried on seeded random ones.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/air.h>

#define MOST_NODES 10
#define CASES 6

static test_array test, renamed;

static size_t draw_array(uint64_t seed)
{
    dpa_random random = dpa_random_seeded(seed, 2);
    const size_t count = 4 + dpa_random_bits(&random) % (MOST_NODES - 3);
    default_array(&test, count, 2 + dpa_random_bits(&random) % (count / 2 - 1), seed);
    test.config.skip_samples = true;
    return count;
}

static double total_weight(dpa_simulation *simulation)
{
    double total = 0.0;
    for (size_t node = 0; node < test.array.node_count; node++)
        total += dpa_node_status(dpa_simulation_node(simulation, node)).weight;
    return total;
}

static void push_sum_conserves_weight_on_a_sound_network(void **state)
{
    (void)state;
    double furthest_from_one = 0.0;
    for (uint64_t seed = 1; seed <= CASES; seed++) {
        const double count = (double)draw_array(seed);
        dpa_simulation *simulation = start_array(&test);
        for (int round = 0; round < 2000; round++) {
            dpa_simulation_run(simulation, 1, NULL, NULL);
            const double total = total_weight(simulation);
            // Not to the last digit: each node paces its step by message ages on its own clock.
            if (!(fabs(total / count - 1.0) < 1e-4))
                fail_msg("seed %d, round %d: %g nodes weigh %.12g", (int)seed, round, count, total);
        }
        const double weight = dpa_node_status(dpa_simulation_node(simulation, 0)).weight;
        furthest_from_one = fmax(furthest_from_one, fabs(weight - 1.0));
        dpa_simulation_destroy(simulation);
    }
    assert_between(furthest_from_one, 0.1, INFINITY); // weight did move
}

static void lost_messages_lose_no_more_weight_than_the_leak_restores(void **state)
{
    (void)state;
    const double count = (double)draw_array(1);
    add_fault(&test, (dpa_fault){.kind = DPA_FAULT_MESSAGE_LOSS,
                                 .start_s = 0.15,
                                 .duration_s = 0.05,
                                 .nodes = {{1}},
                                 .value = 1.0});
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 0.2);
    assert_at_most(total_weight(simulation), 0.9 * count);
    run_for(simulation, &test, 0.5);
    assert_near(total_weight(simulation), count, 0.01 * count);
    dpa_simulation_destroy(simulation);
}

// Node i of `test` is node `label[i]` of `renamed`.
static void rename_nodes(uint64_t seed, size_t *label)
{
    const size_t count = test.array.node_count;
    dpa_random random = dpa_random_seeded(seed, 3);
    label[0] = 0;
    for (size_t node = 1; node < count; node++) { // one cycle, so that every label changes
        const size_t other = dpa_random_bits(&random) % node;
        label[node] = label[other];
        label[other] = node;
    }
    default_array(&renamed, count, 1, seed);
    for (size_t node = 0; node < count; node++) {
        renamed.pilot_hz[label[node]] = test.pilot_hz[node];
        for (size_t other = 0; other < count; other++)
            renamed.hears[label[node] * count + label[other]] = test.hears[node * count + other];
    }
}

static void relabelling_nodes_changes_nothing(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= CASES; seed++) {
        const size_t count = draw_array(seed), window = dpa_array_window(&test.array);
        size_t label[MOST_NODES] = {0};
        rename_nodes(seed, label);
        dpa_air *air = dpa_air_create(&test.array, &test.world, NULL);
        dpa_driver *one = dpa_driver_create(&test.array, NULL, NULL);
        dpa_driver *other = dpa_driver_create(&renamed.array, NULL, NULL);
        dpa_iq *samples = calloc(MOST_NODES * window, sizeof *samples);
        const dpa_iq *windows[MOST_NODES], *renamed_windows[MOST_NODES];
        dpa_correction first[MOST_NODES] = {0}, second[MOST_NODES] = {0};
        int64_t starts[MOST_NODES];
        for (int64_t round = 0; round < 1500; round++) {
            for (size_t node = 0; node < count; node++) {
                dpa_air_receive(air, node, samples + node * window);
                windows[node] = renamed_windows[label[node]] = samples + node * window;
                starts[node] = round * (int64_t)window;
            }
            dpa_driver_step(one, windows, starts, first);
            dpa_driver_step(other, renamed_windows, starts, second);
            for (size_t node = 0; node < count; node++) {
                // Sums run in another order, so the last digits may differ.
                const double apart_rad = first[node].phase_rad - second[label[node]].phase_rad;
                if (first[node].state != second[label[node]].state || !(fabs(apart_rad) < 1e-4))
                    fail_msg("seed %d, round %d: node %zu differs, by %g rad", (int)seed,
                             (int)round, node, apart_rad);
            }
        }
        assert_int_equal(first[0].state, DPA_LOCKED);
        free(samples);
        dpa_driver_destroy(other);
        dpa_driver_destroy(one);
        dpa_air_destroy(air);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(push_sum_conserves_weight_on_a_sound_network),
        cmocka_unit_test(lost_messages_lose_no_more_weight_than_the_leak_restores),
        cmocka_unit_test(relabelling_nodes_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
