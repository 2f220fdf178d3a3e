// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"
#include "core/peer/slip.h"

#define CYCLE_S 1e-9

// The link's offset, after that many rounds with the filter and the neighbour saying so.
static double mended_s(slip_mender *slip, int rounds, dpa_link filtered, double told_s)
{
    const slip_news news = {.told_s = told_s,
                            .cycle_s = CYCLE_S,
                            .word_s = 0.0025,
                            .listened_s = 1e-4,
                            .has_zero = true,
                            .is_cut_off = filtered.silent_s > 0.0};
    dpa_link estimate = filtered;
    for (int round = 0; round < rounds; round++) {
        estimate = filtered;
        dpa_slip_mend(slip, &news, &estimate);
    }
    return estimate.offset_s;
}

static void word_of_a_slip_waits_for_the_pilot_however_long_it_is_away(void **state)
{
    (void)state;
    slip_mender slip = {0};
    const double jump_s = 0.4 * CYCLE_S;
    mended_s(&slip, 2, (dpa_link){.absorbed_s = jump_s}, 0.0);
    mended_s(&slip, 2000, (dpa_link){.absorbed_s = jump_s, .silent_s = 0.1}, jump_s);
    assert_near(mended_s(&slip, 1, (dpa_link){.absorbed_s = jump_s}, jump_s) / CYCLE_S, 0.0, 1e-9);
}

static void a_jump_just_before_the_pilot_is_cut_off_is_not_kept(void **state)
{
    (void)state;
    slip_mender slip = {0};
    const double jump_s = 0.2 * CYCLE_S;
    mended_s(&slip, 20, (dpa_link){.absorbed_s = jump_s}, 0.0);
    mended_s(&slip, 2000, (dpa_link){.absorbed_s = jump_s, .silent_s = 0.1}, 0.0);
    // After so long, the filter takes the old phase for drift.
    const dpa_link back = {.offset_s = -jump_s, .absorbed_s = jump_s};
    assert_near(mended_s(&slip, 1, back, 0.0) / CYCLE_S, 0.0, 1e-9);
}

static void half_a_cycle_that_the_filter_follows_either_way_is_taken_out(void **state)
{
    (void)state;
    for (int way = -1; way <= 1; way += 2) {
        slip_mender slip = {0};
        const dpa_link back = {.offset_s = way * 0.47 * CYCLE_S};
        mended_s(&slip, 600, (dpa_link){.silent_s = 0.06}, 0.0);
        mended_s(&slip, 10, back, 0.0);
        assert_near(mended_s(&slip, 1, back, 0.5 * CYCLE_S) / CYCLE_S, way * -0.03, 1e-9);
    }
}

static void only_opposite_jumps_of_one_moment_are_a_clocks_step(void **state)
{
    (void)state;
    static const struct {
        double their_cycles;
        int rounds_later;
        double kept_cycles;
    } cases[] = {{-0.19, 20, 0.2}, {0.2, 20, 0.0}, {0.0, 20, 0.0}, {-0.2, 40, 0.0}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        slip_mender slip = {0};
        slip_news news = {
            .cycle_s = CYCLE_S, .word_s = 0.0025, .listened_s = 1e-4, .has_zero = true};
        dpa_link estimate = {0};
        for (int round = 0; round < 200; round++) {
            news.mirrored_s = round < cases[i].rounds_later ? 0.0 : cases[i].their_cycles * CYCLE_S;
            estimate = (dpa_link){.absorbed_s = 0.2 * CYCLE_S};
            dpa_slip_mend(&slip, &news, &estimate);
        }
        assert_near(estimate.offset_s / CYCLE_S, cases[i].kept_cycles, 1e-9);
    }
}

static void a_jump_of_the_own_pilot_that_nobody_else_shares_is_the_transmitters(void **state)
{
    (void)state;
    static test_array test;
    default_array(&test, 2, 1, 1);
    dpa_links *links = dpa_links_create(&test.array, 0, NULL);
    dpa_link estimates[2];
    for (int64_t round = 0; round < 1000; round++) {
        const int64_t sample = round * (int64_t)dpa_array_window(&test.array);
        const dpa_tone own = {.sample = sample,
                              .present = true,
                              .phase_rad =
                                  (round < 900 ? 0.0 : 2.0) + 1e-3 * sin((double)(round * round)),
                              .phase_variance = 1e-6,
                              .offset_variance = 100.0,
                              .amplitude = 1.0,
                              .noise_power = 1e-4};
        dpa_links_step(links, (dpa_tone[]){own, {.sample = sample}}, estimates);
    }
    assert_near(estimates[0].slip_rad, 2.0, 0.01);
    dpa_links_destroy(links);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(word_of_a_slip_waits_for_the_pilot_however_long_it_is_away),
        cmocka_unit_test(a_jump_just_before_the_pilot_is_cut_off_is_not_kept),
        cmocka_unit_test(half_a_cycle_that_the_filter_follows_either_way_is_taken_out),
        cmocka_unit_test(only_opposite_jumps_of_one_moment_are_a_clocks_step),
        cmocka_unit_test(a_jump_of_the_own_pilot_that_nobody_else_shares_is_the_transmitters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
