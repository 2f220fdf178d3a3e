// SPDX-License-Identifier: GPL-3.0-or-later
// Where packets are placed, what a programme holds, and what the guard makes of a payload.
#include "arrays.h"
#include "check.h"

#include <dpasync/frame.h>
#include <dpasync/outlook.h>
#include <dpasync/sim/qpsk.h>

#define PERIOD 3200
#define SLOT 600
#define PACKETS 2000
#define COUNT 40960

static test_array test;
static dpa_span packets[PACKETS];
static dpa_iq samples[COUNT];

static void slotted_array(void)
{
    default_array(&test, 4, 3, 1);
    for (size_t node = 0; node < 4; node++)
        test.pilot_hz[node] = 400e3 + 50e3 * (double)node;
    test.array.payload_bandwidth_hz = 625e3;
    test.array.slot_period_s = PERIOD / 2e6;
    test.array.slot_length_s = SLOT / 2e6;
}

static size_t lay_out_random(double shortest, double longest, size_t *total)
{
    dpa_random random = dpa_random_seeded(7, 0);
    *total = 0;
    for (dpa_span *packet = packets; packet < packets + PACKETS; packet++) {
        *packet =
            (dpa_span){-1, (size_t)(shortest + (longest - shortest) * dpa_random_uniform(&random))};
        *total += packet->count;
    }
    return dpa_lay_out(&test.array, packets, PACKETS, NULL);
}

static void keeps_the_first_slot_after_each_packet(void **state)
{
    (void)state;
    slotted_array();
    for (int longest = 100; longest < 50000; longest *= 4) {
        size_t total;
        const size_t length = lay_out_random(1.0, longest, &total);
        const dpa_programme programme = {NULL, length, true, packets, PACKETS};
        assert_int_equal(length % PERIOD, 0);
        for (const dpa_span *packet = packets; packet < packets + PACKETS; packet++) {
            const int64_t end = packet->first + (int64_t)packet->count;
            const dpa_span next = dpa_programme_packet(&programme, end);
            assert_int_equal(next.first, packet + 1 < packets + PACKETS
                                             ? packet[1].first
                                             : (int64_t)length + packets->first);
            // One that ends within the fade before a slot has covered that slot.
            const int64_t slot = (end + 21 + PERIOD - 1) / PERIOD * PERIOD;
            assert_true(dpa_programme_packet(&programme, slot).first > slot + SLOT);
        }
    }
}

static void in_half_duplex_each_packet_lies_within_one_payload_slot(void **state)
{
    (void)state;
    slotted_array();
    test.array.duplex = DPA_DUPLEX_HALF;
    dpa_frame_complete(&test.array);
    const dpa_frame frame = dpa_frame_of(&test.array);
    const dpa_conditions conditions = dpa_world_conditions(&test.world);
    const double longest = rint(2e6 * dpa_array_longest_packet_s(&test.array, &conditions));
    assert_between(longest, 0.9 * (double)frame.lengths[DPA_SLOT_PAYLOAD], PERIOD);
    size_t total;
    assert_int_not_equal(lay_out_random(1.0, longest + 1.0, &total), 0);
    for (const dpa_span *packet = packets; packet < packets + PACKETS; packet++) {
        const dpa_slot slot = dpa_frame_slot_at(&frame, packet->first);
        assert_int_equal(slot.kind, DPA_SLOT_PAYLOAD);
        assert_true(packet->first + (int64_t)packet->count < slot.end);
    }
    assert_int_not_equal(lay_out_random(longest, longest, &total), 0);
    assert_int_equal(lay_out_random(longest + 1.0, longest + 1.0, &total), 0);
}

static void packets_without_pause_fill_most_of_the_air_time(void **state)
{
    (void)state;
    slotted_array();
    size_t total;
    const size_t length = lay_out_random(1000.0, 40000.0, &total);
    assert_between((double)total / (double)length, 0.88, 1.0);
}

static void a_packet_keeps_its_time_or_is_named(void **state)
{
    (void)state;
    slotted_array();
    dpa_span timed[] = {{0, 5000}, {7100, 100}, {-1, 100}};
    assert_int_equal(dpa_lay_out(&test.array, timed, 3, NULL), 4 * PERIOD);
    assert_int_equal(timed[1].first, 7100);
    dpa_error error;
    timed[1].first = 2 * PERIOD + SLOT / 2;
    assert_int_equal(dpa_lay_out(&test.array, timed, 2, &error), 0);
    assert_non_null(strstr(error.text, "packet 2: at its time it would overlap"));
}

