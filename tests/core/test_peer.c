// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of lib/core/peer, each alone. With --table, prints the transitions for the manual.
#include "arrays.h"
#include "check.h"

#include "core/peer/peer.h"

#include <complex.h>
#include <stdio.h>

#define WINDOW 200
#define ROUND_S 1e-4
#define DEGREE_S (1.0 / 360e9)

static test_array test;

static timebase two_nodes(double interval_s)
{
    default_array(&test, 2, 1, 1);
    test.array.message_interval_s = interval_s;
    return timebase_of(&test.array);
}

static void only_agreement_or_adoption_leads_to_following(void **state)
{
    (void)state;
    for (peer_state from = 0; from < PEER_STATES; from++) {
        assert_int_equal(dpa_peer_next(from, PEER_NO_PILOT), PEER_SILENT);
        assert_true(dpa_peer_next(from, PEER_DISAGREES) < PEER_FOLLOWED);
        assert_true(dpa_peer_next(from, PEER_RESET) < PEER_AGREEING);
        for (peer_event event = 0; event < PEER_EVENTS && from < PEER_FOLLOWED; event++)
            if (dpa_peer_next(from, event) >= PEER_FOLLOWED)
                assert_true(event == PEER_ADOPTED ||
                            (event == PEER_WAITED && from == PEER_AGREEING));
    }
}

static void every_state_can_come_to_be_followed(void **state)
{
    (void)state;
    static const peer_event healing[] = {PEER_PRESENT, PEER_AGREES, PEER_WAITED};
    for (peer_state from = 0; from < PEER_STATES; from++) {
        peer_state now = from;
        for (size_t i = 0; i < 3; i++)
            now = dpa_peer_next(now, healing[i]);
        assert_int_equal(now, PEER_FOLLOWED);
    }
}

static dpa_message message_at(int64_t sample)
{
    return (dpa_message){.sender = 1, .boot = 5, .sample = sample, .share = 0.5};
}

static void the_inbox_keeps_only_what_is_new_and_believable(void **state)
{
    (void)state;
    const timebase time = two_nodes(0.0);
    inbox box;
    dpa_inbox_init(&box, &test.array, 0);
    dpa_message message = message_at(1000);
    assert_int_equal(dpa_inbox_put(&box, &time, &message, 1200, 0), INBOX_ACCEPTED);
    assert_int_equal(dpa_inbox_put(&box, &time, &message, 1400, 0), INBOX_REFUSED);
    message = message_at(1600);
    message.standing.beat_s = NAN;
    assert_int_equal(dpa_inbox_put(&box, &time, &message, 1800, 0), INBOX_REFUSED);
    message = message_at(1600);
    assert_int_equal(dpa_inbox_put(&box, &time, &message, 1800, 0), INBOX_ACCEPTED);
    assert_true(box.accepted == 2 && box.stale == 1 && box.invalid == 1 && box.missed == 2);
    message = message_at(0);
    message.boot++;
    assert_int_equal(dpa_inbox_put(&box, &time, &message, 2000, 0), INBOX_SENDER_RESTARTED);
}

static void the_timeout_follows_the_spacing_that_is_measured(void **state)
{
    (void)state;
    const timebase time = two_nodes(5e-3);
    inbox box;
    dpa_inbox_init(&box, &test.array, 0);
    const double planned_s = dpa_inbox_timeout_s(&box, &time);
    for (int64_t sample = 0; sample < 4000000; sample += 30000) { // two in three are lost
        const dpa_message message = message_at(sample);
        dpa_inbox_put(&box, &time, &message, sample, 0);
    }
    assert_near(dpa_inbox_timeout_s(&box, &time) / planned_s, 3.0, 0.01);
}

// A node that has joined late hears messages that seem 7 ms old, where the array's are 1 ms.
static void a_late_link_is_dated_by_the_usual_age(void **state)
{
    (void)state;
    const timebase time = two_nodes(0.0);
    for (int is_late = 0; is_late < 2; is_late++) {
        const dating_hints hints = {1e-3, is_late ? 1.0 : 0.0};
        dating dates;
        dpa_dating_init(&dates, false, 0.0);
        for (int64_t round = 100; round < 200; round++) {
            const dpa_link estimate = {.sample = round * WINDOW, .settled = true};
            const dpa_message message = message_at((round - 70) * WINDOW);
            dpa_dating_hear(&dates, &time, &message, &estimate, &hints);
        }
        assert_false(dpa_dating_is_due(&dates, &time, &hints));
        assert_near(dates.constant_s, is_late ? -6e-3 : 0.0, 1e-9);
    }
}

