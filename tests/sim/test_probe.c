// SPDX-License-Identifier: GPL-3.0-or-later
// The judge must be right: known errors go in, and must come out.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/clocks.h>
#include <dpasync/sim/oracle.h>

#define WINDOW 200

static test_array test;

static void the_clocks_have_the_stated_noise(void **state)
{
    (void)state;
    const dpa_world world = dpa_world_defaults();
    for (int rounds = 1; rounds <= 1000; rounds *= 1000) { // white noise, then the random walk
        dpa_clocks *clocks = dpa_clocks_create(&world, 1, 1e-4, NULL);
        const double lag_s = rounds * 1e-4;
        double squares = 0.0, before = 0.0, last = 0.0;
        for (int i = 0; i < 1002; i++) {
            const double now = dpa_clocks_error_s(clocks, 0, i * lag_s);
            squares += i >= 2 ? dpa_square(now - 2.0 * last + before) / 1000.0 : 0.0;
            before = last;
            last = now;
        }
        const double expected =
            2.0 * world.q1_s * lag_s + 2.0 / 3.0 * world.q2_per_s * pow(lag_s, 3);
        assert_near(squares / expected, 1.0, 0.15);
        dpa_clocks_destroy(clocks);
    }
}

// Sends corrections that cancel the true clocks exactly, but for a wobble on node 0.
static dpa_score score_wobble(double wobble_deg, bool is_corrected, dpa_state last_state)
{
    default_array(&test, 4, 3, 1);
    test.world.q1_s = test.world.q2_per_s = 0.0;
    dpa_clocks *clocks = dpa_clocks_create(&test.world, 4, 1e-4, NULL);
    dpa_probe *probe = dpa_probe_create(&test.array, &test.world, NULL);
    for (size_t node = 0; node < 4; node++) {
        dpa_corrector *corrector = dpa_corrector_create(&test.array, node, true, NULL);
        const double hz = -1e9 * is_corrected * dpa_clocks_error_at_own_s(clocks, node, 0.1) / 0.1;
        for (int round = 0; round < 2000; round++) {
            const double wobble = node == 0 ? wobble_deg * (round / 100 % 2 ? 1.0 : -1.0) : 0.0;
            const dpa_correction correction = {
                .sample = (int64_t)round * WINDOW,
                .phase_rad =
                    (double)node + DPA_TWO_PI * hz * round * 1e-4 + wobble * DPA_RAD_PER_DEG,
                .freq_hz = hz,
                .state = node == 3 && round >= 1000 ? last_state : DPA_LOCKED};
            dpa_iq tx[WINDOW];
            dpa_corrector_step(corrector, &correction, NULL, NULL, tx);
            dpa_probe_hear(probe, node, tx, correction.sample);
        }
        dpa_corrector_destroy(corrector);
    }
    const dpa_score score = dpa_probe_score(probe);
    dpa_probe_destroy(probe);
    dpa_clocks_destroy(clocks);
    return score;
}

static void a_known_error_is_scored_exactly(void **state)
{
    (void)state;
    assert_at_most(score_wobble(0.0, true, DPA_LOCKED).phase_error_deg, 1e-3);
    const dpa_score score = score_wobble(20.0, true, DPA_LOCKED);
    assert_near(score.phase_error_deg, 20.0 * sqrt(3.0) / 4.0, 0.02);
    assert_near(score.coherent_gain, (10.0 + 6.0 * cos(20.0 * DPA_RAD_PER_DEG)) / 16.0, 1e-4);
    assert_near(score.muted_fraction, 0.0, 0.0);
}

static void free_running_nodes_add_in_power_only(void **state)
{
    (void)state;
    assert_near(score_wobble(0.0, false, DPA_LOCKED).coherent_gain, 0.25, 0.02);
}

static void a_muted_node_counts_against_the_array(void **state)
{
    (void)state;
    const dpa_score score = score_wobble(0.0, true, DPA_LOST);
    assert_near(score.muted_fraction, 0.5, 0.01);
    assert_near(score.coherent_gain, (1.0 + 9.0 / 16.0) / 2.0, 0.01);
}

typedef struct {
    double step_deg; // for each node along a line, from 0.1 s to 0.15 s
    double claimed_deg;
    dpa_state state;
    bool is_split, is_calibrated;
} slippage;

