// SPDX-License-Identifier: GPL-3.0-or-later
#include "check.h"

#include <dpasync/message.h>

#include <string.h>

// Version 1, written out by hand: these bytes must decode the same for good.
static const uint8_t version_1[] = {
    1,    1,    0x02, 0x01, 7,    0,    0,    0,    3, 0, 1, 0, // to the count of links
    9,    0,    0,    0,    0,    0,    0,    0,                // boot
    0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,             // sample
    0xfd, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,             // burst_sample
    0,    0,    0,    0,    0,    0,    0xf0, 0x3f,             // offset_s
    0,    0,    0,    0,    0,    0,    0x00, 0x40,             // rate
    0,    0,    0,    0,    0,    0,    0x08, 0x40,             // time_shift_s
    0,    0,    0,    0,    0,    0,    0xe0, 0x3f,             // share
    0,    0,    0,    0,    0,    0,    0x10, 0x40,             // mean_rate
    0,    0,    0,    0,    0,    0,    0x14, 0x40,             // smooth_mean_rate
    0,    0,    0,    0,    0,    0,    0x18, 0xc0,             // mean_step_s
    0,    0,    0,    0,    0,    0,    0xf8, 0x3f,             // slip_rad
    0,    0,    0,    0,    0,    0,    0x26, 0x40,             // uptime_s
    0,    0,    0,    0,    0,    0,    0xd0, 0x3f,             // usual_age_s
    5,    0,    6,    0,                                        // the link's node and age
    0,    0,    0,    0,    0,    0,    0x1c, 0x40,             // its offset_s
    0,    0,    0,    0,    0,    0,    0x20, 0x40,             // its rate
    0,    0,    0,    0,    0,    0,    0x22, 0x40,             // its flutter
    0,    0,    0,    0,    0,    0,    0x24, 0x40,             // its one_way_s
};

static void the_documented_bytes_decode_and_encode_again(void **state)
{
    (void)state;
    dpa_message message;
    assert_true(dpa_message_decode(version_1, sizeof version_1, &message, NULL));
    assert_true(message.state == DPA_LOCKED && message.sender == 258 && message.epoch == 7 &&
                message.epoch_node == 3 && message.boot == 9 && message.sample == -2 &&
                message.burst_sample == -3);
    assert_true(message.offset_s == 1.0 && message.rate == 2.0 && message.time_shift_s == 3.0 &&
                message.share == 0.5 && message.mean_rate == 4.0 &&
                message.smooth_mean_rate == 5.0 && message.mean_step_s == -6.0 &&
                message.slip_rad == 1.5 && message.uptime_s == 11.0 && message.usual_age_s == 0.25);
    assert_true(message.link_count == 1 && message.links[0].node == 5 &&
                message.links[0].age_rounds == 6 && message.links[0].offset_s == 7.0 &&
                message.links[0].rate == 8.0 && message.links[0].flutter == 9.0 &&
                message.links[0].one_way_s == 10.0);
    uint8_t bytes[DPA_MESSAGE_MAX_BYTES];
    assert_int_equal(dpa_message_encode(&message, bytes), sizeof version_1);
    assert_memory_equal(bytes, version_1, sizeof version_1);
}

static void a_wrong_length_or_version_is_refused(void **state)
{
    (void)state;
    dpa_message message;
    dpa_error error;
    uint8_t bytes[sizeof version_1 + 1] = {0};
    memcpy(bytes, version_1, sizeof version_1);
    for (size_t size = 0; size <= sizeof bytes; size++)
        assert_int_equal(dpa_message_decode(bytes, size, &message, NULL), size == sizeof version_1);
    bytes[0] = 99;
    assert_false(dpa_message_decode(bytes, sizeof version_1, &message, &error));
    assert_non_null(strstr(error.text, "version 99"));
}

static void version_2_adds_sections_and_passes_over_unknown_ones(void **state)
{
    (void)state;
    dpa_message sent, heard;
    assert_true(dpa_message_decode(version_1, sizeof version_1, &sent, NULL));
    assert_false(sent.standing.is_present);
    sent.standing = (dpa_message_standing){true, true, false, 3, 77, 1.5, 2.5, 3.5, 4.5,
                                           5.5,  6.5,  0,     0, 9,  2,   5,   7,   1};
    sent.links[0].level = 0.125;
    sent.links[0].interruptions = 200;
    sent.links[0].absorbed_s = -0.25;
    uint8_t bytes[DPA_MESSAGE_MAX_BYTES] = {0};
    const size_t size = dpa_message_encode(&sent, bytes);
    static const uint8_t standing[] = {1, 0, 56, 0, 1, 5, 3, 0, 77,   0,
                                       0, 0, 0,  0, 0, 0, 0, 0, 0xf8, 0x3f};
    static const uint8_t unknown[] = {99, 0, 2, 0, 0xaa, 0xbb};
    assert_true(bytes[0] == 2 && size == sizeof version_1 + 4 + 56 + 4 + 16 + 4 + 9 + 4 + 12);
    assert_memory_equal(bytes + 1, version_1 + 1, sizeof version_1 - 1);
    assert_memory_equal(bytes + sizeof version_1, standing, sizeof standing);
    memcpy(bytes + size, unknown, sizeof unknown);
    assert_true(dpa_message_decode(bytes, size + sizeof unknown, &heard, NULL));
    assert_true(heard.standing.is_adrift && heard.standing.hops == 3 &&
                heard.standing.circle_rate == 5.5 && heard.standing.contested_s == 6.5 &&
                heard.links[0].level == 0.125);
    assert_true(heard.standing.rival_epoch == 9 && heard.standing.rival_node == 2 &&
                heard.standing.moves == 5);
    assert_true(heard.standing.senior_epoch == 7 && heard.standing.senior_node == 1 &&
                heard.links[0].interruptions == 200 && heard.links[0].absorbed_s == -0.25);
    for (size_t cut = size + 1; cut < size + sizeof unknown; cut++)
        assert_false(dpa_message_decode(bytes, cut, &heard, NULL));
    assert_false(dpa_message_decode(bytes, sizeof version_1, &heard, NULL));
    bytes[size - 14] = 6; // the last section's length, with one epoch
    assert_true(dpa_message_decode(bytes, size - 6, &heard, NULL));
    assert_true(heard.standing.senior_epoch == 9 && heard.standing.senior_node == 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_documented_bytes_decode_and_encode_again),
        cmocka_unit_test(a_wrong_length_or_version_is_refused),
        cmocka_unit_test(version_2_adds_sections_and_passes_over_unknown_ones),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
