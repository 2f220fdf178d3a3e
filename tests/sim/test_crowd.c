// SPDX-License-Identifier: GPL-3.0-or-later
// Large, sparse arrays: what stands in for the square of the nodes must change no answer.
#include "arrays.h"
#include "check.h"

#include <dpasync/commons.h>
#include <dpasync/estimator.h>
#include <dpasync/sim/air.h>

#define NODES 70
#define WINDOW 1000
#define ROUNDS 40

static test_array test;

// Every pilot that node 0 receives, as a fit of them all finds it.
static void find_every_pilot(dpa_tone *tones)
{
    const dpa_estimator_config config = {.sample_rate_hz = test.array.sample_rate_hz,
                                         .window = WINDOW,
                                         .search_hz = 6e3,
                                         .tone_count = NODES,
                                         .reported_count = NODES,
                                         .tone_hz = test.pilot_hz};
    dpa_estimator *estimator = dpa_estimator_create(&config, NULL);
    dpa_air *air = dpa_air_create(&test.array, &test.world, NULL);
    for (int64_t round = 0; round < ROUNDS; round++) {
        dpa_iq window[WINDOW];
        dpa_air_receive(air, 0, window);
        dpa_estimator_step(estimator, window, round * WINDOW, tones);
    }
    dpa_air_destroy(air);
    dpa_estimator_destroy(estimator);
}

static void a_crowd_holds_each_pilot_as_its_own_path_would(void **state)
{
    (void)state;
    dpa_tone crowd[NODES], exact[NODES];
    default_array(&test, NODES, 3, 11);
    test.world.gain_spread_db = test.world.stranger_db = 0.0;
    test.world.snr_db = 50.0;
    add_fault(&test, (dpa_fault){.kind = DPA_FAULT_DEAD, .duration_s = 1.0, .nodes = {{1 << 9}}});
    assert_false(dpa_array_hears(&test.array, 0, 9));
    find_every_pilot(crowd);
    draw_links(&test, NODES - 1, 11);
    find_every_pilot(exact);
    for (size_t node = 0; node < NODES; node++) {
        assert_int_equal(crowd[node].present, node != 9);
        if (node == 9)
            continue;
        assert_near(crowd[node].amplitude / exact[node].amplitude, 1.0, 0.01);
        assert_near(crowd[node].offset_hz, exact[node].offset_hz, 30.0);
    }
}

static void strangers_that_are_not_fitted_cost_no_accuracy_however_loud(void **state)
{
    (void)state;
    default_array(&test, NODES, 3, 12);
    spread_pilots(&test, 4e6); // 2.5 bins from a pilot to the next one's image
    test.world.stranger_db = 10.0;
    const dpa_score score = score_from_lock(&test, 0.1, 0.04);
    assert_at_most(score.phase_error_deg, 1.2 * floor_deg(&test));
    assert_true(score.muted_fraction == 0.0);
}

static void nodes_give_the_same_bits_with_commons(void **state)
{
    (void)state;
    default_array(&test, 10, 2, 13);
    dpa_array sharing = test.array;
    sharing.commons = dpa_commons_create(&test.array, NULL);
    dpa_air *air = dpa_air_create(&test.array, &test.world, NULL);
    dpa_estimator *alone[2], *shared[2];
    for (size_t node = 0; node < 2; node++) {
        alone[node] = dpa_estimator_create_for_node(&test.array, node, NULL);
        shared[node] = dpa_estimator_create_for_node(&sharing, node, NULL);
    }
    for (int64_t round = 0; round < ROUNDS; round++)
        for (size_t node = 0; node < 2; node++) {
            dpa_iq window[WINDOW];
            dpa_tone expected[3], got[3];
            dpa_air_receive(air, node, window);
            dpa_estimator_step(alone[node], window, round * WINDOW, expected);
            dpa_estimator_step(shared[node], window, round * WINDOW, got);
            assert_true(got[2].present || round < ROUNDS / 2);
            for (size_t i = 0; i < 3; i++)
                assert_true(got[i].phase_rad == expected[i].phase_rad &&
                            got[i].phase_variance == expected[i].phase_variance);
        }
    for (size_t node = 0; node < 2; node++) {
        dpa_estimator_destroy(alone[node]);
        dpa_estimator_destroy(shared[node]);
    }
    dpa_air_destroy(air);
    dpa_commons_destroy(sharing.commons);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crowd_holds_each_pilot_as_its_own_path_would),
        cmocka_unit_test(strangers_that_are_not_fitted_cost_no_accuracy_however_loud),
        cmocka_unit_test(nodes_give_the_same_bits_with_commons),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