static void a_programme_repeats_or_is_silent_outside(void **state)
{
    (void)state;
    const dpa_iq three[] = {{1, 0}, {2, 0}, {3, 0}};
    const float once[] = {0, 0, 1, 2, 3, 0, 0}, repeated[] = {2, 3, 1, 2, 3, 1, 2};
    for (int repeats = 0; repeats < 2; repeats++) {
        dpa_programme_read(&(dpa_programme){three, 3, .repeats = repeats}, (dpa_span){-2, 7},
                           samples);
        for (size_t n = 0; n < 7; n++)
            assert_true(samples[n].re == (repeats ? repeated : once)[n]);
    }
}

static void the_longest_packet_follows_the_limit(void **state)
{
    (void)state;
    slotted_array();
    const dpa_conditions conditions = dpa_world_conditions(&test.world);
    assert_near(dpa_array_longest_packet_s(&test.array, &conditions), 21.8e-3, 1e-9);
    test.array.max_error_deg = 2.0;
    const double longest_s = dpa_array_longest_packet_s(&test.array, &conditions);
    assert_between(dpa_array_floor_deg(&test.array, test.world.q1_s, test.world.q2_per_s,
                                       test.array.lead_s + longest_s),
                   0.7, 1.2);
    test.array.max_error_deg = 0.3;
    assert_near(dpa_array_longest_packet_s(&test.array, &conditions), 0.0, 0.0);
}

static void draw_qpsk(size_t samples_per_symbol, float level)
{
    dpa_qpsk_cycle(1, COUNT / samples_per_symbol, samples_per_symbol, samples);
    for (dpa_iq *sample = samples; sample < samples + COUNT; sample++)
        *sample = (dpa_iq){level * sample->re, level * sample->im};
}

static dpa_payload_verdict hear_for(dpa_payload_guard *guard, double seconds)
{
    for (long heard = 0; heard < lrint(seconds * 2e6); heard += COUNT)
        dpa_payload_guard_hear(guard, samples, COUNT);
    return dpa_payload_guard_verdict(guard);
}

static void the_guard_turns_down_what_is_loud_or_wide_and_then_up_again(void **state)
{
    (void)state;
    slotted_array();
    dpa_payload_guard *guard = dpa_payload_guard_create(&test.array, NULL);
    dpa_error error;
    const struct {
        size_t samples_per_symbol;
        float level;
        const char *words;
    } cases[] = {{4, 20.0F, "too loud"}, {2, 1.0F, "too wide"}};
    for (size_t each = 0; each < 2; each++) {
        draw_qpsk(4, 1.0F);
        dpa_payload_verdict verdict = hear_for(guard, 2.1);
        assert_true(dpa_payload_check(&test.array, &verdict, NULL) && verdict.gain == 1.0);
        draw_qpsk(cases[each].samples_per_symbol, cases[each].level);
        verdict = hear_for(guard, 0.1);
        assert_false(dpa_payload_check(&test.array, &verdict, &error));
        assert_non_null(strstr(error.text, cases[each].words));
        assert_between(verdict.gain, 0.005, 0.1);
    }
    dpa_payload_guard_destroy(guard);

    test.array.payload_bandwidth_hz = 0.0;
    guard = dpa_payload_guard_create(&test.array, NULL);
    const dpa_payload_verdict verdict = hear_for(guard, 0.1);
    assert_true(!dpa_payload_check(&test.array, &verdict, &error) && verdict.gain == 1.0);
    assert_non_null(strstr(error.text, "set payload_bandwidth"));
    dpa_payload_guard_destroy(guard);
}

static void the_guard_passes_a_carrier_beside_a_pilot_and_samples_that_are_no_numbers(void **state)
{
    (void)state;
    slotted_array();
    test.pilot_hz[0] = 20e3;
    for (size_t n = 0; n < COUNT; n++)
        samples[n] = (dpa_iq){n == 5000 ? NAN : n == 9000 ? INFINITY : 1.0F, 0.0F};
    dpa_payload_guard *guard = dpa_payload_guard_create(&test.array, NULL);
    const dpa_payload_verdict verdict = hear_for(guard, 0.01);
    assert_int_equal(verdict.trouble, DPA_PAYLOAD_SOUND);
    assert_int_equal(verdict.sounding, COUNT - 2);
    assert_int_equal(verdict.clipped, 2);
    dpa_payload_guard_destroy(guard);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keeps_the_first_slot_after_each_packet),
        cmocka_unit_test(in_half_duplex_each_packet_lies_within_one_payload_slot),
        cmocka_unit_test(packets_without_pause_fill_most_of_the_air_time),
        cmocka_unit_test(a_packet_keeps_its_time_or_is_named),
        cmocka_unit_test(a_programme_repeats_or_is_silent_outside),
        cmocka_unit_test(the_longest_packet_follows_the_limit),
        cmocka_unit_test(the_guard_turns_down_what_is_loud_or_wide_and_then_up_again),
        cmocka_unit_test(the_guard_passes_a_carrier_beside_a_pilot_and_samples_that_are_no_numbers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
