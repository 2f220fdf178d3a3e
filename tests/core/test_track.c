// SPDX-License-Identifier: GPL-3.0-or-later
// What the Python tests cannot show: these run under the sanitizers, with buffers of exact size.
#include "analysis/track/intake.h"
#include "analysis/track/spectrum.h"
#include "check.h"

#include <dpasync/recording/decoder.h>
#include <dpasync/sim/random.h>
#include <dpasync/track/peaks.h>
#include <dpasync/track/statistics.h>
#include <dpasync/track/steps.h>

#include <stdlib.h>

enum { COUNT = 40000 };
static const double FREQUENCY = -0.1234;
static dpa_iq samples[COUNT];

static int make_tone(void **state)
{
    (void)state;
    dpa_random random = dpa_random_seeded(1, 0);
    for (size_t i = 0; i < COUNT; i++) {
        const double phase_rad = 1.0 + DPA_TWO_PI * FREQUENCY * (double)i;
        samples[i].re = (float)(cos(phase_rad) + 0.01 * dpa_random_normal(&random));
        samples[i].im = (float)(sin(phase_rad) + 0.01 * dpa_random_normal(&random));
    }
    return 0;
}

static void decode_random_bytes(const dpa_encoding *encoding, dpa_decoder *decoder)
{
    enum { FRAMES = 500 };
    const size_t size = FRAMES * dpa_decoder_frame_bytes(decoder);
    uint8_t *bytes = test_malloc(size);
    dpa_random random = dpa_random_seeded(2, 0);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(int64_t)(1e6 * dpa_random_normal(&random));
    dpa_iq decoded[FRAMES];
    dpa_decoder_run(decoder, bytes, FRAMES, 0, decoded);
    const double largest = encoding->kind == DPA_VALUE_FLOAT ? 1e15 : 1.0;
    for (size_t i = 0; i < FRAMES; i++) {
        assert_at_most(fabsf(decoded[i].re), largest);
        assert_at_most(fabsf(decoded[i].im), encoding->is_complex ? largest : 0.0);
    }
    test_free(bytes);
}

static void any_bytes_decode_to_finite_samples(void **state)
{
    (void)state;
    size_t accepted = 0;
    for (unsigned code = 0; code < 16 * 10; code++) {
        const dpa_encoding encoding = {code % 4, code / 16, code & 4, code & 8, 3, 2, 0};
        dpa_decoder *decoder = dpa_decoder_create(&encoding, NULL);
        if (decoder)
            decode_random_bytes(&encoding, decoder);
        accepted += decoder != NULL;
        dpa_decoder_destroy(decoder);
    }
    assert_int_equal(accepted, (3 * 4 + 2) * 4);
}

static void a_frame_of_any_length_has_the_one_peak(void **state)
{
    (void)state;
    const size_t frames[] = {DPA_SHORTEST_FRAME, 47, 255, 256, 1001, 32768};
    for (size_t i = 0; i < sizeof frames / sizeof *frames; i++) {
        dpa_peak_finder *finder = dpa_peak_finder_create(frames[i], COUNT, NULL);
        dpa_peak *peaks = test_malloc(frames[i] / 2 * sizeof *peaks);
        assert_int_equal(dpa_peak_finder_run(finder, samples, peaks), 1);
        assert_near(peaks->frequency, FREQUENCY, 0.01 / (double)frames[i]);
        assert_near(peaks->power, 1.0, 0.02);
        test_free(peaks);
        dpa_peak_finder_destroy(finder);
    }
}

static void joined_combs_give_the_bins_of_the_whole_round(void **state)
{
    (void)state;
    enum { BINS = 40 };
    const size_t windows[] = {1000, 4096, 4099, 24576};
    for (const size_t *window = windows; window < windows + 4; window++) {
        intake in;
        assert_true(dpa_intake_open(&in, *window, (dpa_iq){0}, NULL));
        dpa_intake_start(&in, 0.0);
        dpa_intake_add(&in, samples, *window);
        const size_t firsts[] = {(size_t)(fabs(FREQUENCY) * (double)*window) - 7, *window - 19};
        for (const size_t *first = firsts; first < firsts + 2; first++) {
            dpa_iq bins[BINS];
            dpa_intake_bins(&in, *first, BINS, bins);
            for (size_t bin = 0; bin < BINS; bin += 3) {
                const double complex step =
                    cexp(I * DPA_TWO_PI * (double)(*first + bin) / (double)*window);
                double complex sum = 0.0;
                for (size_t n = 0; n < *window; n++)
                    sum = (sum + samples[n].re + I * samples[n].im) * step;
                assert_at_most(cabs(bins[bin].re + I * bins[bin].im - sum), 2e-6 * (double)*window);
            }
        }
        dpa_intake_close(&in);
    }
}

