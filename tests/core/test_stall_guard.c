// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

#include <dpasync/stall_guard.h>

// Of the default test array.
#define WINDOW 200
#define LEAD 2000
#define NOW 100000

static test_array test;

static dpa_stall_guard *new_guard(double slot_period_s)
{
    default_array(&test, 2, 1, 1);
    test.array.slot_period_s = slot_period_s;
    test.array.slot_length_s = 3e-4;
    return dpa_stall_guard_create(&test.array, NULL);
}

static bool mutes_at(const dpa_stall_guard *guard, int64_t sample)
{
    return dpa_stall_guard_mutes(guard, &(dpa_correction){.sample = sample});
}

static void only_a_strong_pilot_that_has_just_gone_shows_a_stall(void **state)
{
    (void)state;
    const struct {
        double snr, silent_s, slot_period_s;
        bool is_stall;
    } cases[] = {{1e3, 3e-4, 0.0, true}, {1e3, 2e-4, 0.0, false},    {1.0, 3e-4, 0.0, false},
                 {1e3, 1.5, 0.0, false}, {1e3, 4e-3, 1.6e-3, false}, {1e3, 6e-3, 1.6e-3, true}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        dpa_stall_guard *guard = new_guard(cases[i].slot_period_s);
        dpa_stall_guard_hear(guard, &(dpa_link){.snr = cases[i].snr});
        dpa_stall_guard_hear(guard, &(dpa_link){.sample = NOW, .silent_s = cases[i].silent_s});
        assert_int_equal(mutes_at(guard, NOW + LEAD), cases[i].is_stall);
        assert_false(mutes_at(guard, NOW + LEAD + 10 * WINDOW));
        dpa_stall_guard_destroy(guard);
    }
}

static void a_report_mutes_from_its_own_time_unless_that_is_impossible(void **state)
{
    (void)state;
    dpa_stall_guard *guard = new_guard(0.0);
    dpa_stall_guard_report(guard, 0, NOW);
    assert_false(mutes_at(guard, NOW + LEAD));
    dpa_stall_guard_report(guard, INT64_MAX, NOW);
    assert_true(mutes_at(guard, NOW + 20 * LEAD));
    assert_false(mutes_at(guard, NOW + 23 * LEAD));
    dpa_stall_guard_destroy(guard);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_strong_pilot_that_has_just_gone_shows_a_stall),
        cmocka_unit_test(a_report_mutes_from_its_own_time_unless_that_is_impossible),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
