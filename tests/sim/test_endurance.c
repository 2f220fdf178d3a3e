// SPDX-License-Identifier: GPL-3.0-or-later
// Eight nodes for a long time, on clocks that start at 2^33 s. Argument: the seconds to simulate.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/referee.h>

#include <malloc.h>
#include <stdio.h>

#define NODES 8
#define LATE_START_S 0x1p33
#define SLICES 12
#define LOCKED_BY_S 0.2

static test_array test;
static double run_s = 2.4;

static void a_late_clock_costs_no_precision(void **state)
{
    (void)state;
    for (int skips = 0; skips < 2; skips++) {
        default_array(&test, NODES, 3, 1);
        test.config.skip_samples = skips;
        const dpa_score early = score_from_lock(&test, LOCKED_BY_S, 0.2);
        test.world.clock_start_s = LATE_START_S;
        const dpa_score late = score_from_lock(&test, LOCKED_BY_S, 0.2);
        print_message("%s: %.4f deg from 0, %.4f deg from 2^33 s\n", skips ? "rounds" : "samples",
                      early.phase_error_deg, late.phase_error_deg);
        assert_near(late.phase_error_deg / early.phase_error_deg, 1.0, 0.01);
        assert_at_most(late.muted_fraction, 0.0);
    }
}

static double least_weight(dpa_simulation *simulation)
{
    double least = INFINITY;
    for (size_t node = 0; node < NODES; node++) {
        const double weight = dpa_node_status(dpa_simulation_node(simulation, node)).weight;
        least = weight >= least ? least : weight; // keeps a NaN
    }
    return least;
}

// For half the run one node is dead, and the weight that its neighbours send it drains away.
static void nothing_decays_or_grows(void **state)
{
    (void)state;
    default_array(&test, NODES, 3, 1);
    test.config.skip_samples = true;
    test.world.clock_start_s = LATE_START_S;
    add_fault(&test, (dpa_fault){.kind = DPA_FAULT_DEAD,
                                 .start_s = run_s / 4.0,
                                 .duration_s = run_s / 2.0,
                                 .nodes = {{1}}});
    const dpa_node_set everyone = {{0xff}}, survivors = {{0xfe}};
    dpa_simulation *simulation = start_array(&test);
    dpa_probe *probe = dpa_simulation_probe(simulation);
    dpa_referee *referee = dpa_referee_create(simulation, NULL);
    assert_true(dpa_referee_watch(referee, &survivors, LOCKED_BY_S, INFINITY, NULL));
    assert_true(dpa_referee_watch(referee, &everyone, 0.75 * run_s + LOCKED_BY_S, INFINITY, NULL));
    run_for(simulation, &test, LOCKED_BY_S);

    double worst_ratio = 0.0, least = INFINITY, heap_bytes[SLICES];
    for (int slice = 0; slice < SLICES; slice++) {
        dpa_probe_restart(probe);
        run_for(simulation, &test, run_s / SLICES);
        const double ratio = dpa_probe_score(probe).phase_error_deg / floor_deg(&test);
        const double weight = least_weight(simulation);
        assert_true(isfinite(ratio + weight));
        worst_ratio = fmax(worst_ratio, ratio);
        least = fmin(least, weight);
        heap_bytes[slice] = (double)mallinfo2().uordblks;
        print_message("%7.1f s: %.3f x floor, least weight %.4f, heap %.0f bytes\n",
                      run_s * (slice + 1) / SLICES, ratio, weight, heap_bytes[slice]);
        (void)fflush(stdout);
    }
    const dpa_group_score whole = dpa_referee_verdict(referee, 0),
                          end = dpa_referee_verdict(referee, 1);
    print_message("the survivors: %.3f x floor, calibration %.3f deg off, unlocked %g\n",
                  whole.phase_error_deg / floor_deg(&test), whole.calibration_shift_deg,
                  whole.unlocked_fraction);
    assert_at_most(worst_ratio, 1.5);
    assert_at_most(whole.phase_error_deg, 1.5 * floor_deg(&test));
    assert_at_most(whole.calibration_shift_deg, 2.0);
    assert_at_most(whole.muted_fraction + end.muted_fraction, 0.0);
    assert_between(least, 1e-3, 1.0);
    // The restart replaces a node, which the allocator may round differently.
    assert_near(heap_bytes[SLICES - 1], heap_bytes[0], 8192.0);
    dpa_referee_destroy(referee);
    dpa_simulation_destroy(simulation);
}

int main(int count, char **arguments)
{
    if (count == 2)
        run_s = strtod(arguments[1], NULL);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_late_clock_costs_no_precision),
        cmocka_unit_test(nothing_decays_or_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