static void the_noise_floor_is_the_median_at_any_scale(void **state)
{
    (void)state;
    for (size_t count = 16; count <= 40; count += 8)
        for (int exponent = -200; exponent <= 200; exponent += 200) {
            double powers[40];
            for (size_t i = 0; i < count; i++) // each value twice, in no order
                powers[i] = ldexp((double)(1 + (7 * i % count >> 1)), exponent);
            assert_near(ldexp(dpa_noise_floor(powers, count), -exponent) *
                            (0.693 + 1.6 / (double)count),
                        1.0 + (double)count / 4.0, 1e-4);
        }
}

// Feeds the tone in pieces of that size. Returns the last round.
static dpa_track_round follow(size_t window, size_t piece)
{
    const dpa_follower_config config = {.window = window,
                                        .frequency = FREQUENCY + 1e-6,
                                        .capture = 0.01,
                                        .power = 1.0,
                                        .noise_power = 2e-4,
                                        .trial_rounds = 3};
    dpa_follower *follower = dpa_follower_create(&config, NULL);
    window = dpa_follower_window(follower);
    dpa_track_round *rounds = test_malloc((piece / window + DPA_LONGEST_TRIAL) * sizeof *rounds);
    dpa_track_round last = {0};
    size_t round_count = 0;
    for (size_t at = 0; at < COUNT; at += piece) {
        const size_t count = COUNT - at < piece ? COUNT - at : piece;
        const size_t written = dpa_follower_run(follower, samples + at, count, at, 0.0, rounds);
        last = written ? rounds[written - 1] : last;
        round_count += written;
    }
    assert_int_equal(round_count, COUNT / window);
    const double centre = (double)(last.index * window) + (double)(window - 1) / 2.0;
    assert_near(last.phase_rad, 1.0 - DPA_TWO_PI * 1e-6 * centre, 5.0 * sqrt(last.variance));
    test_free(rounds);
    dpa_follower_destroy(follower);
    return last;
}

static void rounds_do_not_depend_on_how_samples_arrive(void **state)
{
    (void)state;
    const size_t windows[] = {1, 7, 8, 33, 257, 4099};
    for (size_t i = 0; i < sizeof windows / sizeof *windows; i++) {
        const dpa_track_round whole = follow(windows[i], COUNT);
        const dpa_track_round pieces = follow(windows[i], 37);
        assert_int_equal(whole.stretch, 0);
        assert_near(pieces.phase_rad, whole.phase_rad, 1e-6);
    }
}

// Rounds that are read directly, cut from a shared transform, and decimated first.
static void followers_together_give_what_each_gives_alone(void **state)
{
    (void)state;
    enum { FOLLOWERS = 4, ROOM = COUNT / 100 + DPA_LONGEST_TRIAL };
    const size_t windows[FOLLOWERS] = {1000, 100, 1000, 1000};
    static dpa_track_round rounds[FOLLOWERS][ROOM], alone[ROOM];
    dpa_follower_config configs[FOLLOWERS];
    dpa_following all[FOLLOWERS];
    for (size_t i = 0; i < FOLLOWERS; i++) {
        configs[i] = (dpa_follower_config){
            0,    windows[i],       FREQUENCY + 1e-5 * (double)i, 0.05 * (double)i, 1.0,
            2e-4, .trial_rounds = 3};
        all[i] = (dpa_following){dpa_follower_create(&configs[i], NULL), rounds[i], 0};
    }
    dpa_followers_run(all, FOLLOWERS, samples + 77, COUNT - 77, 77, 0.0);
    for (size_t i = 0; i < FOLLOWERS; i++) {
        dpa_follower *follower = dpa_follower_create(&configs[i], NULL);
        const size_t count = dpa_follower_run(follower, samples + 77, COUNT - 77, 77, 0.0, alone);
        assert_int_equal(count, COUNT / windows[i] - 1);
        assert_int_equal(all[i].written, count);
        assert_memory_equal(rounds[i], alone, count * sizeof *alone);
        dpa_follower_destroy(follower);
        dpa_follower_destroy(all[i].follower);
    }
}

