// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/beam/aim.h>
#include <dpasync/envelope.h>
#include <dpasync/settings.h>

#include "util/little_endian.h"

#include <sodium.h>
#include <string.h>

// Later settings count only once they are used, so that adding one changes no array's fingerprint.
#define FIRST_SETTINGS 15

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

static void add_settings(crypto_generichash_state *hash, const dpa_array *array)
{
    const dpa_settings table = dpa_array_settings();
    for (size_t i = 0; i < table.count; i++) {
        const double value = dpa_setting_get(&table.each[i], array);
        if (i >= FIRST_SETTINGS && value == table.each[i].usual)
            continue;
        if (i >= FIRST_SETTINGS)
            add_integer(hash, i);
        if (table.each[i].type == DPA_SETTING_REAL)
            add_real(hash, value);
        else
            add_integer(hash, (uint64_t)value);
    }
}

// Steering comes out of each host's own sines and square roots, so it counts only coarsely.
static void add_weight(crypto_generichash_state *hash, dpa_weight weight)
{
    const double parts[] = {weight.gain * cos(weight.phase_rad) - 1.0,
                            weight.gain * sin(weight.phase_rad), weight.delay_s * 1e6};
    for (size_t i = 0; i < 3; i++)
        if (llrint(1e4 * parts[i]) != 0)
            add_integer(hash, (uint64_t)llrint(1e4 * parts[i]) * 4 + i);
}

static void add_targets(crypto_generichash_state *hash, const dpa_array *array)
{
    for (size_t i = 0; dpa_array_aims(array) && i < array->target_count; i++) {
        const dpa_aim_target *target = &array->targets[i];
        add_integer(hash, target->is_avoided);
        add_integer(hash, target->programme ? target->payload_id : 0);
        add_integer(hash, target->preamble ? target->preamble_length : 0);
    }
}

uint64_t dpa_array_fingerprint(const dpa_array *array, const char *const *names)
{
    if (sodium_init() < 0)
        return 0; // No envelope can be made then either.
    crypto_generichash_state hash;
    uint8_t digest[crypto_generichash_BYTES_MIN];
    crypto_generichash_init(&hash, NULL, 0, sizeof digest);
    add_settings(&hash, array);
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
        add_integer(&hash, UINT64_MAX - dpa_node_set_has(&array->further_channels, i));
        add_weight(&hash, dpa_array_weight(array, i));
    }
    add_targets(&hash, array);
    crypto_generichash_final(&hash, digest, sizeof digest);
    return load_little_endian(digest, 8);
}
