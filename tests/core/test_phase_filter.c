// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/phase_filter.h>
#include <dpasync/sim/random.h>

// Two default oscillators at 1 GHz, in 0.1 ms rounds, measured at 30 dB over 200 samples.
static const dpa_noise usual = {2.5e-6, 6.69e-6, 4.35e-10};

typedef struct {
    dpa_random random;
    dpa_noise noise;
    double phase_rad, rate_rad;
} tone;

static tone new_tone(uint64_t seed, dpa_noise noise)
{
    return (tone){dpa_random_seeded(seed, 0), noise, 1.0, 0.7};
}

static dpa_phase_sample next_sample(tone *source)
{
    const double change = sqrt(source->noise.q2) * dpa_random_normal(&source->random);
    source->phase_rad += source->rate_rad + change / 2.0 +
                         sqrt(source->noise.q1) * dpa_random_normal(&source->random);
    source->rate_rad += change;
    const double error = sqrt(source->noise.r) * dpa_random_normal(&source->random);
    return (dpa_phase_sample){.phase_rad = dpa_wrap(source->phase_rad + error),
                              .rate_variance = INFINITY};
}

static dpa_phase_filter *new_filter(dpa_learning learning, dpa_noise noise)
{
    dpa_phase_filter_config config = dpa_phase_filter_defaults();
    config.learning = learning;
    config.noise = noise;
    dpa_phase_filter *filter = dpa_phase_filter_create(&config, NULL);
    assert_non_null(filter);
    return filter;
}

static dpa_phase_filter *new_learner(void)
{
    return new_filter(DPA_LEARN_MULTI_LAG, (dpa_noise){0});
}

static const dpa_phase_estimate *follow(dpa_phase_filter *filter, tone *source, int rounds)
{
    for (int round = 0; round < rounds; round++) {
        const dpa_phase_sample sample = next_sample(source);
        dpa_phase_filter_step(filter, &sample);
    }
    return dpa_phase_filter_estimate(filter);
}

// The RMS error of predicting the true phase 1 ms ahead, from 0.25 s to 0.35 s.
static double prediction_error(dpa_learning learning, dpa_noise told, dpa_noise truth)
{
    double squares = 0.0;
    for (uint64_t seed = 0; seed < 20; seed++) {
        tone source = new_tone(seed, truth);
        dpa_phase_filter *filter = new_filter(learning, told);
        const dpa_phase_estimate *estimate = follow(filter, &source, 2500);
        for (int trial = 0; trial < 100; trial++) {
            const double predicted_rad = dpa_phase_predict(estimate, 10.0).x;
            follow(filter, &source, 10);
            squares += dpa_square(dpa_wrap(predicted_rad - source.phase_rad));
        }
        dpa_phase_filter_destroy(filter);
    }
    return sqrt(squares / 2000.0);
}

static void it_predicts_as_well_as_a_filter_told_the_truth(void **state)
{
    (void)state;
    const dpa_noise cases[] = {
        usual,
        {100.0 * usual.r, usual.q1, usual.q2},
        {1000.0 * usual.r, usual.q1, usual.q2},
        {usual.r, usual.q1 / 100.0, usual.q2},
        {usual.r, usual.q1 * 100.0, usual.q2},
        {usual.r, usual.q1, usual.q2 * 1000.0},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const double told = prediction_error(DPA_LEARN_OFF, cases[i], cases[i]);
        const double ratio = prediction_error(DPA_LEARN_MULTI_LAG, (dpa_noise){0}, cases[i]) / told;
        const double paper = prediction_error(DPA_LEARN_ONE_STEP, (dpa_noise){0}, cases[i]) / told;
        print_message("case %zu: multi-lag %.3f, one-step %.3f\n", i, ratio, paper);
        assert_between(ratio, 0.98, 1.05);
        // The paper's EM stays near its first guess, which happens to suit the usual noise.
        assert_between(paper, 0.98, i == 0 ? 1.1 : 10.0);
    }
}

static void it_learns_q1_in_a_second(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 20; seed++) {
        tone source = new_tone(seed, usual);
        dpa_phase_filter *filter = new_learner();
        assert_near(follow(filter, &source, 10000)->noise.q1 / usual.q1, 1.0, 0.3);
        dpa_phase_filter_destroy(filter);
    }
}

static void it_learns_from_two_rounds_in_twenty(void **state)
{
    (void)state;
    tone source = new_tone(1, usual);
    dpa_phase_filter *filter = new_learner();
    for (int slot = 0; slot < 1000; slot++) {
        follow(filter, &source, 2);
        for (int round = 0; round < 18; round++)
            next_sample(&source);
        dpa_phase_filter_coast(filter, 18);
    }
    assert_near(dpa_phase_filter_estimate(filter)->noise.q1 / usual.q1, 1.0, 0.3);
    dpa_phase_filter_destroy(filter);
}

