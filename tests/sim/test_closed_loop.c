// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

#include <dpasync/sim/qpsk.h>

#include <complex.h>

#define HEARD 4000

static void closed_array(test_array *test)
{
    default_array(test, 3, 2, 1);
    test->config.closed_loop = true;
    test->pilot_hz[0] = 410e3;
    test->pilot_hz[1] = -570e3;
    test->pilot_hz[2] = 730e3;
}

static void locks_under_a_payload_with_clocks_apart(void **state)
{
    (void)state;
    static test_array test;
    static dpa_iq cycle[256 * 10];
    closed_array(&test);
    test.config.scene.clock_spread_s = 50e-6;
    dpa_qpsk_cycle(1, 256, 10, cycle);
    dpa_simulation *simulation = start_array(&test);
    dpa_closed_loop *loop = dpa_simulation_closed_loop(simulation);
    dpa_closed_loop_set_payload(loop, cycle, sizeof cycle / sizeof *cycle);
    assert_near(dpa_closed_loop_true_time_s(loop, 0, 200) -
                    dpa_closed_loop_true_time_s(loop, 2, 200),
                50e-6, 1e-9);
    run_for(simulation, &test, 0.15);
    const dpa_score score = dpa_probe_score(dpa_simulation_probe(simulation));
    assert_between(score.scored_s, 0.05, 0.1);
    assert_at_most(score.phase_error_deg, 1.5 * floor_deg(&test));
    dpa_simulation_destroy(simulation);
}

static double complex tone_at(const dpa_iq *samples, int64_t first, double turns_a_sample)
{
    double complex sum = 0.0;
    for (int n = 0; n < HEARD; n++)
        sum += (samples[n].re + I * samples[n].im) *
               cexp(-I * DPA_TWO_PI * turns_a_sample * (double)(first + n));
    return sum / HEARD;
}

static void a_quarter_wave_turns_what_the_receiver_hears(void **state)
{
    (void)state;
    static test_array test;
    static dpa_iq heard[HEARD];
    closed_array(&test);
    test.world.start_offset = test.world.q1_s = test.world.q2_per_s = 0.0;
    static double position_m[4][3] = {{0, 0, 0}, {0, 1, 0}, {0, 2, 0}, {30, 0, 0}};
    test.config.scene.position_m = position_m[0];
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 2e-3);
    const double turns = test.pilot_hz[0] / test.array.sample_rate_hz;
    const int64_t first = dpa_simulation_listen(simulation, heard, HEARD);
    const double complex near = tone_at(heard, first, turns);
    position_m[3][0] += 0.299792458 / 4.0;
    assert_true(dpa_closed_loop_move(dpa_simulation_closed_loop(simulation), 3, position_m[3]));
    assert_int_equal(dpa_simulation_listen(simulation, heard, HEARD), first + HEARD);
    const double complex far = tone_at(heard, first + HEARD, turns);
    assert_near(20.0 * log10(cabs(near)), -65.0, 1.1);
    assert_near(carg(far / near) / DPA_RAD_PER_DEG, -90.0, 0.5);
    dpa_simulation_destroy(simulation);
}

static void refuses_a_lead_too_short_to_close_the_loop(void **state)
{
    (void)state;
    static test_array test;
    closed_array(&test);
    test.array.lead_s = 1e-4;
    dpa_error error;
    assert_null(dpa_simulation_create(&test.array, &test.world, &test.config, &error));
    assert_non_null(strstr(error.text, "lead must be at least"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(locks_under_a_payload_with_clocks_apart),
        cmocka_unit_test(a_quarter_wave_turns_what_the_receiver_hears),
        cmocka_unit_test(refuses_a_lead_too_short_to_close_the_loop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
