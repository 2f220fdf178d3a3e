// SPDX-License-Identifier: GPL-3.0-or-later
// The learning filter on a real record: two beacons through the QO-100 transponder, at 100 Hz.
#include "check.h"

#include <dpasync/phase_filter.h>

#include <stdio.h>
#include <stdlib.h>

enum { FIRST = 5000, COUNT = 84000, WARM_UP = 1000, TONES = 2, HORIZONS = 3 };
static const int horizons[HORIZONS] = {1, 10, 100};

static float wrapped_rad[COUNT][TONES];
static double unwrapped_rad[COUNT];

static bool load_record(void)
{
    const char *folder = getenv("DPASYNC_TEST_DATA");
    if (!folder || !*folder)
        return false;
    char path[4096];
    snprintf(path, sizeof path, "%s/oscillators/qo100_two_tone_phase.f32x2", folder);
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    assert_int_equal(fseek(file, FIRST * sizeof *wrapped_rad, SEEK_SET), 0);
    assert_int_equal(fread(wrapped_rad, sizeof *wrapped_rad, COUNT, file), COUNT);
    assert_int_equal(fclose(file), 0);
    return true;
}

static void unwrap(size_t tone)
{
    unwrapped_rad[0] = wrapped_rad[0][tone];
    for (size_t i = 1; i < COUNT; i++)
        unwrapped_rad[i] =
            unwrapped_rad[i - 1] + dpa_wrap(wrapped_rad[i][tone] - wrapped_rad[i - 1][tone]);
}

typedef struct {
    double rms_rad[HORIZONS];
} errors;

static void score(errors *sums, size_t round, dpa_gaussian belief)
{
    if (round < WARM_UP || round + horizons[HORIZONS - 1] >= COUNT)
        return;
    // A slipped turn counts once, where it happens, and not for ever after.
    const double phase_rad = unwrapped_rad[round] + dpa_wrap(belief.x - unwrapped_rad[round]);
    for (size_t h = 0; h < HORIZONS; h++)
        sums->rms_rad[h] +=
            dpa_square(phase_rad + horizons[h] * belief.y - unwrapped_rad[round + horizons[h]]);
}

static errors root_mean(errors sums)
{
    for (size_t h = 0; h < HORIZONS; h++)
        sums.rms_rad[h] = sqrt(sums.rms_rad[h] / (COUNT - WARM_UP - horizons[HORIZONS - 1]));
    return sums;
}

static errors learned_errors(void)
{
    dpa_phase_filter_config config = dpa_phase_filter_defaults();
    config.absorb_jumps = false;
    dpa_phase_filter *filter = dpa_phase_filter_create(&config, NULL);
    errors sums = {0};
    for (size_t i = 0; i < COUNT; i++) {
        const dpa_phase_sample sample = {.phase_rad = dpa_wrap(unwrapped_rad[i]),
                                         .rate_variance = INFINITY};
        score(&sums, i, dpa_phase_filter_step(filter, &sample)->belief);
    }
    dpa_phase_filter_destroy(filter);
    return root_mean(sums);
}

// A textbook filter with no gate, so that only the ratios of its noises matter.
static errors fixed_errors(double q1, double q2)
{
    dpa_gaussian belief = {unwrapped_rad[0], 0.0, {1.0, 0.0, 1e3}};
    errors sums = {0};
    for (size_t i = 1; i < COUNT; i++) {
        belief = dpa_kalman_predict(belief, 1.0, (dpa_sym2){q1 + q2 / 3.0, q2 / 2.0, q2});
        belief = dpa_kalman_observe_x(belief, unwrapped_rad[i] - belief.x, 1.0);
        score(&sums, i, belief);
    }
    return root_mean(sums);
}

// The best for each horizon on its own, over a grid in steps of half a decade.
static errors best_fixed_errors(void)
{
    errors best = {{INFINITY, INFINITY, INFINITY}};
    for (int i = -6; i <= 6; i++) {
        for (int j = -12; j <= 2; j++) {
            const errors tried = fixed_errors(pow(10.0, i / 2.0), pow(10.0, j / 2.0));
            for (size_t h = 0; h < HORIZONS; h++)
                best.rms_rad[h] = fmin(best.rms_rad[h], tried.rms_rad[h]);
        }
    }
    return best;
}

static void learning_predicts_within_a_tenth_of_the_best_fixed_filter(void **state)
{
    (void)state;
    if (!load_record()) {
        print_message("DPASYNC_TEST_DATA does not name the folder of public recordings\n");
        skip();
    }
    for (size_t tone = 0; tone < TONES; tone++) {
        unwrap(tone);
        const errors learned = learned_errors(), best = best_fixed_errors();
        for (size_t h = 0; h < HORIZONS; h++)
            print_message("tone %zu, %3d rounds ahead: %.4f rad, %.3f times the best fixed\n", tone,
                          horizons[h], learned.rms_rad[h], learned.rms_rad[h] / best.rms_rad[h]);
        for (size_t h = 0; h < HORIZONS; h++)
            assert_at_most(learned.rms_rad[h] / best.rms_rad[h], 1.1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(learning_predicts_within_a_tenth_of_the_best_fixed_filter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
