// SPDX-License-Identifier: GPL-3.0-or-later
// Calibrating, steering and judging, on readings whose answers can be worked out by hand.
#include "check.h"

#include <dpasync/beam/judge.h>
#include <dpasync/beam/weights.h>

#define NODES 3
#define INSTANTS 400
#define WAVELENGTH_M 0.3

// Half a wavelength apart, along y.
static const double positions_m[3 * NODES] = {0, -0.15, 0, 0, 0, 0, 0, 0.15, 0};
static const double far_probe_m[3] = {1e7, 0.0, 0.0};

static dpa_array line_array(void)
{
    dpa_array array = dpa_array_defaults();
    array.carrier_hz = DPA_LIGHT_M_PER_S / WAVELENGTH_M;
    array.node_count = NODES;
    array.position_m = positions_m;
    return array;
}

static dpa_reading reading_of(double amplitude, double phase_rad, double delay_s)
{
    return (dpa_reading){
        .is_heard = true, .amplitude = amplitude, .phase_rad = phase_rad, .delay_s = delay_s};
}

static dpa_iq polar(double amplitude, double phase_rad)
{
    return (dpa_iq){(float)(amplitude * cos(phase_rad)), (float)(amplitude * sin(phase_rad))};
}

static void calibration_undoes_the_paths_and_keeps_the_common_phase(void **state)
{
    (void)state;
    dpa_reading readings[NODES] = {reading_of(2.0, 0.0, 0.0), reading_of(1.0, 3.0, 9e-9),
                                   reading_of(0.5, -1.0, -3e-9)};
    dpa_weight paths[NODES], again[NODES], weights[NODES];
    dpa_find_paths(readings, NODES, NULL, paths);
    dpa_undo_paths(paths, NODES, true, weights);
    for (size_t node = 0; node < NODES; node++) {
        assert_near(readings[node].amplitude * weights[node].gain, 0.5, 1e-12);
        assert_near(dpa_wrap(readings[node].phase_rad + weights[node].phase_rad),
                    weights[0].phase_rad, 1e-12);
        assert_near(readings[node].delay_s + weights[node].delay_s, 2e-9, 1e-20);
        readings[node].phase_rad += 2.0; // as when another node is the strongest
    }
    dpa_find_paths(readings, NODES, paths, again);
    dpa_undo_paths(again, NODES, false, weights);
    for (size_t node = 0; node < NODES; node++) {
        assert_near(again[node].phase_rad, paths[node].phase_rad, 1e-12);
        assert_near(weights[node].gain, 1.0, 0.0);
    }
}

static void thirty_degrees_is_a_quarter_turn_between_neighbours(void **state)
{
    (void)state;
    dpa_array array = line_array();
    const dpa_target targets[] = {{{sqrt(0.75), 0.5, 0.0}, true},
                                  {{1e7 * sqrt(0.75), 0.5e7, 0.0}, false}};
    dpa_weight weights[NODES];
    for (size_t i = 0; i < 2; i++) {
        assert_true(dpa_steer(&array, far_probe_m, targets[i], weights, NULL));
        dpa_iq heard[NODES];
        for (size_t node = 0; node < NODES; node++) {
            const double place = (double)node - 1.0; // the last is nearest, so it must wait
            assert_near(weights[node].phase_rad, -place * DPA_PI / 2.0, 1e-5);
            assert_near(weights[node].delay_s * array.carrier_hz, place / 4.0, 1e-6);
            heard[node] = polar(1.0, weights[node].phase_rad);
        }
        assert_near(dpa_gain_at(&array, far_probe_m, targets[i], heard), 1.0, 1e-6);
        const dpa_target broadside = {{1.0, 0.0, 0.0}, true};
        assert_near(dpa_gain_at(&array, far_probe_m, broadside, heard), 1.0 / 9.0, 1e-5);
    }
    array.position_m = NULL;
    assert_false(dpa_steer(&array, far_probe_m, targets[0], weights, NULL));
}

static dpa_iq trace[INSTANTS][NODES + 1];
static dpa_judged_node judged[NODES];
static double gain[INSTANTS], wander_rad[INSTANTS][NODES], noise_rad[INSTANTS][NODES];

// The outer nodes sit 0.2 rad either side, and swing by 0.05. The probe's own phase spins.
static void fill_trace(double noise)
{
    for (size_t instant = 0; instant < INSTANTS; instant++) {
        const double apart_rad = 0.2 + (instant % 2 ? 0.05 : -0.05);
        for (size_t node = 0; node < NODES; node++)
            trace[instant][node] =
                polar(1.0, 0.7 * (double)instant + ((double)node - 1) * apart_rad);
        trace[instant][NODES] = polar(noise, 0.0);
    }
}

static dpa_judgement judge(const dpa_array *array, const dpa_reading *readings)
{
    const dpa_capture halves[] = {{readings, trace[0], INSTANTS / 2},
                                  {readings, trace[INSTANTS / 2], INSTANTS / 2}};
    dpa_judgement judgement = {judged, gain, wander_rad[0], noise_rad[0], NAN};
    dpa_judge_beam(array, halves, 2, &judgement, NULL);
    return judgement;
}

static void the_judge_splits_offset_from_wander_and_from_noise(void **state)
{
    (void)state;
    const dpa_array array = line_array();
    const dpa_reading alike = reading_of(1.0, 0.0, 0.0), readings[NODES] = {alike, alike, alike};
    const double square_rad2 = 2.0 / 3.0 * dpa_square(0.05);
    fill_trace(0.0);
    assert_near(judge(&array, readings).error_rad, sqrt(square_rad2), 1e-6);
    assert_near(judged[2].offset_rad, 0.2, 1e-6);
    assert_near(judged[2].error_rad, 0.05, 1e-6);
    assert_near(wander_rad[INSTANTS - 1][0], -0.05, 1e-6);
    assert_near(gain[INSTANTS - 1], dpa_square((1.0 + 2.0 * cos(0.25)) / 3.0), 1e-6);
    fill_trace(0.03); // Half its power is in phase, and a third of that goes with the mean.
    assert_near(judge(&array, readings).error_rad, sqrt(square_rad2 - dpa_square(0.03) / 3.0),
                1e-6);
}

static void a_muted_or_late_node_costs_gain(void **state)
{
    (void)state;
    dpa_array array = line_array();
    const dpa_reading alike = reading_of(1.0, 0.0, 0.0);
    dpa_reading readings[NODES] = {alike, reading_of(1.0, 0.0, 1e-6), alike};
    fill_trace(0.0);
    trace[1][1] = polar(0.1, 0.0);
    array.payload_bandwidth_hz = 1e6; // so the late node adds in power alone
    judge(&array, readings);
    assert_true(isnan(wander_rad[1][1]));
    assert_near(gain[1], dpa_square(2.0 * cos(0.25)) / 9.0, 1e-6);
    assert_near(gain[3], (dpa_square(2.0 * cos(0.25)) + 1.0) / 9.0, 1e-6);
    assert_near(judged[1].delay_s, 2e-6 / 3.0, 1e-15);
    readings[2].is_heard = false;
    assert_true(isnan(judge(&array, readings).error_rad));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calibration_undoes_the_paths_and_keeps_the_common_phase),
        cmocka_unit_test(thirty_degrees_is_a_quarter_turn_between_neighbours),
        cmocka_unit_test(the_judge_splits_offset_from_wander_and_from_noise),
        cmocka_unit_test(a_muted_or_late_node_costs_gain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
