// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver's samples are made here tone by tone, with none of the library's arithmetic.
#include "arrays.h"
#include "check.h"

#include <dpasync/beam/correlator.h>
#include <dpasync/beam/solver.h>

#include <complex.h>

#define NODES 4
#define PERIODS 12

typedef struct {
    size_t period;
    double rate_hz, center_hz, lo_error, clock_error;
    double amplitude[NODES], own_offset_hz[NODES];
} hearing;

static const double PHASE_RAD[NODES] = {0.3, -2.0, 1.1, 3.0};
static const double DELAY_S[NODES] = {0.0, 50.17e-6, -3.333e-6, 0.41e-6};
static const dpa_code_band BAND = {50e3, 395e3};
static test_array test;
static dpa_code codes[NODES + 1];

static hearing usual(size_t period)
{
    default_array(&test, NODES, 3, 1);
    spread_pilots(&test, 1e6);
    assert_true(dpa_code_plan(&test.array, BAND, period, NODES + 1, codes, NULL));
    return (hearing){period, 1e6, 1e9, 17e-6, 17e-6, {0.06, 0.03, 0.05, 0.02}, {0}};
}

static void add(dpa_iq *samples, size_t count, const hearing *how, double complex value, double hz)
{
    const double heard_hz = 1e9 + hz - how->center_hz * (1.0 + how->lo_error);
    const double complex step =
        cexp(I * DPA_TWO_PI * heard_hz / (how->rate_hz * (1.0 + how->clock_error)));
    for (size_t n = 0; n < count; n++, value *= step)
        samples[n] =
            (dpa_iq){samples[n].re + (float)creal(value), samples[n].im + (float)cimag(value)};
}

static void solve(const hearing *how, bool is_locked, dpa_reading *readings)
{
    const size_t count = (size_t)(PERIODS * (double)how->period * how->rate_hz / 1e6);
    dpa_iq *samples = calloc(count, sizeof *samples);
    for (size_t node = 0; node < NODES; node++) {
        add(samples, count, how, 0.1, test.pilot_hz[node] + 1e3 * (double)node);
        add(samples, count, how, 0.7, 12345.0 * (double)node); // a payload
        for (size_t k = 0; k < codes[node].tone_count; k++) {
            const double hz = codes[node].bins[k] * 1e6 / (double)how->period;
            const double rad = PHASE_RAD[node] + dpa_code_phase_rad(codes[node].bins[k]) -
                               DPA_TWO_PI * hz * (DELAY_S[node] + 77.7e-6);
            add(samples, count, how,
                how->amplitude[node] / sqrt(codes[node].tone_count) * cexp(I * rad),
                hz + how->own_offset_hz[node]);
        }
    }
    dpa_random random = dpa_random_seeded(1, 1);
    dpa_random_add_noise(&random, 1e-5, samples, count);
    samples[count - 1].re = NAN;
    dpa_solver_config config = dpa_solver_defaults(&test.array);
    config.sample_rate_hz = how->rate_hz;
    config.center_hz = how->center_hz;
    config.most_samples = count;
    config.is_locked = is_locked;
    dpa_solver *solver = dpa_solver_create(&test.array, codes, &config, NULL);
    assert_non_null(solver);
    assert_int_equal(dpa_solver_solve(solver, samples, count / 2, readings), 0);
    assert_int_equal(dpa_solver_solve(solver, samples, count, readings), PERIODS - 2);
    dpa_solver_destroy(solver);
    free(samples);
}

static void assert_solved(const hearing *how, double margin_deg)
{
    dpa_reading readings[NODES];
    solve(how, true, readings);
    for (size_t node = 0; node < NODES; node++) {
        const dpa_reading *got = &readings[node];
        assert_int_equal(got->is_heard, how->amplitude[node] > 0.0);
        if (!got->is_heard)
            continue;
        assert_near(dpa_wrap(got->phase_rad - PHASE_RAD[node] + PHASE_RAD[0]) / DPA_RAD_PER_DEG,
                    0.0, margin_deg);
        assert_near(got->delay_s, DELAY_S[node], margin_deg * 0.02e-6);
        assert_near(got->amplitude / readings[0].amplitude,
                    how->amplitude[node] / how->amplitude[0], 0.02);
        assert_near(got->offset_hz, -how->lo_error * 1e9, 0.01e6 / (double)how->period);
    }
}

