// SPDX-License-Identifier: GPL-3.0-or-later
// One antenna a node, through its switch. With --full: 20 seeds of 2 s each, and more cases.
#include "arrays.h"
#include "check.h"

#include <dpasync/frame.h>
#include <dpasync/plan.h>
#include <dpasync/sim/qpsk.h>

#define FULL_SEEDS 20
#define SYMBOLS 1024
#define SAMPLES_PER_SYMBOL 8
#define CYCLE ((size_t)SYMBOLS * SAMPLES_PER_SYMBOL)
#define PATIENCE_S 5.0

static test_array test;
static dpa_iq qpsk[CYCLE];
static bool is_full;
static uint64_t first_seed = 1;

static void complete(void)
{
    const dpa_room room = dpa_plan_room(&test.array, -INFINITY, INFINITY);
    double planned_hz[MOST_TEST_NODES];
    for (size_t node = 0; node < test.array.node_count; node++)
        test.pilot_hz[node] = NAN;
    assert_true(dpa_plan_pilots(&test.array, &room, planned_hz));
    memcpy(test.pilot_hz, planned_hz, test.array.node_count * sizeof *planned_hz);
    dpa_frame_complete(&test.array);
}

static void half_array(size_t count, uint64_t seed)
{
    default_array(&test, count, count - 1, seed);
    test.array.duplex = DPA_DUPLEX_HALF;
    test.array.sample_rate_hz = count > 4 ? 2e6 : 1e6;
    test.array.payload_bandwidth_hz = 0.17 * test.array.sample_rate_hz;
    test.config.closed_loop = true;
    // No node uses what it hears of the others while it sends, and that takes long to render.
    test.world.switch_leak_db = is_full ? test.world.switch_leak_db : -INFINITY;
    test.config.scene.clock_spread_s = 5e-3;
}

static dpa_simulation *start_with_qpsk(void)
{
    complete();
    dpa_simulation *simulation = start_array(&test);
    dpa_closed_loop_set_payload(dpa_simulation_closed_loop(simulation), qpsk, CYCLE);
    return simulation;
}

static dpa_score score(double seconds)
{
    dpa_simulation *simulation = start_with_qpsk();
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    for (int step = 0; step < 100 * PATIENCE_S && isnan(dpa_probe_score(probe).start_s); step++)
        run_for(simulation, &test, 0.01);
    run_for(simulation, &test, seconds);
    const dpa_score result = dpa_probe_score(probe);
    dpa_simulation_destroy(simulation);
    return result;
}

// Every seed must lock within 3 s, keep those limits, and never be locked and wrong.
static void check_case(const char *name, void (*set_up)(uint64_t seed), double most_deg,
                       double least_gain)
{
    const size_t seeds = is_full ? FULL_SEEDS : 1;
    double errors_deg[FULL_SEEDS], losses[FULL_SEEDS], locks_s[FULL_SEEDS], wrong_s = 0.0;
    for (size_t seed = 0; seed < seeds; seed++) {
        set_up(first_seed + seed);
        const dpa_score result = score(is_full ? 2.0 : 0.3);
        const bool has_locked = !isnan(result.start_s);
        errors_deg[seed] = has_locked ? result.phase_error_deg : INFINITY;
        losses[seed] = has_locked ? 1.0 - result.coherent_gain : 1.0;
        locks_s[seed] = has_locked ? result.start_s : INFINITY;
        wrong_s = fmax(wrong_s, result.false_lock.duration_s);
    }
    const double error_deg = median(errors_deg, seeds), loss = median(losses, seeds);
    const double lock_s = median(locks_s, seeds);
    print_message("%-28s %.2f deg (worst %.2f), gain %.2f %% (%.2f), locked in %.2f s (%.2f)\n",
                  name, error_deg, errors_deg[seeds - 1], 100.0 * (1.0 - loss),
                  100.0 * (1.0 - losses[seeds - 1]), lock_s, locks_s[seeds - 1]);
    assert_at_most(wrong_s, DPA_FALSE_LOCK_S);
    assert_at_most(locks_s[seeds - 1], 3.0);
    assert_at_most(errors_deg[seeds - 1], most_deg);
    assert_between(1.0 - losses[seeds - 1], least_gain, 1.0);
}

static void eight_nodes(uint64_t seed)
{
    half_array(8, seed);
}

static void eight_in_a_room(uint64_t seed)
{
    half_array(8, seed);
    use_usb_timing(&test);
    test.world.reflection_db = 0.0;
}

static void line_of_four(uint64_t seed)
{
    half_array(4, seed);
    lay_graph(&test, LINE, seed);
    test.config.scene.clock_spread_s = 100.0;
}

static void weak_and_far_off(uint64_t seed)
{
    half_array(3, seed);
    test.array.tolerance = test.world.start_offset = 20e-6;
    test.world.snr_db = 10.0;
    test.world.tuning_error_hz = 5.0;
}

static void slow_radios(uint64_t seed)
{
    half_array(3, seed);
    use_usb_timing(&test);
    test.config.scene.group_delay_s = 20e-6;
    test.array.guard_s = 4.0 * test.config.scene.group_delay_s;
}