static void bursts_are_paired_by_their_uneven_times(void **state)
{
    (void)state;
    static const int64_t sent[] = {1000, 41017, 73102, 118555, 160011, 199999};
    burst_log log = {0};
    dpa_bursts_add_arrival(&log, 123, 0.0); // a false find
    for (size_t i = 0; i < 6; i++) {
        dpa_bursts_add_departure(&log, sent[i]);
        if (i != 1)
            dpa_bursts_add_arrival(&log, sent[i] + 5000, 0.0);
        const double found_s = dpa_bursts_match(&log, 1e-6);
        assert_true(i < 4 ? isnan(found_s) : fabs(found_s + 5e-3) < 1e-12);
    }
}

// Returns the RMS of what one end's reading leaves of a path that three rays move.
static double path_left_deg(bool has_reports, bool *is_steady)
{
    two_nodes(5e-3);
    test.pilot_hz[0] = test.pilot_hz[1] = 0.0;
    path *ends[] = {dpa_path_create(&test.array, 0, 1, NULL),
                    dpa_path_create(&test.array, 1, 0, NULL)};
    dpa_random random = dpa_random_seeded(1, 0);
    average left = {0};
    double path_rad = 0.0, clocks_s = 0.0;
    for (int64_t round = 1; round <= 20000; round++) {
        const double turn = DPA_TWO_PI * (double)round * ROUND_S;
        const double complex gain = 1.0 + 0.4 * cexp(9.0 * I * turn) + 0.3 * cexp(-6.1 * I * turn) +
                                    0.2 * cexp(2.3 * I * turn);
        const double path_rate = (carg(gain) - path_rad) / DPA_RAD_PER_DEG * DEGREE_S / ROUND_S;
        path_rad = carg(gain);
        clocks_s += 1e-7 * ROUND_S + 0.1 * DEGREE_S * dpa_random_normal(&random);
        for (size_t end = 0; end < 2; end++) {
            const double sign = end ? -1.0 : 1.0, variance = dpa_square(0.1 * DEGREE_S);
            const double seen_s =
                sign * clocks_s +
                (path_rad / DPA_RAD_PER_DEG + 0.1 * dpa_random_normal(&random)) * DEGREE_S;
            const dpa_link estimate = {.sample = round * WINDOW,
                                       .offset_s = seen_s,
                                       .rate = sign * 1e-7 + path_rate,
                                       .offset_variance = variance,
                                       .rate_variance = 1e-18,
                                       .r_s2 = variance,
                                       .q1_s = variance / ROUND_S,
                                       .q2_per_s = 1e-16,
                                       .flutter = 0.1,
                                       .settled = true,
                                       .level = cabs(gain),
                                       .measured_s = seen_s,
                                       .measured_variance = variance};
            const path_reading reading = dpa_path_step(ends[end], &estimate);
            if (end == 0 && round > 5000)
                average_add(&left, (reading.clocks.offset_s - clocks_s) / DEGREE_S, INFINITY);
            *is_steady = reading.is_steady;
        }
        dpa_message_link report;
        for (size_t end = 0; end < 2 && has_reports && round % 50 == 0; end++)
            if (dpa_path_report(ends[end], round * WINDOW, &report))
                dpa_path_hear(ends[1 - end], &report, round * WINDOW, 0.0);
    }
    dpa_path_destroy(ends[0]);
    dpa_path_destroy(ends[1]);
    return sqrt(left.variance);
}

static void the_other_ends_reports_take_the_path_out(void **state)
{
    (void)state;
    bool is_steady;
    assert_between(path_left_deg(false, &is_steady), 15.0, 30.0);
    assert_false(is_steady);
    assert_at_most(path_left_deg(true, &is_steady), 1.0);
    assert_true(is_steady);
}

static void print_table(void)
{
    printf("| On |");
    for (peer_state from = 0; from < PEER_STATES; from++)
        printf(" %s |", dpa_peer_state_name(from));
    printf("\n|---|---|---|---|---|---|---|---|---|---|\n");
    for (peer_event event = 0; event < PEER_EVENTS; event++) {
        printf("| **%s** |", dpa_peer_event_name(event));
        for (peer_state from = 0; from < PEER_STATES; from++) {
            const peer_state to = dpa_peer_next(from, event);
            printf(" %s |", to == from ? "·" : dpa_peer_state_name(to));
        }
        printf("\n");
    }
}

int main(int count, char **arguments)
{
    if (count > 1 && strcmp(arguments[1], "--table") == 0) {
        print_table();
        return 0;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_agreement_or_adoption_leads_to_following),
        cmocka_unit_test(every_state_can_come_to_be_followed),
        cmocka_unit_test(the_inbox_keeps_only_what_is_new_and_believable),
        cmocka_unit_test(the_timeout_follows_the_spacing_that_is_measured),
        cmocka_unit_test(a_late_link_is_dated_by_the_usual_age),
        cmocka_unit_test(bursts_are_paired_by_their_uneven_times),
        cmocka_unit_test(the_other_ends_reports_take_the_path_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