static void solves_under_a_payload(void **state)
{
    (void)state;
    hearing how = usual(4096);
    assert_solved(&how, 0.5);
    how = usual(250);
    assert_solved(&how, 0.5);
}

static void follows_a_sample_clock_that_is_apart_from_the_lo(void **state)
{
    (void)state;
    hearing how = usual(4096);
    how.clock_error = -3e-6;
    assert_solved(&how, 1.0);
}

static void reads_a_receiver_at_another_rate_and_centre(void **state)
{
    (void)state;
    hearing how = usual(2048);
    how.rate_hz = 2.4e6;
    how.center_hz = 1e9 - 300e3;
    how.lo_error = how.clock_error = -25e-6;
    assert_solved(&how, 0.5);
}

static void names_the_nodes_that_it_cannot_hear(void **state)
{
    (void)state;
    for (size_t period = 250; period < 5000; period *= 8) {
        hearing how = usual(period);
        how.amplitude[2] = 0.0;
        assert_solved(&how, 0.5);
        memset(how.amplitude, 0, sizeof how.amplitude);
        assert_solved(&how, 0.5);
    }
}

static void finds_each_frequency_of_an_unlocked_array(void **state)
{
    (void)state;
    hearing how = usual(4096);
    memcpy(how.own_offset_hz, (double[]){1500.0, -1830.0, 140.0, 650.0}, sizeof how.own_offset_hz);
    dpa_reading readings[NODES];
    solve(&how, false, readings);
    for (size_t node = 0; node < NODES; node++) {
        assert_near(readings[node].offset_hz, how.own_offset_hz[node] - 17e3, 6.0);
        assert_true(node == 0 || readings[node].steadiness < 0.9);
    }
}

static void codes_share_no_tone_and_keep_clear(void **state)
{
    (void)state;
    usual(250);
    bool is_taken[250] = {false};
    for (const dpa_code *code = codes; code <= codes + NODES; code++)
        for (size_t k = 0; k < code->tone_count; k++) {
            const double hz = code->bins[k] * 4e3;
            assert_between(fabs(hz), BAND.inner_hz, BAND.outer_hz);
            for (size_t node = 0; node < NODES; node++)
                assert_true(fabs(hz - test.pilot_hz[node]) > 30e3);
            assert_false(is_taken[125 + code->bins[k]]);
            is_taken[125 + code->bins[k]] = true;
        }
    assert_false(dpa_code_plan(&test.array, BAND, 64, NODES + 1, codes, NULL));
}

static void the_correlator_finds_what_was_added(void **state)
{
    (void)state;
    usual(250);
    dpa_iq samples[500] = {{0}}, tones[DPA_CODE_MAX_TONES];
    dpa_code_add(codes, (dpa_code_placement){0.05, -31.4, 0.0, 1.0, 0.01}, samples, 500);
    dpa_correlator *correlator = dpa_correlator_create(250, NULL);
    dpa_correlator_load(correlator, samples, 0.01);
    dpa_correlator_read(correlator, codes, tones);
    const dpa_arrival arrival = dpa_correlator_search(correlator, codes, tones);
    assert_near(arrival.delay, 31.4, 1e-4);
    assert_near(arrival.amplitude, 0.05, 1e-5);
    assert_near(arrival.phase_rad, dpa_wrap(1.0 + 250 * 0.01), 1e-4);
    dpa_correlator_destroy(correlator);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(codes_share_no_tone_and_keep_clear),
        cmocka_unit_test(the_correlator_finds_what_was_added),
        cmocka_unit_test(solves_under_a_payload),
        cmocka_unit_test(follows_a_sample_clock_that_is_apart_from_the_lo),
        cmocka_unit_test(reads_a_receiver_at_another_rate_and_centre),
        cmocka_unit_test(names_the_nodes_that_it_cannot_hear),
        cmocka_unit_test(finds_each_frequency_of_an_unlocked_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