// Eight perfect clocks in a line. Node i stands at i radians, and the path to the target undoes it.
static dpa_score score_line(slippage given)
{
    default_array(&test, 8, 1, 1);
    for (size_t node = 0; node < 8; node++)
        for (size_t other = 0; other < 8; other++)
            test.hears[node * 8 + other] = node == other + 1 || other == node + 1;
    test.world.q1_s = test.world.q2_per_s = test.world.start_offset = 0.0;
    if (given.is_split)
        add_fault(&test, (dpa_fault){DPA_FAULT_SPLIT, 0.09, 0.07, {{0x0f}}, {{0}}, 0.0, 0.0});
    dpa_probe *probe = dpa_probe_create(&test.array, &test.world, NULL);
    dpa_iq paths[8];
    for (size_t node = 0; node < 8; node++)
        paths[node] = (dpa_iq){cosf((float)node), -sinf((float)node)};
    for (int64_t round = 0; round < 1500; round++) {
        if (round == 1000 && given.is_calibrated)
            dpa_probe_calibrate(probe, paths);
        else if (round == 1000)
            dpa_probe_restart(probe);
        for (size_t node = 0; node < 8; node++) {
            const double moved_rad = round < 999 ? 0.0 : given.step_deg * DPA_RAD_PER_DEG;
            const dpa_correction correction = {.sample = round * WINDOW,
                                               .phase_rad = (double)node * (1.0 + moved_rad),
                                               .error_deg = given.claimed_deg,
                                               .state = given.state};
            dpa_probe_hear_correction(probe, node, &correction);
        }
    }
    const dpa_score score = dpa_probe_score(probe);
    dpa_probe_destroy(probe);
    return score;
}

static void nodes_are_wrong_against_any_that_they_are_connected_to(void **state)
{
    (void)state;
    // No two neighbours are over 5° apart, and the ends of the line are 35°.
    assert_near(score_line((slippage){.step_deg = 5.0, .state = DPA_LOCKED}).false_lock.duration_s,
                0.05, 3e-4);
    const slippage coasting = {.step_deg = 5.0, .state = DPA_HOLDOVER, .claimed_deg = 5.8};
    assert_near(score_line(coasting).false_lock.duration_s, 0.05, 3e-4);
    const slippage innocent[] = {{.step_deg = 2.5, .state = DPA_LOCKED},
                                 {.step_deg = 5.0, .state = DPA_HOLDOVER, .claimed_deg = 5.9},
                                 {.step_deg = 5.0, .state = DPA_LOCKED, .is_split = true},
                                 {.step_deg = 5.0, .state = DPA_LOST}};
    for (size_t i = 0; i < sizeof innocent / sizeof *innocent; i++)
        assert_near(score_line(innocent[i]).false_lock.duration_s, 0.0, 0.0);
}

static void after_calibration_no_constant_is_taken_out(void **state)
{
    (void)state;
    slippage turned = {.step_deg = 5.0, .state = DPA_LOCKED};
    assert_at_most(score_line(turned).phase_error_deg, 1e-3);
    turned.is_calibrated = true;
    const dpa_score score = score_line(turned);
    const double half_rad = 2.5 * DPA_RAD_PER_DEG;
    assert_near(score.phase_error_deg, 5.0 * sqrt(63.0 / 12.0), 1e-3);
    assert_near(score.coherent_gain, dpa_square(sin(8.0 * half_rad) / sin(half_rad) / 8.0), 1e-5);
}

static void on_plain_oscillators_the_oracle_is_a_little_over_the_floor(void **state)
{
    (void)state;
    default_array(&test, 4, 3, 1);
    // The floor is told the rate, which a predictor has to estimate.
    assert_between(dpa_oracle_deg(&test.array, &test.world, 0.1, 2.0) / floor_deg(&test), 1.01,
                   1.07);
    test.world.q2_per_s = 0.0;
    assert_between(dpa_oracle_deg(&test.array, &test.world, 0.1, 2.0) / floor_deg(&test), 0.97,
                   1.03);
    test.world.q1_s = 0.0;
    assert_at_most(dpa_oracle_deg(&test.array, &test.world, 0.0, 0.05), 1e-6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_clocks_have_the_stated_noise),
        cmocka_unit_test(a_known_error_is_scored_exactly),
        cmocka_unit_test(free_running_nodes_add_in_power_only),
        cmocka_unit_test(a_muted_node_counts_against_the_array),
        cmocka_unit_test(nodes_are_wrong_against_any_that_they_are_connected_to),
        cmocka_unit_test(after_calibration_no_constant_is_taken_out),
        cmocka_unit_test(on_plain_oscillators_the_oracle_is_a_little_over_the_floor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
