// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/estimator.h>
#include <dpasync/sim/random.h>

#include <complex.h>
#include <string.h>

#define RATE_HZ 10e6
#define TONES 16
#define LONGEST_WINDOW 1000

// Tones made sample by sample in double precision, with nothing of the library's in them.
typedef struct {
    size_t window, count;
    double nominal_hz[TONES], offset_hz[TONES], amplitude[TONES], phase_rad[TONES];
    double noise_power, image, dc, stray, stray_hz;
    dpa_random random;
    int64_t first;
    dpa_estimator *estimator;
    dpa_iq samples[LONGEST_WINDOW];
    dpa_tone tones[TONES];
} scene;

static void set_scene(scene *air, size_t window, size_t count, double snr_db)
{
    *air = (scene){.window = window, .count = count, .noise_power = pow(10.0, -snr_db / 10.0)};
    air->random = dpa_random_seeded(1, 0);
    for (size_t i = 0; i < count; i++) {
        air->nominal_hz[i] = (i % 2 ? -1.0 : 1.0) * (300e3 + 173e3 * (double)i);
        air->offset_hz[i] = 8e3 * (dpa_random_uniform(&air->random) - 0.5);
        air->phase_rad[i] = DPA_TWO_PI * dpa_random_uniform(&air->random);
        air->amplitude[i] = 1.0;
    }
    const dpa_estimator_config config = {RATE_HZ, window, 5e3, count, count, air->nominal_hz};
    air->estimator = dpa_estimator_create(&config, NULL);
    assert_non_null(air->estimator);
}

static void add_tone(double complex *sum, const scene *air, double amplitude, double freq_hz,
                     double phase_rad)
{
    const double complex step = cexp(I * DPA_TWO_PI * freq_hz / RATE_HZ);
    double complex value =
        amplitude * cexp(I * (phase_rad + DPA_TWO_PI * freq_hz * (double)air->first / RATE_HZ));
    for (size_t n = 0; n < air->window; n++, value *= step)
        sum[n] += value;
}

static void render(scene *air)
{
    double complex sum[LONGEST_WINDOW] = {0};
    for (size_t i = 0; i < air->count; i++)
        add_tone(sum, air, air->amplitude[i], air->nominal_hz[i] + air->offset_hz[i],
                 air->phase_rad[i]);
    add_tone(sum, air, air->stray, air->stray_hz, 0.0);
    for (size_t n = 0; n < air->window; n++) {
        const double complex value = sum[n] + air->image * conj(sum[n]) + air->dc;
        air->samples[n] = (dpa_iq){(float)creal(value), (float)cimag(value)};
    }
    dpa_random_add_noise(&air->random, air->noise_power, air->samples, air->window);
}

static void measure(scene *air)
{
    dpa_estimator_step(air->estimator, air->samples, air->first, air->tones);
    air->first += (int64_t)air->window;
}

static void listen(scene *air, int rounds)
{
    for (int round = 0; round < rounds; round++) {
        render(air);
        measure(air);
    }
}

typedef struct {
    double freq, phase;
} bound_ratios;

// RMS errors of the tones of amplitude 1, over their Cramér-Rao bounds.
static bound_ratios against_the_bound(scene *air, int rounds)
{
    const double window = (double)air->window;
    double freq_squares = 0.0, phase_squares = 0.0, count = 0.0;
    for (int round = 0; round < rounds; round++) {
        listen(air, 1);
        for (size_t i = 0; i < air->count; i++) {
            const dpa_tone *tone = &air->tones[i];
            if (air->amplitude[i] != 1.0)
                continue;
            const double centre_s = ((double)tone->sample + (window - 1.0) / 2.0) / RATE_HZ;
            const double true_rad = air->phase_rad[i] + DPA_TWO_PI * air->offset_hz[i] * centre_s;
            assert_true(tone->present);
            freq_squares += dpa_square(tone->offset_hz - air->offset_hz[i]);
            phase_squares += dpa_square(dpa_wrap(tone->phase_rad - true_rad));
            count++;
        }
    }
    const double phase_bound = air->noise_power / (2.0 * window);
    const double freq_bound =
        12.0 * phase_bound / (window * window - 1.0) * dpa_square(RATE_HZ / DPA_TWO_PI);
    return (bound_ratios){sqrt(freq_squares / count / freq_bound),
                          sqrt(phase_squares / count / phase_bound)};
}

static void sixteen_tones_reach_the_bound(void **state)
{
    (void)state;
    for (int snr_db = 0; snr_db <= 30; snr_db += 10) {
        scene air;
        set_scene(&air, 1000, TONES, snr_db);
        listen(&air, 20);
        const bound_ratios ratio = against_the_bound(&air, 300);
        print_message("%d dB: frequency %.3f, phase %.3f\n", snr_db, ratio.freq, ratio.phase);
        assert_between(ratio.freq, 0.95, 1.1);
        assert_between(ratio.phase, 0.95, 1.1);
        assert_near(air.tones[3].noise_power / air.noise_power, 1.0, 0.4);
        assert_near(air.tones[3].amplitude, 1.0, 0.1);
        dpa_estimator_destroy(air.estimator);
    }
}

