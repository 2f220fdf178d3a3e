// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/actuator.h>

#define RATE_HZ 1e6
#define CLOCK_HZ 100e6
#define WINDOW 100
#define EPOCH 1800000000000000 // a radio that keeps Unix time

static dpa_array two_nodes(double lead_s)
{
    static const double pilots_hz[] = {-2e5, 3e5};
    static const uint8_t hears[] = {0, 1, 1, 0};
    dpa_array array = dpa_array_defaults();
    array.carrier_hz = 1e9;
    array.sample_rate_hz = RATE_HZ;
    array.lead_s = lead_s;
    array.node_count = 2;
    array.pilot_hz = pilots_hz;
    array.hears = hears;
    return array;
}

static dpa_actuator_config steered(size_t queue_depth)
{
    dpa_actuator_config config = dpa_actuator_defaults();
    config.queue_depth = queue_depth;
    config.dsp_clock_hz = CLOCK_HZ;
    config.dsp_freq_hz = ldexp(-52345678.0 * CLOCK_HZ, -32);
    config.tuning_error_hz = 3.7;
    return config;
}

static dpa_correction drifting(int64_t round)
{
    const double time_s = (double)round * WINDOW / RATE_HZ;
    return (dpa_correction){
        .sample = EPOCH + round * WINDOW,
        .phase_rad = 2.0 + DPA_TWO_PI * 1500.0 * time_s + sin(300.0 * time_s),
        .freq_hz = 1500.0 + 300.0 * cos(300.0 * time_s) / DPA_TWO_PI,
    };
}

static void the_rotation_is_what_the_commands_add_up_to_and_follows_the_correction(void **state)
{
    (void)state;
    const dpa_array array = two_nodes(1e-3);
    const dpa_actuator_config config = steered(31);
    dpa_actuator *actuator = dpa_actuator_create(&array, &config, NULL);
    double radio_hz = 0.0, radio_turns = 0.0;
    for (int64_t round = 0; round < 20000; round++) {
        if (round % 5000 < 4900) { // the rest are lost, and the oscillator runs on
            const dpa_correction correction = drifting(round);
            const dpa_actuation actuation = dpa_actuator_step(actuator, &correction);
            assert_true(actuation.command_due);
            const double word = ldexp(actuation.dsp_freq_hz / CLOCK_HZ, 32);
            assert_near(word, rint(word), 1e-6);
            radio_hz = actuation.dsp_freq_hz - config.dsp_freq_hz + config.tuning_error_hz;
            assert_near(actuation.rotation.freq_hz, radio_hz, 1e-6);
            const double phase_rad = actuation.rotation.phase_rad;
            assert_near(dpa_wrap(phase_rad - DPA_TWO_PI * radio_turns), 0.0, 1e-6);
            if (round % 5000 > 12)
                assert_near(dpa_wrap(phase_rad - correction.phase_rad), 0.0, 1e-3);
        }
        radio_turns += radio_hz * WINDOW / RATE_HZ;
    }
    dpa_actuator_destroy(actuator);
}

static void commands_never_fill_the_queue(void **state)
{
    (void)state;
    const struct {
        size_t depth;
        double lead_s, asked_s, interval_s;
    } cases[] = {{31, 1e-3, 0.0, 1e-4}, {31, 3e-3, 0.0, 1e-4},  {31, 3.1e-3, 0.0, 2e-4},
                 {3, 1e-3, 1e-4, 5e-4}, {3, 20e-3, 0.0, 10e-3}, {31, 1e-3, 2.5e-4, 3e-4}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const dpa_array array = two_nodes(cases[i].lead_s);
        dpa_actuator_config config = steered(cases[i].depth);
        config.command_interval_s = cases[i].asked_s;
        dpa_actuator *actuator = dpa_actuator_create(&array, &config, NULL);
        assert_near(dpa_actuator_command_interval_s(actuator), cases[i].interval_s, 1e-12);
        size_t waiting = 0;
        for (int64_t round = 0; round * WINDOW < dpa_array_lead_samples(&array); round++) {
            const dpa_correction correction = drifting(round);
            waiting += dpa_actuator_step(actuator, &correction).command_due;
        }
        assert_in_range(waiting, 1, cases[i].depth - 1);
        dpa_actuator_destroy(actuator);
    }
}

static void both_sides_are_brought_to_the_carrier(void **state)
{
    (void)state;
    const dpa_array array = two_nodes(1e-3);
    const dpa_actuator_config config = {.tuning_error_hz = 1.0, .rx_error_hz = 250.0};
    dpa_actuator *actuator = dpa_actuator_create(&array, &config, NULL);
    const dpa_correction correction = drifting(0);
    assert_near(dpa_actuator_step(actuator, &correction).rotation.freq_hz, 251.0, 0.0);
    for (int64_t first = 0; first < 10000000; first += 1234567) {
        dpa_iq carrier[WINDOW];
        for (int64_t n = 0; n < WINDOW; n++) {
            const double heard_rad = -DPA_TWO_PI * 250.0 * (double)(first + n) / RATE_HZ;
            carrier[n] = (dpa_iq){(float)cos(heard_rad), (float)sin(heard_rad)};
        }
        const dpa_iq *recentred = dpa_actuator_recentre(actuator, carrier, first);
        for (size_t n = 0; n < WINDOW; n++)
            assert_near(hypot(recentred[n].re - 1.0, recentred[n].im), 0.0, 1e-5);
    }
    dpa_actuator_destroy(actuator);
}

static void without_a_queue_the_rotation_is_the_tuning_error(void **state)
{
    (void)state;
    const dpa_array array = two_nodes(1e-3);
    dpa_actuator_config config = dpa_actuator_defaults();
    config.tuning_error_hz = -4.25;
    dpa_actuator *actuator = dpa_actuator_create(&array, &config, NULL);
    for (int64_t round = 0; round < 1000000000; round += 1234567) {
        const dpa_correction correction = drifting(round);
        const dpa_actuation actuation = dpa_actuator_step(actuator, &correction);
        const double expected_rad = DPA_TWO_PI * -4.25 * (double)round * WINDOW / RATE_HZ;
        assert_false(actuation.command_due);
        assert_near(actuation.rotation.freq_hz, -4.25, 0.0);
        assert_near(dpa_wrap(actuation.rotation.phase_rad - expected_rad), 0.0, 1e-6);
    }
    dpa_actuator_destroy(actuator);
}

static void an_oscillator_that_cannot_be_modelled_is_refused(void **state)
{
    (void)state;
    const dpa_array array = two_nodes(1e-3);
    dpa_actuator_config configs[] = {steered(1), steered(3), steered(3), steered(3)};
    configs[1].dsp_clock_hz = 61.44e6;
    configs[2].dsp_freq_hz = CLOCK_HZ;
    configs[3].tuning_error_hz = NAN;
    for (size_t i = 0; i < sizeof configs / sizeof *configs; i++)
        assert_null(dpa_actuator_create(&array, &configs[i], NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_rotation_is_what_the_commands_add_up_to_and_follows_the_correction),
        cmocka_unit_test(commands_never_fill_the_queue),
        cmocka_unit_test(both_sides_are_brought_to_the_carrier),
        cmocka_unit_test(without_a_queue_the_rotation_is_the_tuning_error),
        cmocka_unit_test(an_oscillator_that_cannot_be_modelled_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
