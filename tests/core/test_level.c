// SPDX-License-Identifier: GPL-3.0-or-later
// What a pilot's level tells of its phase: at one end of a link, and between the two.
#include "check.h"

#include "core/level.h"
#include "core/peer/displacement.h"
#include "core/peer/likeness.h"

#include <complex.h>
#include <dpasync/common.h>

#define ROUND_S 1e-4
#define NOISE_RAD2 1e-6

// Hears a pilot of that amplitude beside a stray tone. Returns for how long it was overpowered.
static double hear(pilot_level *level, double seconds, double pilot, double stray, double stray_hz)
{
    double overpowered_s = 0.0;
    for (int round = 0; round < seconds / ROUND_S; round++) {
        const double complex tone =
            pilot + stray * cexp(I * DPA_TWO_PI * stray_hz * round * ROUND_S);
        dpa_level_add(level,
                      &(level_news){cabs(tone), NOISE_RAD2, NOISE_RAD2, ROUND_S, true, true, true});
        if (!dpa_level_is_overpowered(level))
            continue;
        overpowered_s += ROUND_S;
        dpa_level_compare(level, cabs(tone), carg(tone), 100.0 * NOISE_RAD2);
    }
    return overpowered_s;
}

static void a_stronger_tone_is_refused_through_its_beat_and_a_new_gain_is_not(void **state)
{
    (void)state;
    static const double strays[] = {1.1, 3.0, 10.0};
    for (size_t i = 0; i < sizeof strays / sizeof *strays; i++) {
        pilot_level level = {0};
        hear(&level, 1.0, 1.0, 0.0, 0.0);
        assert_between(hear(&level, 1.0, 1.0, strays[i], 170.0), 0.99, 1.01);
        assert_at_most(hear(&level, 0.2, 1.0, 0.0, 0.0), 0.07);
        assert_near(level.usual_amplitude, 1.0, 0.01);
        assert_between(hear(&level, 0.2, 4.0, 0.0, 0.0), 0.01, 0.03);
        assert_near(level.usual_amplitude, 4.0, 0.01);
    }
}

static void a_pilot_that_comes_on_over_a_stray_tone_is_taken_in_the_end(void **state)
{
    (void)state;
    pilot_level young = {0}, old = {0};
    hear(&young, 0.1, 1.0, 0.0, 0.0);
    assert_near(hear(&young, 1.0, 1.0, 10.0, 170.0), 0.2, 0.01);
    hear(&old, 10.0, 1.0, 0.0, 0.0);
    assert_near(hear(&old, 3.0, 1.0, 10.0, 170.0), 1.5, 0.01);
}

static void a_room_explains_no_sudden_step_and_a_jammer_does(void **state)
{
    (void)state;
    pilot_level room = {0}, jammed = {0};
    hear(&room, 1.03, 1.0, 0.7, 10.0);
    hear(&jammed, 1.03, 1.0, 0.7, 700.0);
    assert_true(dpa_level_explains(&room, 5.0 * DPA_RAD_PER_DEG));
    assert_false(dpa_level_explains(&room, 60.0 * DPA_RAD_PER_DEG));
    assert_true(dpa_level_explains(&jammed, 60.0 * DPA_RAD_PER_DEG));
    assert_false(dpa_level_has_calmed(&room) || dpa_level_has_calmed(&jammed));
    hear(&jammed, 0.3, 1.0, 0.0, 0.0);
    assert_true(dpa_level_has_calmed(&jammed));
    assert_false(dpa_level_has_calmed(&jammed));
}

static void a_jammer_that_comes_on_steps_the_level_and_a_room_does_not(void **state)
{
    (void)state;
    pilot_level level = {0};
    hear(&level, 1.0, 1.0, 0.3, 10.0);
    assert_false(level.has_stepped);
    hear(&level, ROUND_S, 1.0, 0.4, 10.0);
    assert_true(level.has_stepped);
}

static void a_beat_spoils_the_phase_for_longer_than_an_impulse(void **state)
{
    (void)state;
    pilot_level struck = {0}, jammed = {0};
    hear(&struck, 1.0, 1.0, 0.0, 0.0);
    hear(&jammed, 1.0, 1.0, 0.0, 0.0);
    hear(&struck, ROUND_S, 1.0, 0.5, 0.0);
    hear(&jammed, 0.02, 1.0, 0.5, 200.0);
    assert_near(dpa_level_spoilt_variance(&struck), 0.16, 0.01);
    assert_between(dpa_level_spoilt_variance(&jammed), 2.0, 10.0);
}

