// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/beam/command.h>

#include "util/little_endian.h"

#include <string.h>

#define MAGIC_BYTES 4
#define COMMAND_HEAD_BYTES 84
#define BIN_BYTES 4
#define REPORT_BYTES 52 // at least; fields may follow
_Static_assert(COMMAND_HEAD_BYTES + DPA_CODE_MAX_TONES * BIN_BYTES <= DPA_COMMAND_MAX_BYTES,
               "the longest command must fit");

static const uint8_t COMMAND_MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'C'};
static const uint8_t REPORT_MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'R'};

dpa_command dpa_command_defaults(dpa_verb verb, size_t node)
{
    return (dpa_command){.verb = verb, .node = (uint16_t)node, .at = DPA_NOW, .weight.gain = 1.0};
}

bool dpa_command_check(const dpa_command *command, dpa_error *error)
{
    const bool sounds = command->verb == DPA_SOUND_BARE || command->verb == DPA_SOUND_BEAM;
    return dpa_check_range(error, "verb", command->verb, DPA_ASK, DPA_PLAY) &&
           dpa_check_range(error, "console", command->console, 0.0, DPA_CONSOLES - 1) &&
           dpa_check_range(error, "duration (s)", command->duration_s, 0.0, INFINITY) &&
           dpa_check_range(error, "gain", command->weight.gain, 0.0, 1.0) &&
           dpa_check_range(error, "phase (rad)", command->weight.phase_rad, -1e6, 1e6) &&
           dpa_check_range(error, "delay (s)", command->weight.delay_s, -DPA_LONGEST_DELAY_S,
                           DPA_LONGEST_DELAY_S) &&
           dpa_check_range(error, "method", command->method, 0.0, DPA_METHOD_NO_LEARNING) &&
           dpa_check_range(error, "the code's amplitude", command->amplitude, 0.0, 1.0) &&
           dpa_check_range(error, "the code's tone count", command->code.tone_count, 0.0,
                           DPA_CODE_MAX_TONES) &&
           (!sounds || dpa_code_check(&command->code, error));
}

static uint8_t *put_head(uint8_t *at, const uint8_t *magic, uint16_t node, uint16_t console,
                         uint64_t id)
{
    at = (uint8_t *)memcpy(at, magic, MAGIC_BYTES) + MAGIC_BYTES;
    put(&at, DPA_COMMAND_VERSION, 1);
    put(&at, console, 1);
    put(&at, node, 2);
    put(&at, id, 8);
    return at;
}

size_t dpa_command_encode(const dpa_command *command, uint8_t *bytes)
{
    const uint32_t tone_count = command->code.tone_count;
    uint8_t *at = put_head(bytes, COMMAND_MAGIC, command->node, command->console, command->id);
    put(&at, command->verb, 1);
    put(&at, command->method, 1);
    put(&at, (uint64_t)command->at, 8);
    put_real(&at, command->duration_s);
    put_real(&at, command->weight.gain);
    put_real(&at, command->weight.phase_rad);
    put_real(&at, command->weight.delay_s);
    put(&at, command->boot, 8);
    put(&at, command->phase_breaks, 4);
    put_real(&at, command->amplitude);
    put(&at, command->code.period, 4);
    put(&at, tone_count, 2);
    for (size_t k = 0; k < tone_count && k < DPA_CODE_MAX_TONES; k++)
        put(&at, (uint32_t)command->code.bins[k], BIN_BYTES);
    return (size_t)(at - bytes);
}

size_t dpa_report_encode(const dpa_report *report, uint8_t *bytes)
{
    uint8_t *at = put_head(bytes, REPORT_MAGIC, report->node, report->console, report->id);
    put(&at, report->is_accepted, 1);
    put(&at, report->state, 1);
    put(&at, report->calibration, 1);
    put(&at, report->has_sounded, 1);
    put(&at, report->boot, 8);
    put(&at, (uint64_t)report->array_sample, 8);
    put(&at, report->phase_breaks, 4);
    put(&at, report->sounded_breaks, 4);
    put_real(&at, report->error_deg);
    put(&at, report->sent, 8);
    return (size_t)(at - bytes);
}

