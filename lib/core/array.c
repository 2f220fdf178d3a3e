// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/array.h>
#include <dpasync/message.h>

#include "listening/slots.h"
#include "util/distance.h"

dpa_array dpa_array_defaults(void)
{
    return (dpa_array){
        .interval_s = 1e-4,
        .lead_s = 1e-3,
        .tolerance = 2.5e-6,
        .max_error_deg = 10.0,
        .pilot_amplitude = 0.1,
        .payload_amplitude = 0.7,
        .learning = DPA_LEARN_MULTI_LAG,
        .cancel_paths = true,
    };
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
    }
    return true;
}

bool dpa_array_check(const dpa_array *array, dpa_error *error)
{
    return dpa_check_range(error, "carrier (Hz)", array->carrier_hz, 1.0, 1e12) &&
           dpa_check_range(error, "sample rate (Hz)", array->sample_rate_hz, 1.0, 1e10) &&
           dpa_check_range(error, "samples in an interval",
                           rint(array->interval_s * array->sample_rate_hz), DPA_MIN_WINDOW,
                           DPA_MAX_WINDOW) &&
           dpa_check_range(error, "lead (s)", array->lead_s, 0.0, 10.0) &&
           dpa_check_range(error, "tolerance", array->tolerance, 0.0, DPA_MAX_TOLERANCE) &&
           dpa_check_range(error, "message interval (s)", array->message_interval_s, 0.0, 10.0) &&
           dpa_check_range(error, "largest error (degrees)", array->max_error_deg, 1e-3, 180.0) &&
           dpa_check_range(error, "pilot amplitude", array->pilot_amplitude, 1e-6, 1.0) &&
           dpa_check_range(error, "payload amplitude, beside that pilot,", array->payload_amplitude,
                           0.0, 1.0 + 1e-9 - array->pilot_amplitude) &&
           dpa_check_range(error, "learning", array->learning, DPA_LEARN_MULTI_LAG,
                           DPA_LEARN_OFF) &&
           dpa_check_range(error, "payload bandwidth (Hz)", array->payload_bandwidth_hz, 0.0,
                           array->sample_rate_hz) &&
           check_nodes(array, error) && dpa_slots_check(array, error);
}

bool dpa_array_check_node(const dpa_array *array, size_t node, dpa_error *error)
{
    return dpa_array_check(array, error) &&
           dpa_check_range(error, "node index", (double)node, 0.0, (double)array->node_count - 1);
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