// What half a second of pairs makes of a path that sways by 4 degrees, and has moved by that much.
static path_whereabouts watch_path(bool is_interrupted, double moved_deg, double for_s)
{
    displacement watch = {0};
    const double sway_rad = 4.0 * DPA_RAD_PER_DEG;
    path_whereabouts furthest = PATH_IN_PLACE;
    for (int pair = -10; pair < 100; pair++) {
        const double time_s = 5e-3 * pair;
        const double moved_rad = pair >= 0 && time_s < for_s ? moved_deg * DPA_RAD_PER_DEG : 0.0;
        const place_news news = {.interruptions = is_interrupted && pair >= 0,
                                 .place_rad = 3.0 + moved_rad +
                                              sqrt(2.0) * sway_rad * sin(DPA_TWO_PI * 7.0 * time_s),
                                 .usual = {100.0, 3.0, dpa_square(sway_rad)},
                                 .interval_s = 5e-3};
        const path_whereabouts found = dpa_displacement_add(&watch, &news);
        furthest = found > furthest ? found : furthest;
    }
    return furthest;
}

static void a_path_is_displaced_only_across_an_interruption(void **state)
{
    (void)state;
    assert_int_equal(watch_path(true, 0.0, 1.0), PATH_IN_PLACE);
    assert_int_equal(watch_path(true, 360.0, 1.0), PATH_IN_PLACE);
    assert_int_equal(watch_path(false, 45.0, 1.0), PATH_IN_PLACE);
    assert_int_equal(watch_path(true, 45.0, 0.1), PATH_DISPLACED);
    assert_int_equal(watch_path(true, 45.0, 1.0), PATH_RESETTLED);
    assert_int_equal(watch_path(true, -13.0, 1.0), PATH_RESETTLED);
}

// The share of a second's pairs that is used, in a moving room. Our end has that gain and jammer.
static double used_share(likeness *levels, double interval_s, double gain, double jammer)
{
    const int count = (int)(1.0 / interval_s);
    int used = 0;
    for (int pair = 0; pair < count; pair++) {
        const double turn = DPA_TWO_PI * pair * interval_s;
        const double complex way = 1.0 + 0.5 * cexp(9.0 * I * turn) + 0.3 * cexp(-4.0 * I * turn);
        const double ours = gain * cabs(way + jammer * cexp(73.0 * I * turn));
        used += dpa_likeness_add(
            levels, &(level_pair){ours, cabs(way), NOISE_RAD2, interval_s, (double)count});
    }
    return (double)used / count;
}

static void pairs_are_dropped_under_a_jammer_and_used_again_after_it_or_a_new_gain(void **state)
{
    (void)state;
    static const double intervals_s[] = {1e-4, 5e-3};
    for (size_t i = 0; i < 2; i++) {
        likeness levels = {0};
        assert_near(used_share(&levels, intervals_s[i], 1.0, 0.0), 1.0, 0.0);
        assert_at_most(used_share(&levels, intervals_s[i], 1.0, 0.7), 0.05);
        assert_between(used_share(&levels, intervals_s[i], 1.0, 0.0), 0.9, 1.01);
        assert_between(used_share(&levels, intervals_s[i], 3.0, 0.0), 0.7, 1.01);
        assert_at_most(levels.unlike.mean, 0.01);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stronger_tone_is_refused_through_its_beat_and_a_new_gain_is_not),
        cmocka_unit_test(a_pilot_that_comes_on_over_a_stray_tone_is_taken_in_the_end),
        cmocka_unit_test(a_room_explains_no_sudden_step_and_a_jammer_does),
        cmocka_unit_test(a_jammer_that_comes_on_steps_the_level_and_a_room_does_not),
        cmocka_unit_test(a_beat_spoils_the_phase_for_longer_than_an_impulse),
        cmocka_unit_test(a_path_is_displaced_only_across_an_interruption),
        cmocka_unit_test(pairs_are_dropped_under_a_jammer_and_used_again_after_it_or_a_new_gain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