#define CASE(name, most_deg, least_gain)                                                           \
    static void name##_hold_their_phase(void **state)                                              \
    {                                                                                              \
        (void)state;                                                                               \
        check_case(#name, name, most_deg, least_gain);                                             \
    }
CASE(eight_nodes, 1.0, 0.999)
CASE(eight_in_a_room, 5.7, 0.99)
CASE(line_of_four, 1.5, 0.999)
CASE(weak_and_far_off, 2.0, 0.998)
CASE(slow_radios, 3.0, 0.997)

static void every_node_hears_every_other(void **state)
{
    (void)state;
    static double pilot_hz[DPA_MAX_NODES] = {1e5};
    dpa_array array = dpa_array_defaults();
    array.duplex = DPA_DUPLEX_HALF;
    array.sample_rate_hz = 1e6;
    array.pilot_hz = pilot_hz;
    const size_t counts[] = {2, 3, 10, 11, 126, DPA_MAX_NODES}, slots[] = {2, 3, 5, 6, 9, 13};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        array.node_count = counts[i];
        const dpa_frame frame = dpa_frame_of(&array);
        assert_int_equal(frame.counts[DPA_SLOT_PILOT], slots[i]);
        uint32_t sent[DPA_MAX_NODES];
        for (size_t node = 0; node < counts[i]; node++) {
            sent[node] = dpa_frame_pilot_slots(&frame, node);
            assert_int_equal(sent[node] >> slots[i], 0);
            for (size_t other = 0; other < node; other++)
                assert_true((sent[node] & ~sent[other]) && (sent[other] & ~sent[node]));
        }
    }
}

static void the_payload_is_on_for_85_percent_of_the_time(void **state)
{
    (void)state;
    enum { COUNT = 10000, NODES = 8 };
    static dpa_iq heard[COUNT], shares[NODES * COUNT];
    eight_nodes(first_seed);
    complete();
    assert_near(test.array.slot_period_s, 5e-3, 1e-12);
    dpa_simulation *simulation = start_array(&test);
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    for (int step = 0; step < 100 * PATIENCE_S && isnan(dpa_probe_score(probe).start_s); step++)
        run_for(simulation, &test, 0.01);
    dpa_simulation_listen_apart(simulation, heard, shares, COUNT);
    for (const dpa_iq *share = shares; share < shares + (size_t)NODES * COUNT; share += COUNT) {
        static double levels[COUNT];
        for (size_t n = 0; n < COUNT; n++)
            levels[n] = hypotf(share[n].re, share[n].im);
        const double level = median(levels, COUNT);
        double on = 0.0;
        for (size_t n = 0; n < COUNT; n++)
            on += fabs(levels[n] - level) < 0.08 * level;
        assert_between(on / COUNT, 0.85, 0.87);
    }
    dpa_simulation_destroy(simulation);
}

static void parts_that_locked_apart_come_to_share_a_frame(void **state)
{
    (void)state;
    // In the first, each part's payload covers the other's bursts.
    for (uint64_t seed = 101; seed < 101 + (is_full ? FULL_SEEDS : 1); seed++) {
        half_array(5, seed);
        test.array.sample_rate_hz = 1e6;
        test.world.stranger_db = -INFINITY;
        lay_graph(&test, LINE, seed);
        dpa_fault late = {.kind = DPA_FAULT_DEAD, .duration_s = 0.7};
        dpa_node_set_add(&late.nodes, 2);
        add_fault(&test, late);
        dpa_simulation *simulation = start_with_qpsk();
        run_for(simulation, &test, late.duration_s);
        assert_int_equal(dpa_simulation_correction(simulation, 0)->state, DPA_LOCKED);
        assert_int_equal(dpa_simulation_correction(simulation, 4)->state, DPA_LOCKED);
        run_for(simulation, &test, 1.5);
        dpa_probe_restart(dpa_simulation_probe(simulation));
        run_for(simulation, &test, 0.2);
        const dpa_score result = dpa_probe_score(dpa_simulation_probe(simulation));
        assert_between(result.coherent_gain, 0.999, 1.0);
        double times_s[2];
        for (size_t end = 0; end < 2; end++) {
            const dpa_correction *last = dpa_simulation_correction(simulation, 4 * end);
            times_s[end] = (double)last->sample / test.array.sample_rate_hz + last->array_offset_s -
                           dpa_closed_loop_true_time_s(dpa_simulation_closed_loop(simulation),
                                                       4 * end, last->sample);
        }
        assert_near(times_s[1], times_s[0], 0.2 / test.array.sample_rate_hz);
        dpa_simulation_destroy(simulation);
    }
}

int main(int argc, char **argv)
{
    is_full = argc > 1 && strcmp(argv[1], "--full") == 0;
    first_seed = is_full ? 101 : 1;
    if (argc > 2)
        cmocka_set_test_filter(argv[2]);
    dpa_qpsk_cycle(1, SYMBOLS, SAMPLES_PER_SYMBOL, qpsk);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_node_hears_every_other),
        cmocka_unit_test(the_payload_is_on_for_85_percent_of_the_time),
        cmocka_unit_test(eight_nodes_hold_their_phase),
        cmocka_unit_test(eight_in_a_room_hold_their_phase),
        cmocka_unit_test(line_of_four_hold_their_phase),
        cmocka_unit_test(weak_and_far_off_hold_their_phase),
        cmocka_unit_test(slow_radios_hold_their_phase),
        cmocka_unit_test(parts_that_locked_apart_come_to_share_a_frame),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