static void a_round_too_long_to_transform_whole(void **state)
{
    (void)state;
    enum { WINDOW = 700001, PERIOD = 5000 }; // The tone makes whole turns in a period.
    const dpa_follower_config config = {0,   WINDOW, FREQUENCY + 1e-7, 1e-5,
                                        1.0, 2e-4,   .trial_rounds = 1};
    dpa_follower *follower = dpa_follower_create(&config, NULL);
    const size_t window = dpa_follower_window(follower);
    dpa_track_round rounds[DPA_LONGEST_TRIAL];
    size_t count = 0;
    for (int64_t at = 0; at < WINDOW + PERIOD; at += PERIOD)
        count += dpa_follower_run(follower, samples, PERIOD, at, 0.0, rounds);
    assert_int_equal(count, 1);
    assert_near(rounds->phase_rad, 1.0 - DPA_TWO_PI * 1e-7 * (double)(window - 1) / 2.0, 1e-3);
    dpa_follower_destroy(follower);
}

static void a_step_is_found_wherever_it_is(void **state)
{
    (void)state;
    enum { ROUNDS = 70 };
    for (int64_t after = 1; after < ROUNDS; after++) {
        dpa_track_round rounds[ROUNDS];
        for (int64_t i = 0; i < ROUNDS; i++)
            rounds[i] = (dpa_track_round){
                i, .phase_rad = 0.3 * i - (i >= after) + samples[i].re * 1e-3, .variance = 1e-6};
        dpa_step steps[ROUNDS];
        size_t count;
        assert_true(dpa_find_steps(rounds, ROUNDS, steps, &count, NULL));
        assert_int_equal(count, 1);
        assert_int_equal(steps->before, after == 1 ? -1 : after - 1);
        assert_int_equal(steps->after, after == ROUNDS - 1 ? ROUNDS : after);
        if (after > 1 && after < ROUNDS - 1)
            assert_near(steps->size_rad, -1.0, 0.01);
    }
}

static void allan_differences_skip_gaps_and_breaks(void **state)
{
    (void)state;
    const size_t lags[] = {1, 4};
    dpa_allan *allan = dpa_allan_create(lags, 2, NULL);
    for (int64_t index = 0; index < 60; index++) {
        // A parabola, whose second differences are 2·lag², with a step between the two stretches.
        const int64_t stretch = index >= 30;
        const dpa_track_round round = {index, stretch, .phase_rad = index * index + 1e3 * stretch};
        if (index != 12)
            dpa_allan_add(allan, &round, 1);
    }
    for (size_t i = 0; i < 2; i++) {
        uint64_t differences;
        assert_near(dpa_allan_deviation(allan, i, &differences), sqrt(2.0) * lags[i], 1e-12);
        assert_int_equal(differences, 2 * (30 - 2 * lags[i]) - 3);
    }
    dpa_allan_destroy(allan);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_bytes_decode_to_finite_samples),
        cmocka_unit_test(a_frame_of_any_length_has_the_one_peak),
        cmocka_unit_test(joined_combs_give_the_bins_of_the_whole_round),
        cmocka_unit_test(the_noise_floor_is_the_median_at_any_scale),
        cmocka_unit_test(rounds_do_not_depend_on_how_samples_arrive),
        cmocka_unit_test(followers_together_give_what_each_gives_alone),
        cmocka_unit_test(a_round_too_long_to_transform_whole),
        cmocka_unit_test(a_step_is_found_wherever_it_is),
        cmocka_unit_test(allan_differences_skip_gaps_and_breaks),
    };
    return cmocka_run_group_tests(tests, make_tone, NULL);
}
