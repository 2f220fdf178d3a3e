// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/envelope.h>

#include "util/little_endian.h"

#include <sodium.h>
#include <string.h>

static void add_integer(crypto_generichash_state *hash, uint64_t value)
{
    uint8_t bytes[8];
    store_little_endian(bytes, sizeof bytes, value);
    crypto_generichash_update(hash, bytes, sizeof bytes);
}

// To about 12 digits, so that two spellings of a value, or two hosts' arithmetic, agree.
static void add_real(crypto_generichash_state *hash, double value)
{
    uint64_t bits = 0;
    if (value != 0.0)
        memcpy(&bits, &value, sizeof bits);
    add_integer(hash, (bits + 0x800) >> 12);
}

uint64_t dpa_array_fingerprint(const dpa_array *array, const char *const *names)
{
    crypto_generichash_state hash;
    uint8_t digest[crypto_generichash_BYTES_MIN];
    crypto_generichash_init(&hash, NULL, 0, sizeof digest);
    add_real(&hash, array->carrier_hz);
    add_real(&hash, array->sample_rate_hz);
    add_real(&hash, array->interval_s);
    add_real(&hash, array->lead_s);
    add_real(&hash, array->tolerance);
    add_real(&hash, array->message_interval_s);
    add_real(&hash, array->max_error_deg);
    add_real(&hash, array->pilot_amplitude);
    add_real(&hash, array->payload_amplitude);
    add_real(&hash, array->payload_bandwidth_hz);
    add_real(&hash, array->slot_period_s);
    add_real(&hash, array->slot_length_s);
    add_integer(&hash, array->time_transfer);
    add_integer(&hash, array->cancel_paths);
    add_integer(&hash, array->learning);
    add_integer(&hash, array->node_count);
    for (size_t i = 0; i < array->node_count; i++) {
        crypto_generichash_update(&hash, (const uint8_t *)names[i], strlen(names[i]) + 1);
        add_real(&hash, array->pilot_hz[i]);
        for (size_t j = 0; j < array->node_count; j++) {
            if (j == i || !array->hears[i * array->node_count + j])
                continue;
            add_integer(&hash, j);
            if (array->time_transfer)
                add_real(&hash, dpa_array_flight_s(array, i, j));
        }
        add_integer(&hash, UINT64_MAX);
    }
    crypto_generichash_final(&hash, digest, sizeof digest);
    return load_little_endian(digest, 8);
}
