// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include "check.h"

#include <dpasync/message_log.h>

static dpa_command any_command(void)
{
    dpa_command command = dpa_command_defaults(DPA_SOUND_BEAM, 3);
    command.console = 2;
    command.id = UINT64_MAX - 5;
    command.at = -7;
    command.duration_s = INFINITY;
    command.weight = (dpa_weight){0.25, -3.0, 1e-6};
    command.code = (dpa_code){.period = 256, .tone_count = 3, .bins = {-127, 5, 127}};
    return command;
}

static void a_command_survives_its_bytes_and_the_log(void **state)
{
    (void)state;
    const dpa_command sent = any_command();
    uint8_t bytes[DPA_LOG_ENTRY_MAX_BYTES];
    dpa_log_entry entry;
    assert_true(dpa_log_decode(bytes, dpa_log_encode_command(9, &sent, bytes), &entry, NULL));
    const dpa_command *got = &entry.command;
    assert_true(entry.is_command && entry.first == 9 && got->verb == sent.verb && got->node == 3);
    assert_true(got->console == 2 && got->id == sent.id && got->at == -7 && isinf(got->duration_s));
    assert_memory_equal(&got->weight, &sent.weight, sizeof sent.weight);
    assert_memory_equal(&got->code, &sent.code, sizeof sent.code);
}

static void damaged_commands_are_refused_or_harmless(void **state)
{
    (void)state;
    static test_array test;
    default_array(&test, 4, 3, 1);
    test.config.closed_loop = true;
    spread_pilots(&test, 1e6);
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 0.07);
    const dpa_command sent = any_command();
    uint8_t good[DPA_COMMAND_MAX_BYTES], bytes[DPA_COMMAND_MAX_BYTES];
    const size_t size = dpa_command_encode(&sent, good);
    dpa_command got;
    for (size_t cut = 0; cut < size; cut++)
        assert_false(dpa_command_decode(good, cut, &got, NULL));
    dpa_random random = dpa_random_seeded(1, 0);
    int accepted = 0;
    for (int trial = 0; trial < 1000; trial++) {
        memcpy(bytes, good, size);
        for (int hits = 0; hits < 2; hits++)
            bytes[(size_t)(dpa_random_uniform(&random) * (double)size)] =
                (uint8_t)dpa_random_bits(&random);
        if (!dpa_command_decode(bytes, size, &got, NULL))
            continue;
        accepted += dpa_node_command(dpa_simulation_node(simulation, 3), &got).is_accepted;
        dpa_simulation_run(simulation, 1, NULL, NULL);
        assert_true(isfinite(dpa_simulation_correction(simulation, 3)->phase_rad));
    }
    assert_in_range(accepted, 100, 900);
    good[4]++;
    dpa_error error;
    assert_false(dpa_command_decode(good, size, &got, &error));
    assert_non_null(strstr(error.text, "format version 2"));
    dpa_simulation_destroy(simulation);
}

static dpa_report calibrate(dpa_simulation *simulation, size_t node)
{
    dpa_command command = dpa_command_defaults(DPA_ASK, node);
    const dpa_report before = dpa_node_command(dpa_simulation_node(simulation, node), &command);
    command.verb = DPA_CALIBRATE;
    command.boot = before.boot;
    command.phase_breaks = before.phase_breaks;
    return dpa_node_command(dpa_simulation_node(simulation, node), &command);
}

static dpa_calibration_state calibration_of(dpa_simulation *simulation, size_t node)
{
    return dpa_node_status(dpa_simulation_node(simulation, node)).calibration;
}

static void a_node_knows_when_its_calibration_is_gone(void **state)
{
    (void)state;
    static test_array test;
    default_array(&test, 4, 3, 1);
    test.config.skip_samples = true;
    test.world.fault_count = 2;
    test.world.faults[0] = (dpa_fault){DPA_FAULT_DEAD, 0.15, 0.05, .nodes.bits = {1 << 1}};
    test.world.faults[1] = (dpa_fault){DPA_FAULT_SPLIT, 0.4, 1.5, .nodes.bits = {1 << 2}};
    dpa_simulation *simulation = start_array(&test);
    run_for(simulation, &test, 0.1);
    for (size_t node = 0; node < 4; node++)
        assert_int_equal(calibrate(simulation, node).calibration, DPA_CALIBRATION_NONE);
    run_for(simulation, &test, 0.25);
    assert_int_equal(calibration_of(simulation, 1), DPA_CALIBRATION_NONE);
    assert_int_equal(calibration_of(simulation, 2), DPA_CALIBRATION_VALID);
    run_for(simulation, &test, 1.8);
    assert_int_equal(calibration_of(simulation, 2), DPA_CALIBRATION_STALE);
    calibrate(simulation, 2);
    run_for(simulation, &test, 1e-3);
    assert_int_equal(calibration_of(simulation, 2), DPA_CALIBRATION_VALID);
    dpa_simulation_destroy(simulation);
}

static void a_baseline_ends_by_itself_and_the_queue_has_a_limit(void **state)
{
    (void)state;
    static test_array test;
    default_array(&test, 4, 3, 1);
    test.config.skip_samples = true;
    dpa_simulation *simulation = start_array(&test);
    dpa_node *node = dpa_simulation_node(simulation, 0);
    run_for(simulation, &test, 0.1);
    dpa_command command = dpa_command_defaults(DPA_STEER, 0);
    command.at = INT64_MAX;
    for (command.id = 1; command.id <= 17; command.id++)
        for (int repeat = 0; repeat < 2; repeat++)
            assert_int_equal(dpa_node_command(node, &command).is_accepted, command.id <= 16);
    command = dpa_command_defaults(DPA_SWITCH_METHOD, 0);
    command.method = DPA_METHOD_SYNC_OFF;
    command.duration_s = 0.01;
    assert_false(dpa_node_command(dpa_simulation_node(simulation, 1), &command).is_accepted);
    assert_true(dpa_node_command(node, &command).is_accepted);
    run_for(simulation, &test, 0.009);
    assert_true(dpa_simulation_correction(simulation, 0)->freq_hz == 0.0);
    run_for(simulation, &test, 0.002);
    assert_true(dpa_simulation_correction(simulation, 0)->freq_hz != 0.0);
    dpa_simulation_destroy(simulation);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_command_survives_its_bytes_and_the_log),
        cmocka_unit_test(damaged_commands_are_refused_or_harmless),
        cmocka_unit_test(a_node_knows_when_its_calibration_is_gone),
        cmocka_unit_test(a_baseline_ends_by_itself_and_the_queue_has_a_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
