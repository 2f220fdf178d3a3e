// SPDX-License-Identifier: GPL-3.0-or-later
// Whole arrays at sample level, against the floor. With --full: every case, five seeds, 2 s each.
#include "arrays.h"
#include "check.h"

#include <malloc.h>

static test_array test;
static bool is_full;

typedef struct {
    const char *name;
    size_t nodes, in_links;
    double limit;                                                     // of the floor
    double snr_db, tolerance, carrier_hz, q1_factor, tuning_error_hz; // 0 for the default
} lock_case;

static const lock_case cases[] = {
    {"4 nodes", 4, 3, .limit = 1.25},
    {"8 nodes", 8, 3, .limit = 1.25},
    {"20 nodes", 20, 3, .limit = 1.25},
    {"100 nodes", 100, 3, .limit = 1.25},
    {"4 nodes at 10 dB", 4, 3, 1.6, .snr_db = 10.0},
    {"one-way ring of 8", 8, 1, .limit = 1.6},
    {"100 ppm", 4, 3, 1.25, .tolerance = 100e-6},
    {"2.4 GHz", 4, 3, 1.25, .carrier_hz = 2.4e9},
    {"q1 / 100", 4, 3, 2.3, .q1_factor = 0.01}, // here measurement noise sets the error
    {"q1 x 100", 4, 3, 1.25, .q1_factor = 100.0},
    {"TX 5 Hz off RX", 4, 3, 1.5, .tuning_error_hz = 5.0},
};

static void set_case(const lock_case *one, uint64_t seed)
{
    default_array(&test, one->nodes, one->in_links, seed);
    test.world.tuning_error_hz = one->tuning_error_hz;
    if (one->snr_db != 0.0)
        test.world.snr_db = one->snr_db;
    if (one->carrier_hz != 0.0)
        test.array.carrier_hz = one->carrier_hz;
    if (one->q1_factor != 0.0)
        test.world.q1_s *= one->q1_factor;
    if (one->tolerance != 0.0) {
        test.array.tolerance = test.world.start_offset = one->tolerance;
        spread_pilots(&test, 10e6);
    }
}

static void each_case_locks_near_the_floor(void **state)
{
    (void)state;
    const size_t seeds = is_full ? SEEDS : 1;
    for (const lock_case *one = cases; one < cases + sizeof cases / sizeof *cases; one++) {
        if (!is_full && one->nodes > 8)
            continue;
        double ratios[SEEDS], slowest_s = 0.0;
        for (size_t seed = 0; seed < seeds; seed++) {
            set_case(one, seed + 1);
            const dpa_score score = score_from_lock(&test, 0.2, is_full ? 2.0 : 0.3);
            assert_at_most(score.start_s, 0.2);
            assert_at_most(score.muted_fraction, 0.0);
            ratios[seed] = score.phase_error_deg / floor_deg(&test);
            slowest_s = fmax(slowest_s, score.start_s);
        }
        const double ratio = median(ratios, seeds);
        print_message("%-18s %.2f x floor (%.3f deg), locked by %.3f s\n", one->name, ratio,
                      ratio * floor_deg(&test), slowest_s);
        assert_between(ratio, 0.9, one->limit);
    }
}

static void nothing_grows_and_the_carrier_stays_with_the_oscillators(void **state)
{
    (void)state;
    default_array(&test, 4, 3, 1);
    test.config.skip_samples = !is_full;
    dpa_simulation *simulation = start_array(&test);
    dpa_probe *probe = dpa_simulation_probe(simulation);
    run_for(simulation, &test, 5.0);
    const size_t heap_bytes = mallinfo2().uordblks;
    double worst_ratio = 0.0, worst_hz = 0.0;
    for (int second = 5; second < (is_full ? 60 : 8); second++) {
        dpa_probe_restart(probe);
        run_for(simulation, &test, 1.0);
        const dpa_score score = dpa_probe_score(probe);
        assert_at_most(score.muted_fraction, 0.0);
        worst_ratio = fmax(worst_ratio, score.phase_error_deg / floor_deg(&test));
        worst_hz = fmax(worst_hz, fabs(score.carrier_error_hz));
    }
    assert_int_equal(mallinfo2().uordblks, heap_bytes);
    print_message("worst second: %.2f x floor, carrier %.2f Hz off\n", worst_ratio, worst_hz);
    assert_at_most(worst_ratio, 1.25);
    assert_at_most(worst_hz, 1.0);
    dpa_simulation_destroy(simulation);
}

static void rounds_without_samples_agree_with_samples(void **state)
{
    (void)state;
    for (int snr_db = 10; snr_db <= 30; snr_db += 20) {
        default_array(&test, 4, 3, 1);
        test.world.snr_db = snr_db;
        const dpa_score sampled = score_from_lock(&test, 0.2, 0.4);
        test.config.skip_samples = true;
        const dpa_score skipped = score_from_lock(&test, 0.2, 0.4);
        assert_near(skipped.phase_error_deg / sampled.phase_error_deg, 1.0, 0.03);
        assert_near(skipped.start_s, sampled.start_s, 0.005);
    }
}

static void a_node_that_hears_nothing_never_locks(void **state)
{
    (void)state;
    default_array(&test, 3, 2, 1);
    add_fault(&test, (dpa_fault){.kind = DPA_FAULT_FADE,
                                 .duration_s = INFINITY,
                                 .nodes = {{0x6}},
                                 .others = {{0x1}}});
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 0.5);
    const dpa_node *deaf = dpa_simulation_node(simulation, 0);
    assert_true(isnan(dpa_node_status(deaf).lock_time_s));
    for (size_t link = 0; link < 2; link++) {
        assert_int_equal(dpa_node_link_status(deaf, link).node, link + 1);
        assert_int_equal(dpa_node_link_status(deaf, link).use, DPA_LINK_NO_PILOT);
    }
    dpa_simulation_destroy(simulation);
}

// An oscillator's step sets the anchor slewing, and quiet clocks make that all there is to learn.
static void a_brief_gap_turns_nobody_while_the_anchor_slews(void **state)
{
    (void)state;
    default_array(&test, 3, 2, 1);
    test.array.lead_s = 40e-3;
    test.array.message_interval_s = 5e-3;
    test.world.q1_s = 1e-23;
    test.world.q2_per_s = 1e-21;
    test.config.skip_samples = true;
    add_fault(&test, (dpa_fault){DPA_FAULT_RATE_STEP, 0.2, INFINITY, {{0x2}}, .value = 200e-9});
    add_fault(&test, (dpa_fault){DPA_FAULT_FADE, 2.5, 0.003, {{0x6}}, .others = {{0x1}}});
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 2.3);
    dpa_probe_restart(dpa_simulation_probe(simulation));
    run_for(simulation, &test, 0.4);
    const dpa_score score = dpa_probe_score(dpa_simulation_probe(simulation));
    print_message("%.2f deg\n", score.phase_error_deg);
    assert_at_most(score.phase_error_deg, 0.5);
    dpa_simulation_destroy(simulation);
}

int main(int count, char **arguments)
{
    is_full = count > 1 && strcmp(arguments[1], "--full") == 0;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_case_locks_near_the_floor),
        cmocka_unit_test(nothing_grows_and_the_carrier_stays_with_the_oscillators),
        cmocka_unit_test(rounds_without_samples_agree_with_samples),
        cmocka_unit_test(a_node_that_hears_nothing_never_locks),
        cmocka_unit_test(a_brief_gap_turns_nobody_while_the_anchor_slews),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
