// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/array.h>
#include <dpasync/beam/command.h>
#include <dpasync/frame.h>
#include <dpasync/message.h>
#include <dpasync/settings.h>

#include "listening/slots.h"
#include "util/distance.h"

#include <string.h>

dpa_array dpa_array_defaults(void)
{
    dpa_array array = {0};
    dpa_settings_reset(dpa_array_settings(), &array);
    return array;
}

static bool check_nodes(const dpa_array *array, dpa_error *error)
{
    const size_t count = array->node_count;
    if (count < 2 || count > DPA_MAX_NODES)
        return dpa_fail(error, "an array has 2 to %d nodes, not %zu", DPA_MAX_NODES, count);
    if (!array->pilot_hz || !array->hears)
        return dpa_fail(error, "the nodes' pilots, or whom they hear, were not given");
    for (size_t node = 0; node < count; node++) {
        const double pilot_hz = array->pilot_hz[node];
        if (!(fabs(pilot_hz) < array->sample_rate_hz / 2.0 && pilot_hz > -array->carrier_hz))
            return dpa_fail(error, "node %zu's pilot, %g Hz, is outside the sampled band", node,
                            pilot_hz);
        if (array->hears[node * count + node])
            return dpa_fail(error, "node %zu is listed as hearing itself", node);
        for (size_t other = dpa_first_channel(&array->further_channels, node); other < node;
             other++)
            if (dpa_array_hears(array, node, other) || dpa_array_hears(array, other, node))
                return dpa_fail(error,
                                "nodes %zu and %zu share a radio, so cannot follow each other",
                                other, node);
        dpa_command steering = dpa_command_defaults(DPA_STEER, node);
        steering.weight = dpa_array_weight(array, node);
        if (!dpa_command_check(&steering, error))
            return false;
    }
    return true;
}

bool dpa_array_check(const dpa_array *array, dpa_error *error)
{
    return dpa_settings_check(dpa_array_settings(), array, error) &&
           dpa_check_range(error, "samples in an interval",
                           rint(array->interval_s * array->sample_rate_hz), DPA_MIN_WINDOW,
                           DPA_MAX_WINDOW) &&
           dpa_check_range(error, "payload amplitude, beside that pilot,", array->payload_amplitude,
                           0.0, 1.0 + 1e-9 - array->pilot_amplitude) &&
           dpa_check_range(error, "payload bandwidth (Hz)", array->payload_bandwidth_hz, 0.0,
                           array->sample_rate_hz) &&
           check_nodes(array, error) && dpa_frame_check(array, error) &&
           dpa_slots_check(array, error);
}

bool dpa_array_check_node(const dpa_array *array, size_t node, dpa_error *error)
{
    return dpa_array_check(array, error) &&
           dpa_check_range(error, "node index", (double)node, 0.0, (double)array->node_count - 1);
}

static const void *append(char **end, const void *part, size_t size)
{
    if (!part)
        return NULL;
    *end += size;
    return memcpy(*end - size, part, size);
}

dpa_array *dpa_array_copy(const dpa_array *array, dpa_error *error)
{
    const size_t count = array->node_count, column = count * sizeof(double);
    const size_t weights_size = count * sizeof(dpa_weight);
    dpa_array *copy =
        dpa_allocate(1, sizeof *copy + 4 * column + weights_size + count * count, error);
    if (!copy)
        return NULL;
    *copy = *array;
    char *end = (char *)(copy + 1);
    copy->pilot_hz = append(&end, array->pilot_hz, column);
    copy->position_m = append(&end, array->position_m, 3 * column);
    copy->weights = append(&end, array->weights, weights_size);
    copy->hears = append(&end, array->hears, count * count);
    return copy;
}

dpa_weight dpa_array_weight(const dpa_array *array, size_t node)
{
    return array->weights ? array->weights[node] : (dpa_weight){.gain = 1.0};
}

size_t dpa_array_radio(const dpa_array *array, size_t node)
{
    size_t radio = 0;
    for (size_t other = 1; other <= node; other++)
        radio += !dpa_node_set_has(&array->further_channels, other);
    return radio;
}

size_t dpa_array_radio_count(const dpa_array *array)
{
    return array->node_count > 0 ? dpa_array_radio(array, array->node_count - 1) + 1 : 0;
}

size_t dpa_array_window(const dpa_array *array)
{
    return (size_t)rint(array->interval_s * array->sample_rate_hz);
}

double dpa_array_round_s(const dpa_array *array)
{
    return (double)dpa_array_window(array) / array->sample_rate_hz;
}

int64_t dpa_array_lead_samples(const dpa_array *array)
{
    return llrint(array->lead_s * array->sample_rate_hz);
}

bool dpa_array_hears(const dpa_array *array, size_t listener, size_t sender)
{
    return array->hears[listener * array->node_count + sender] != 0;
}

static bool has_room_for(const dpa_array *array, size_t node, size_t other)
{
    const size_t count = array->node_count;
    size_t reported = 0;
    for (size_t rank = 1; rank < count && reported < DPA_MESSAGE_MAX_LINKS; rank++) {
        const size_t away = (rank + 1) / 2;
        const size_t next = (rank % 2 ? node + away : node + count - away) % count;
        if (!dpa_array_hears(array, node, next) || !dpa_array_hears(array, next, node))
            continue;
        if (next == other)
            return true;
        reported++;
    }
    return false;
}

bool dpa_array_is_two_way(const dpa_array *array, size_t node, size_t other)
{
    return has_room_for(array, node, other) && has_room_for(array, other, node);
}

size_t dpa_array_neighbour_count(const dpa_array *array, size_t node)
{
    size_t count = 0;
    for (size_t other = 0; other < array->node_count; other++)
        count += dpa_array_hears(array, node, other);
    return count;
}

size_t dpa_array_neighbour(const dpa_array *array, size_t node, size_t link)
{
    size_t other = 0;
    for (; other < array->node_count; other++)
        if (dpa_array_hears(array, node, other) && link-- == 0)
            break;
    return other;
}

size_t dpa_array_listener_count(const dpa_array *array, size_t node)
{
    size_t count = 0;
    for (size_t other = 0; other < array->node_count; other++)
        count += dpa_array_hears(array, other, node);
    return count;
}

double dpa_array_flight_s(const dpa_array *array, size_t node, size_t other)
{
    const double *positions_m = array->position_m;
    const double apart_m =
        positions_m ? distance_m(positions_m + 3 * node, positions_m + 3 * other) : NAN;
    return isfinite(apart_m) ? apart_m / DPA_LIGHT_M_PER_S : 0.0;
}
