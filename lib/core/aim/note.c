// SPDX-License-Identifier: GPL-3.0-or-later
#include "note.h"

#include "util/little_endian.h"

#define MAGIC_BYTES 4
#define HEAD_BYTES 32
#define BODY_BYTES 18 // without values
#define CHANNELS_BYTES (16 + 4 * DPA_AIM_MAX_NODES)
#define VALUE_BYTES 4
#define FULL_SCALE 32767.0F
// Times can be added and subtracted without overflow.
#define LATEST_TIME (INT64_C(1) << 61)
_Static_assert(HEAD_BYTES + BODY_BYTES + MOST_BINS * VALUE_BYTES <= DPA_NOTE_MAX_BYTES &&
                   HEAD_BYTES + BODY_BYTES + CHANNELS_BYTES + MOST_CHANNEL_VALUES * VALUE_BYTES <=
                       DPA_NOTE_MAX_BYTES,
               "the longest note must fit");

static const uint8_t MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'B'};

static void put_float(uint8_t **at, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    put(at, bits, sizeof bits);
}

static float get_float(const uint8_t **at)
{
    const uint32_t bits = (uint32_t)get(at, sizeof bits);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void put_values(uint8_t **at, const note *given)
{
    float largest = 0.0F;
    for (size_t i = 0; i < given->count; i++)
        largest =
            fmaxf(largest, fmaxf(fabsf(crealf(given->values[i])), fabsf(cimagf(given->values[i]))));
    put_float(at, largest);
    put(at, given->count, 2);
    for (size_t i = 0; i < given->count; i++) {
        const float complex value = largest > 0.0F ? given->values[i] / largest * FULL_SCALE : 0.0F;
        put(at, (uint64_t)lrintf(crealf(value)), 2);
        put(at, (uint64_t)lrintf(cimagf(value)), 2);
    }
}

size_t dpa_note_encode(const note *given, uint8_t *bytes)
{
    uint8_t *at = (uint8_t *)memcpy(bytes, MAGIC, MAGIC_BYTES) + MAGIC_BYTES;
    put(&at, DPA_NOTE_VERSION, 1);
    put(&at, given->kind, 1);
    put(&at, given->route.from, 2);
    put(&at, given->route.to, 2);
    put(&at, given->sender.is_sending, 1);
    put(&at, given->index, 1);
    put(&at, given->sender.run, 4);
    put(&at, (uint64_t)given->sender.since, 8);
    put(&at, (uint64_t)given->sender.written, 8);
    if (given->kind == NOTE_PRESENCE)
        return HEAD_BYTES;
    put(&at, (uint64_t)given->time, 8);
    put_float(&at, (float)given->noise);
    if (given->kind == NOTE_CHANNELS) {
        put(&at, (uint64_t)given->heard_at, 8);
        put(&at, given->members, 2);
        put(&at, given->known, 2);
        put(&at, given->nodes, 2);
        put(&at, given->reference, 2);
        for (size_t node = 0; node < DPA_AIM_MAX_NODES; node++)
            put(&at, given->runs[node], 4);
    }
    put_values(&at, given);
    return (size_t)(at - bytes);
}

bool dpa_note_route_of(const uint8_t *bytes, size_t size, dpa_note_route *route)
{
    if (size < HEAD_BYTES || size > DPA_NOTE_MAX_BYTES || memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
        return false;
    const uint8_t *at = bytes + MAGIC_BYTES + 2;
    route->from = get(&at, 2);
    route->to = get(&at, 2);
    return true;
}

bool dpa_note_is_for(const dpa_array *array, dpa_note_route route, size_t node)
{
    if (node == route.from || node >= array->node_count)
        return false;
    if (route.to == DPA_TO_LISTENERS)
        return route.from < array->node_count && dpa_array_hears(array, node, route.from);
    return route.to == DPA_TO_EVERY_NODE || route.to == node;
}

static bool get_time(const uint8_t **at, int64_t *time)
{
    *time = (int64_t)get(at, 8);
    return *time > -LATEST_TIME && *time < LATEST_TIME;
}

static bool get_values(const uint8_t *at, const uint8_t *end, note *found)
{
    const float step = get_float(&at) / FULL_SCALE;
    found->count = get(&at, 2);
    if (!(step >= 0.0F && step < 1e15F) || found->count > MOST_BINS ||
        (size_t)(end - at) != found->count * VALUE_BYTES)
        return false;
    for (size_t i = 0; i < found->count; i++) {
        const int16_t re = (int16_t)get(&at, 2), im = (int16_t)get(&at, 2);
        found->values[i] = CMPLXF(step * (float)re, step * (float)im);
    }
    return true;
}

bool dpa_note_decode(const uint8_t *bytes, size_t size, note *found)
{
    if (!dpa_note_route_of(bytes, size, &found->route) || bytes[MAGIC_BYTES] != DPA_NOTE_VERSION ||
        bytes[MAGIC_BYTES + 1] >= NOTE_KINDS)
        return false;
    found->kind = (note_kind)bytes[MAGIC_BYTES + 1];
    const uint8_t *at = bytes + MAGIC_BYTES + 6;
    found->sender.is_sending = get(&at, 1) != 0;
    found->index = get(&at, 1);
    found->sender.run = (uint32_t)get(&at, 4);
    if (!get_time(&at, &found->sender.since) || !get_time(&at, &found->sender.written))
        return false;
    if (found->kind == NOTE_PRESENCE)
        return true;
    const bool has_channels = found->kind == NOTE_CHANNELS;
    if (size < HEAD_BYTES + BODY_BYTES + (has_channels ? CHANNELS_BYTES : 0) ||
        !get_time(&at, &found->time))
        return false;
    found->noise = get_float(&at);
    if (has_channels) {
        if (!get_time(&at, &found->heard_at))
            return false;
        found->members = (uint32_t)get(&at, 2);
        found->known = (uint32_t)get(&at, 2);
        found->nodes = (uint32_t)get(&at, 2);
        found->reference = get(&at, 2);
        for (size_t node = 0; node < DPA_AIM_MAX_NODES; node++)
            found->runs[node] = (uint32_t)get(&at, 4);
    }
    return found->noise >= 0.0 && isfinite(found->noise) && get_values(at, bytes + size, found);
}

note dpa_note_of_channels(const channels *table, size_t target)
{
    note written = {
        .kind = NOTE_CHANNELS,
        .route.to = DPA_TO_EVERY_NODE,
        .index = target,
        .nodes = table->nodes,
        .reference = table->reference,
        .heard_at = table->heard_at,
        .count = table->node_count * table->point_count,
    };
    memcpy(written.runs, table->runs, sizeof written.runs);
    for (size_t i = 0; i < written.count; i++)
        if (is_in(table->nodes, i / table->point_count))
            written.values[i] = (float complex)table->values[i];
    return written;
}

bool dpa_note_read_channels(const note *given, channels *table)
{
    if (given->count != table->node_count * table->point_count ||
        given->reference >= table->node_count ||
        (given->nodes | given->members) >> table->node_count != 0)
        return false;
    table->nodes = given->nodes;
    table->reference = given->reference;
    table->heard_at = given->heard_at;
    memcpy(table->runs, given->runs, sizeof table->runs);
    for (size_t i = 0; i < given->count; i++)
        table->values[i] = given->values[i];
    return true;
}

size_t dpa_note_of_paths(const dpa_array *array, size_t target, const dpa_probed_path *paths,
                         uint8_t *bytes, dpa_error *error)
{
    if (!dpa_array_check(array, error) || !dpa_aim_check(array, error))
        return 0;
    if (!dpa_array_aims(array) || array->beam != DPA_BEAM_PROBE || target >= array->target_count)
        return dpa_fail(error, "the array has no target %zu that takes paths from a probe",
                        target + 1);
    const frequency_row points = dpa_band_of(array).points;
    channels table = {.node_count = array->node_count, .point_count = points.count};
    for (size_t node = 0; node < array->node_count; node++) {
        const dpa_weight path = paths[node].path;
        if (!(path.gain > 0.0 && isfinite(path.gain + path.phase_rad + path.delay_s)))
            continue;
        table.nodes |= 1U << node;
        table.runs[node] = dpa_run_of(paths[node].boot, paths[node].phase_breaks);
        for (size_t point = 0; point < points.count; point++)
            CHANNEL_OF(&table, node)
        [point] = path.gain * phasor(path.phase_rad / DPA_TWO_PI -
                                     (points.first + (double)point * points.step) * path.delay_s *
                                         array->sample_rate_hz);
    }
    note written = dpa_note_of_channels(&table, target);
    written.route.from = array->node_count;
    return dpa_note_encode(&written, bytes);
}