static void outliers_are_neither_followed_nor_learned(void **state)
{
    (void)state;
    tone source = new_tone(2, usual);
    dpa_phase_filter *filter = new_learner();
    const dpa_phase_estimate *estimate = follow(filter, &source, 100);
    for (int burst = 0; burst < 100; burst++) {
        dpa_phase_sample sample = next_sample(&source);
        sample.phase_rad = burst % 2 ? sample.phase_rad + 1.0 : NAN;
        dpa_phase_filter_step(filter, &sample);
        assert_near(estimate->belief.x, source.phase_rad, 0.02);
        follow(filter, &source, 50);
    }
    assert_int_equal(estimate->outliers, 50);
    assert_near(estimate->noise.q1 / usual.q1, 1.0, 0.3);
    dpa_phase_filter_destroy(filter);
}

static void a_jump_in_phase_is_absorbed(void **state)
{
    (void)state;
    tone source = new_tone(3, usual);
    dpa_phase_filter *filter = new_learner();
    follow(filter, &source, 2000);
    source.phase_rad += DPA_PI / 2.0;
    const dpa_phase_estimate *estimate = follow(filter, &source, 20);
    assert_int_equal(estimate->jumps, 1);
    assert_near(estimate->belief.x, source.phase_rad - DPA_PI / 2.0, 0.02);
    dpa_phase_filter_destroy(filter);
}

static void a_step_in_rate_is_followed(void **state)
{
    (void)state;
    tone source = new_tone(4, usual);
    dpa_phase_filter *filter = new_learner();
    follow(filter, &source, 2000);
    source.rate_rad += 0.063; // 100 Hz
    const dpa_phase_estimate *estimate = follow(filter, &source, 50);
    assert_int_equal(estimate->jumps, 0);
    assert_near(estimate->belief.x, source.phase_rad, 0.01);
    assert_near(estimate->belief.y, source.rate_rad, 0.002);
    dpa_phase_filter_destroy(filter);
}

static void a_step_of_whole_turns_a_round_is_seen(void **state)
{
    (void)state;
    tone source = new_tone(4, usual);
    dpa_phase_filter *filter = new_learner();
    const dpa_phase_estimate *estimate = follow(filter, &source, 2000);
    source.rate_rad += 10.0 * DPA_TWO_PI; // 100 ppm
    for (int round = 0; round < 50; round++) {
        dpa_phase_sample sample = next_sample(&source);
        sample.rate_rad = source.rate_rad + 0.01;
        sample.rate_variance = 1e-4;
        dpa_phase_filter_step(filter, &sample);
    }
    assert_near(estimate->belief.y, source.rate_rad, 0.002);
    dpa_phase_filter_destroy(filter);
}

static void learning_follows_a_change_of_noise_both_ways(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 10; seed++) {
        tone source = new_tone(seed, usual);
        dpa_phase_filter *filter = new_learner();
        follow(filter, &source, 10000);
        source.noise.q1 *= 100.0;
        assert_between(follow(filter, &source, 2000)->noise.q1 / source.noise.q1, 0.6, 1.5);
        source.noise = usual;
        assert_between(follow(filter, &source, 3000)->noise.q1 / usual.q1, 0.5, 2.0);
        dpa_phase_filter_destroy(filter);
    }
}

// As when the fit goes back and forth between a pilot and a jammer.
static void a_tone_that_keeps_leaping_does_no_lasting_harm(void **state)
{
    (void)state;
    tone source = new_tone(6, usual);
    dpa_phase_filter *filter = new_learner();
    const dpa_phase_estimate *estimate = follow(filter, &source, 3000);
    for (int round = 0; round < 50000; round++) {
        dpa_phase_sample sample = next_sample(&source);
        sample.rate_rad = source.rate_rad + (round / 8 % 2 ? 2.0 : 0.0);
        sample.rate_variance = 1e-4;
        dpa_phase_filter_step(filter, &sample);
        assert_between(estimate->noise.q2, 0.0, DPA_TWO_PI * DPA_TWO_PI);
    }
    follow(filter, &source, 5000);
    assert_near(dpa_wrap(estimate->belief.x - source.phase_rad), 0.0, 0.01);
    assert_between(estimate->noise.q1, usual.q1 / 3.0, 3.0 * usual.q1);
    dpa_phase_filter_destroy(filter);
}

static void a_noiseless_tone_is_followed(void **state)
{
    (void)state;
    tone source = new_tone(5, (dpa_noise){0});
    dpa_phase_filter *filter = new_learner();
    const dpa_phase_estimate *estimate = follow(filter, &source, 100000);
    assert_near(estimate->belief.x, source.phase_rad, 1e-6);
    dpa_phase_filter_destroy(filter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_predicts_as_well_as_a_filter_told_the_truth),
        cmocka_unit_test(it_learns_q1_in_a_second),
        cmocka_unit_test(it_learns_from_two_rounds_in_twenty),
        cmocka_unit_test(outliers_are_neither_followed_nor_learned),
        cmocka_unit_test(a_jump_in_phase_is_absorbed),
        cmocka_unit_test(a_step_in_rate_is_followed),
        cmocka_unit_test(a_step_of_whole_turns_a_round_is_seen),
        cmocka_unit_test(learning_follows_a_change_of_noise_both_ways),
        cmocka_unit_test(a_tone_that_keeps_leaping_does_no_lasting_harm),
        cmocka_unit_test(a_noiseless_tone_is_followed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