bool dpa_is_command(const uint8_t *bytes, size_t size)
{
    return size > MAGIC_BYTES && memcmp(bytes, COMMAND_MAGIC, MAGIC_BYTES) == 0;
}

bool dpa_is_report(const uint8_t *bytes, size_t size)
{
    return size > MAGIC_BYTES && memcmp(bytes, REPORT_MAGIC, MAGIC_BYTES) == 0;
}

static bool check_head(const uint8_t *bytes, size_t size, size_t least, dpa_error *error)
{
    if (bytes[MAGIC_BYTES] != DPA_COMMAND_VERSION)
        return dpa_fail(error, "it has format version %d, and this dpasync reads %d",
                        bytes[MAGIC_BYTES], DPA_COMMAND_VERSION);
    return size >= least || dpa_fail(error, "it is cut short");
}

bool dpa_command_decode(const uint8_t *bytes, size_t size, dpa_command *command, dpa_error *error)
{
    if (!dpa_is_command(bytes, size))
        return dpa_fail(error, "it is not a command");
    if (!check_head(bytes, size, COMMAND_HEAD_BYTES, error))
        return false;
    const uint8_t *at = bytes + MAGIC_BYTES + 1;
    *command = (dpa_command){.console = (uint16_t)get(&at, 1)};
    command->node = (uint16_t)get(&at, 2);
    command->id = get(&at, 8);
    command->verb = (dpa_verb)get(&at, 1);
    command->method = (dpa_method)get(&at, 1);
    command->at = (int64_t)get(&at, 8);
    command->duration_s = get_real(&at);
    command->weight.gain = get_real(&at);
    command->weight.phase_rad = get_real(&at);
    command->weight.delay_s = get_real(&at);
    command->boot = get(&at, 8);
    command->phase_breaks = (uint32_t)get(&at, 4);
    command->amplitude = get_real(&at);
    command->code.period = (uint32_t)get(&at, 4);
    const size_t tone_count = command->code.tone_count = (uint32_t)get(&at, 2);
    if (tone_count > DPA_CODE_MAX_TONES || size != COMMAND_HEAD_BYTES + tone_count * BIN_BYTES)
        return dpa_fail(error, "its length does not suit its count of tones");
    for (size_t k = 0; k < tone_count; k++)
        command->code.bins[k] = (int32_t)get(&at, BIN_BYTES);
    return dpa_command_check(command, error);
}

bool dpa_report_decode(const uint8_t *bytes, size_t size, dpa_report *report, dpa_error *error)
{
    if (!dpa_is_report(bytes, size))
        return dpa_fail(error, "it is not a report");
    if (!check_head(bytes, size, REPORT_BYTES, error))
        return false;
    const uint8_t *at = bytes + MAGIC_BYTES + 1;
    report->console = (uint16_t)get(&at, 1);
    report->node = (uint16_t)get(&at, 2);
    report->id = get(&at, 8);
    report->is_accepted = get(&at, 1) != 0;
    report->state = (dpa_state)get(&at, 1);
    report->calibration = (dpa_calibration_state)get(&at, 1);
    report->has_sounded = get(&at, 1) != 0;
    report->boot = get(&at, 8);
    report->array_sample = (int64_t)get(&at, 8);
    report->phase_breaks = (uint32_t)get(&at, 4);
    report->sounded_breaks = (uint32_t)get(&at, 4);
    report->error_deg = get_real(&at);
    report->sent = size >= REPORT_BYTES + 8 ? get(&at, 8) : 0;
    return dpa_check_range(error, "console", report->console, 0.0, DPA_CONSOLES - 1) &&
           dpa_check_range(error, "state", report->state, 0.0, DPA_LOST) &&
           dpa_check_range(error, "calibration", report->calibration, 0.0, DPA_CALIBRATION_STALE);
}