static void a_strong_pilot_dc_and_images_are_kept_out(void **state)
{
    (void)state;
    for (size_t window = 199; window <= 200; window++) {
        scene air;
        set_scene(&air, window, 4, 30.0);
        air.amplitude[0] = 100.0;
        air.image = 0.03;
        air.dc = 10.0;
        listen(&air, 20);
        const bound_ratios ratio = against_the_bound(&air, 1000);
        assert_at_most(ratio.phase, 1.1);
        dpa_estimator_destroy(air.estimator);
    }
}

static void a_stray_signal_brings_in_the_taper(void **state)
{
    (void)state;
    scene air;
    set_scene(&air, 1000, 2, 30.0);
    listen(&air, 100);
    air.stray = 10.0; // untapered, it would leak in at 200 times the noise
    air.stray_hz = 745e3;
    listen(&air, 40);
    assert_at_most(against_the_bound(&air, 400).phase, 1.35);
    dpa_estimator_destroy(air.estimator);
}

static void a_tone_is_missed_then_found_wherever_it_returns(void **state)
{
    (void)state;
    scene air;
    set_scene(&air, 1000, 3, 20.0);
    air.amplitude[1] = 0.0;
    for (int round = 0; round < 200; round++) {
        listen(&air, 1);
        assert_false(air.tones[1].present);
    }
    for (int side = -1; side <= 1; side += 2) {
        air.amplitude[1] = 1.0;
        air.offset_hz[1] = side * 4.9e3;
        listen(&air, 60);
        assert_true(air.tones[1].present);
        assert_near(air.tones[1].offset_hz, air.offset_hz[1], 100.0);
        assert_near(air.tones[1].amplitude, 1.0, 0.02);
        air.amplitude[1] = 0.0;
        listen(&air, 1);
        assert_false(air.tones[1].present);
    }
    dpa_estimator_destroy(air.estimator);
}

static void a_drifting_tone_is_followed(void **state)
{
    (void)state;
    scene air;
    set_scene(&air, 1000, 2, 30.0);
    air.offset_hz[0] = -4e3;
    for (int round = 0; round < 1600; round++) {
        air.offset_hz[0] += 5.0;
        air.phase_rad[0] -= DPA_TWO_PI * 5.0 * (double)air.first / RATE_HZ;
        listen(&air, 1);
        if (round > 20)
            assert_near(air.tones[0].offset_hz, air.offset_hz[0], 25.0);
    }
    dpa_estimator_destroy(air.estimator);
}

static void bad_samples_spoil_only_their_own_window(void **state)
{
    (void)state;
    scene air;
    set_scene(&air, 200, 2, 30.0);
    const float bad[] = {NAN, INFINITY, 3e38F};
    for (size_t round = 0; round < 3; round++) { // first in the survey, then in the fit
        render(&air);
        air.samples[7].re = bad[round];
        measure(&air);
        assert_false(air.tones[0].present);
        listen(&air, 50);
        memset(air.samples, 0, sizeof air.samples);
        measure(&air);
        assert_false(air.tones[0].present);
        listen(&air, 1);
        assert_true(air.tones[0].present);
    }
    assert_at_most(against_the_bound(&air, 1000).phase, 1.1);
    dpa_estimator_destroy(air.estimator);
}

static void a_tone_outside_the_band_is_refused(void **state)
{
    (void)state;
    const double tone_hz = 6e6;
    const dpa_estimator_config config = {RATE_HZ, 1000, 5e3, 1, 1, &tone_hz};
    dpa_error error;
    assert_null(dpa_estimator_create(&config, &error));
    assert_non_null(strstr(error.text, "6e+06 Hz"));
}

static void a_node_keeps_out_its_own_carrier_just_off_dc(void **state)
{
    (void)state;
    static scene air;
    static const uint8_t hears[] = {0, 1, 1, 0};
    for (int stray_hz = -4500; stray_hz <= 4500; stray_hz += 1500) {
        set_scene(&air, 1000, 2, 30.0);
        dpa_estimator_destroy(air.estimator);
        air.nominal_hz[0] = -45e3;
        air.nominal_hz[1] = 95e3;
        air.offset_hz[0] = air.offset_hz[1] = 1e3;
        dpa_array array = dpa_array_defaults();
        array.carrier_hz = 1e9;
        array.sample_rate_hz = RATE_HZ;
        array.tolerance = 2.5e-6;
        array.node_count = 2;
        array.pilot_hz = air.nominal_hz;
        array.hears = hears;
        air.estimator = dpa_estimator_create_for_node(&array, 0, NULL);
        air.dc = 1.0;
        listen(&air, 100);
        air.stray = 250.0; // the payload is unmuted, 48 dB above the pilots
        air.stray_hz = stray_hz;
        assert_at_most(against_the_bound(&air, 200).phase, 1.4);
        dpa_estimator_destroy(air.estimator);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sixteen_tones_reach_the_bound),
        cmocka_unit_test(a_strong_pilot_dc_and_images_are_kept_out),
        cmocka_unit_test(a_node_keeps_out_its_own_carrier_just_off_dc),
        cmocka_unit_test(a_stray_signal_brings_in_the_taper),
        cmocka_unit_test(a_tone_is_missed_then_found_wherever_it_returns),
        cmocka_unit_test(a_drifting_tone_is_followed),
        cmocka_unit_test(bad_samples_spoil_only_their_own_window),
        cmocka_unit_test(a_tone_outside_the_band_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
