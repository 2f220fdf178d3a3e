// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/beam/weights.h>

#include "util/distance.h"

#include <complex.h>

dpa_weight dpa_weight_join(dpa_weight first, dpa_weight second)
{
    return (dpa_weight){first.gain * second.gain, first.phase_rad + second.phase_rad,
                        first.delay_s + second.delay_s};
}

void dpa_find_paths(const dpa_reading *readings, size_t count, const dpa_weight *before,
                    dpa_weight *paths)
{
    double complex moved = 0.0;
    double strongest = 0.0, mean_delay_s = 0.0;
    for (size_t node = 0; node < count; node++) {
        moved += cexp(I * (readings[node].phase_rad - (before ? before[node].phase_rad : 0.0)));
        strongest = fmax(strongest, readings[node].amplitude);
        mean_delay_s += readings[node].delay_s / (double)count;
    }
    for (size_t node = 0; node < count; node++)
        paths[node] = (dpa_weight){readings[node].amplitude / strongest,
                                   dpa_wrap(readings[node].phase_rad - carg(moved)),
                                   readings[node].delay_s - mean_delay_s};
}

void dpa_undo_paths(const dpa_weight *paths, size_t count, bool equalise, dpa_weight *weights)
{
    double weakest = INFINITY;
    for (size_t node = 0; node < count; node++)
        weakest = fmin(weakest, paths[node].gain);
    for (size_t node = 0; node < count; node++)
        weights[node] = (dpa_weight){equalise ? weakest / paths[node].gain : 1.0,
                                     -paths[node].phase_rad, -paths[node].delay_s};
}

// How much further a node is from the target than from the probe, up to a constant.
static double detour_m(const double *node_m, const double *probe_m, const dpa_target *target)
{
    const double *xyz = target->xyz;
    const double far_m = target->is_direction
                             ? -(xyz[0] * node_m[0] + xyz[1] * node_m[1] + xyz[2] * node_m[2])
                             : distance_m(node_m, xyz);
    return far_m - distance_m(node_m, probe_m);
}

bool dpa_steer(const dpa_array *array, const double *probe_m, dpa_target target,
               dpa_weight *weights, dpa_error *error)
{
    const size_t count = array->node_count;
    double mean_m = 0.0;
    for (size_t node = 0; array->position_m && node < count; node++)
        mean_m += detour_m(array->position_m + 3 * node, probe_m, &target) / (double)count;
    if (!array->position_m || !isfinite(mean_m))
        return dpa_fail(error,
                        "steering needs the positions of every node, the probe and the target");
    for (size_t node = 0; node < count; node++) {
        const double flight_s =
            (detour_m(array->position_m + 3 * node, probe_m, &target) - mean_m) / DPA_LIGHT_M_PER_S;
        weights[node] =
            (dpa_weight){1.0, DPA_TWO_PI * remainder(array->carrier_hz * flight_s, 1.0), -flight_s};
    }
    return true;
}

double dpa_gain_at(const dpa_array *array, const double *probe_m, dpa_target target,
                   const dpa_iq *amplitudes)
{
    if (!array->position_m)
        return NAN;
    double complex sum = 0.0;
    double in_step = 0.0;
    for (size_t node = 0; node < array->node_count; node++) {
        const double complex amplitude = amplitudes[node].re + I * amplitudes[node].im;
        const double turns = detour_m(array->position_m + 3 * node, probe_m, &target) *
                             array->carrier_hz / DPA_LIGHT_M_PER_S;
        sum += amplitude * cexp(-I * DPA_TWO_PI * remainder(turns, 1.0));
        in_step += cabs(amplitude);
    }
    return dpa_square(cabs(sum) / in_step);
}
