// SPDX-License-Identifier: GPL-3.0-or-later
// The judge must be right: known errors go in, and must come out.
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/clocks.h>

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_clocks_have_the_stated_noise),
        cmocka_unit_test(a_known_error_is_scored_exactly),
        cmocka_unit_test(free_running_nodes_add_in_power_only),
        cmocka_unit_test(a_muted_node_counts_against_the_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
