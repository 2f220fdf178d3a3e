// SPDX-License-Identifier: GPL-3.0-or-later
// Nodes and combiners must choose the same band: this is part of the blocks' format.
#include <dpasync/plan.h>
#include <dpasync/receive/aligner.h>

// In bins. The filter is as many rounds long as its edge goes into 6.4 bins.
#define USUAL_EDGE 4.0
#define STEEPEST_EDGE 0.25

dpa_receive_band dpa_receive_band_of(const dpa_array *array)
{
    const dpa_room room = dpa_plan_room(array, -INFINITY, INFINITY);
    const double steepest_hz = STEEPEST_EDGE * room.bin_hz, usual_hz = USUAL_EDGE * room.bin_hz;
    double free_hz = array->sample_rate_hz / 2.0;
    for (size_t node = 0; node < array->node_count; node++)
        free_hz = fmin(free_hz, fabs(array->pilot_hz[node]) - room.drift_hz);
    free_hz = fmax(free_hz, 2.0 * steepest_hz);
    const double payload_hz = array->payload_bandwidth_hz / 2.0;
    const double wanted_hz = payload_hz > 0.0
                                 ? payload_hz + fmin(room.drift_hz, (free_hz - payload_hz) / 4.0)
                                 : fmax(free_hz - usual_hz, free_hz / 2.0);
    const double pass_hz = fmin(wanted_hz, free_hz - steepest_hz);
    const double stop_hz = fmin(pass_hz + usual_hz, free_hz);
    return (dpa_receive_band){pass_hz, stop_hz,
                              (size_t)fmax(array->sample_rate_hz / (2.0 * stop_hz), 1.0)};
}
