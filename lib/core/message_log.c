// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/message_log.h>

#include "util/little_endian.h"

#define SAMPLE_BYTES 8
#define LENGTH_BYTES 2
#define HEAD_BYTES (SAMPLE_BYTES + LENGTH_BYTES)
// Both are shorter than any message or command.
#define STANCE_BYTES 1
#define BOOT_BYTES 8

_Static_assert(DPA_COMMAND_MAX_BYTES <= DPA_MESSAGE_MAX_BYTES, "a command must fit in an entry");

static size_t write_head(int64_t first, size_t length, uint8_t *bytes)
{
    store_little_endian(bytes, SAMPLE_BYTES, (uint64_t)first);
    store_little_endian(bytes + SAMPLE_BYTES, LENGTH_BYTES, length);
    return HEAD_BYTES + length;
}

size_t dpa_log_encode(int64_t first, const dpa_message *message, uint8_t *bytes)
{
    return write_head(first, message ? dpa_message_encode(message, bytes + HEAD_BYTES) : 0, bytes);
}

size_t dpa_log_encode_command(int64_t first, const dpa_command *command, uint8_t *bytes)
{
    return write_head(first, dpa_command_encode(command, bytes + HEAD_BYTES), bytes);
}

size_t dpa_log_encode_stance(int64_t first, dpa_stance stance, uint8_t *bytes)
{
    bytes[HEAD_BYTES] = (uint8_t)(stance.is_muted | stance.is_covering << 1);
    return write_head(first, STANCE_BYTES, bytes);
}

size_t dpa_log_encode_boot(uint64_t boot, uint8_t *bytes)
{
    store_little_endian(bytes + HEAD_BYTES, BOOT_BYTES, boot);
    return write_head(0, BOOT_BYTES, bytes);
}

bool dpa_log_decode(const uint8_t *bytes, size_t size, dpa_log_entry *entry, dpa_error *error)
{
    entry->size = 0;
    if (size < HEAD_BYTES)
        return true;
    const uint64_t first = load_little_endian(bytes, SAMPLE_BYTES);
    const size_t length = load_little_endian(bytes + SAMPLE_BYTES, LENGTH_BYTES);
    if (first >> 62 || length > DPA_MESSAGE_MAX_BYTES)
        return dpa_fail(error, "an entry's time or length is out of range");
    if (size - HEAD_BYTES < length)
        return true;
    entry->size = HEAD_BYTES + length;
    entry->first = (int64_t)first;
    entry->coasted = length == 0;
    entry->is_command = dpa_is_command(bytes + HEAD_BYTES, length);
    entry->is_stance = length == STANCE_BYTES;
    entry->boot = length == BOOT_BYTES ? load_little_endian(bytes + HEAD_BYTES, BOOT_BYTES) : 0;
    if (entry->boot != 0)
        return true;
    if (entry->is_stance) {
        entry->stance = (dpa_stance){bytes[HEAD_BYTES] & 1, bytes[HEAD_BYTES] & 2};
        return dpa_check_range(error, "an entry's stance", bytes[HEAD_BYTES], 0.0, 3.0);
    }
    if (entry->is_command)
        return dpa_command_decode(bytes + HEAD_BYTES, length, &entry->command, error);
    return entry->coasted || dpa_message_decode(bytes + HEAD_BYTES, length, &entry->message, error);
}

uint64_t dpa_log_boot(const uint8_t *bytes, size_t size)
{
    dpa_log_entry entry;
    return dpa_log_decode(bytes, size, &entry, NULL) && entry.size > 0 ? entry.boot : 0;
}
