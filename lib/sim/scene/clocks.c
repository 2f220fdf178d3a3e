// SPDX-License-Identifier: GPL-3.0-or-later
// Each clock's error is drawn exactly at evenly spaced knots, and is a straight line between them.
#include <dpasync/sim/clocks.h>

#include "streams.h"
#include "wander.h"

#include <stdlib.h>
#include <string.h>

#define KNOTS_PER_ROUND 4
#define KNOT_MEMORY ((int64_t)KNOTS_PER_ROUND * DPA_CLOCKS_MEMORY_ROUNDS)

typedef struct {
    dpa_random random;
    double rate, plain_error_s; // by the two noises and the faults
    wander more;
    double errors_s[KNOT_MEMORY];
    int64_t newest;
} oscillator;

struct dpa_clocks {
    dpa_world world;
    double spacing_s;
    bool wanders;
    oscillator oscillators[];
};

dpa_clocks *dpa_clocks_create(const dpa_world *world, size_t count, double interval_s,
                              dpa_error *error)
{
    if (!dpa_world_check(world, error) ||
        !dpa_check_range(error, "clock count", (double)count, 1.0, 2.0 * DPA_MAX_NODES) ||
        !dpa_check_range(error, "interval (s)", interval_s, 1e-9, 1e6))
        return NULL;
    const size_t record_size = world->record_count * sizeof *world->record_s;
    dpa_clocks *clocks =
        dpa_allocate(1, sizeof *clocks + count * sizeof(oscillator) + record_size, error);
    if (!clocks)
        return NULL;
    clocks->world = *world;
    if (record_size > 0)
        clocks->world.record_s = memcpy(clocks->oscillators + count, world->record_s, record_size);
    clocks->wanders = dpa_wander_is_on(world);
    clocks->spacing_s = interval_s / KNOTS_PER_ROUND;
    for (size_t node = 0; node < count; node++) {
        oscillator *clock = &clocks->oscillators[node];
        clock->random = world_stream(world, STREAM_CLOCK, node);
        clock->rate = random_within(&clock->random, world->start_offset);
        clock->more = dpa_wander_start(world, node);
    }
    return clocks;
}

void dpa_clocks_destroy(dpa_clocks *clocks)
{
    free(clocks);
}

// Applies the faults that fall between two knots, and returns the factor on the noise there.
static double apply_faults(dpa_clocks *clocks, size_t node, double from_s, double to_s)
{
    double noise_factor = 1.0, *rate = &clocks->oscillators[node].rate;
    FOR_FAULTS (fault, &clocks->world) {
        if (!dpa_node_set_has(&fault->nodes, node))
            continue;
        const double step_s =
            fault->start_s + (fault->kind == DPA_FAULT_DEAD ? fault->duration_s : 0.0);
        if (fault->kind == DPA_FAULT_DEAD || fault->kind == DPA_FAULT_RATE_STEP)
            *rate += step_s >= from_s && step_s < to_s ? fault->value : 0.0;
        else if (fault->kind == DPA_FAULT_RATE_RAMP && dpa_fault_is_on(fault, from_s))
            *rate += fault->value * clocks->spacing_s;
        else if (fault->kind == DPA_FAULT_NOISE && dpa_fault_is_on(fault, from_s))
            noise_factor *= fault->value;
    }
    return noise_factor;
}

static void draw_knots(dpa_clocks *clocks, size_t node, int64_t last)
{
    oscillator *clock = &clocks->oscillators[node];
    const double spacing_s = clocks->spacing_s;
    const double walk = clocks->world.q2_per_s * spacing_s;
    const double rate_deviation = sqrt(walk);
    // What the walk adds to the error beyond its mean slope joins the white noise.
    const double q1_s = clocks->world.record_count > 0 ? 0.0 : clocks->world.q1_s;
    const double deviation_s = sqrt((q1_s + walk * spacing_s / 12.0) * spacing_s);
    while (clock->newest < last) {
        const double knot = (double)clock->newest, time_s = (knot + 1.0) * spacing_s;
        const double factor = apply_faults(clocks, node, knot * spacing_s, time_s);
        const double scale = sqrt(factor);
        const double change = scale * rate_deviation * dpa_random_normal(&clock->random);
        double error_s = clock->plain_error_s +=
            (clock->rate + change / 2.0) * spacing_s +
            scale * deviation_s * dpa_random_normal(&clock->random);
        clock->rate += change;
        if (clocks->wanders)
            error_s += dpa_wander_step_s(&clock->more, &clocks->world, factor * clocks->world.q1_s,
                                         time_s, spacing_s);
        clock->errors_s[++clock->newest % KNOT_MEMORY] = error_s;
    }
}

static double error_and_slope(dpa_clocks *clocks, size_t node, double true_time_s, double *slope)
{
    node = dpa_first_channel(&clocks->world.further_channels, node);
    oscillator *clock = &clocks->oscillators[node];
    const double position = true_time_s / clocks->spacing_s;
    *slope = 0.0;
    if (!(fabs(position) < 1e15))
        return NAN;
    const int64_t knot = position > 0.0 ? (int64_t)position : 0;
    if (knot >= clock->newest)
        draw_knots(clocks, node, knot + 1);
    if (knot <= clock->newest - KNOT_MEMORY)
        return NAN;
    const double before_s = clock->errors_s[knot % KNOT_MEMORY];
    const double rise_s = clock->errors_s[(knot + 1) % KNOT_MEMORY] - before_s;
    *slope = rise_s / clocks->spacing_s;
    return before_s + rise_s * (position - (double)knot);
}

double dpa_clocks_error_s(dpa_clocks *clocks, size_t node, double true_time_s)
{
    double slope;
    return error_and_slope(clocks, node, true_time_s, &slope);
}

double dpa_clocks_error_at_own_s(dpa_clocks *clocks, size_t node, double own_time_s)
{
    node = dpa_first_channel(&clocks->world.further_channels, node);
    const oscillator *clock = &clocks->oscillators[node];
    const double newest_s = clock->errors_s[clock->newest % KNOT_MEMORY];
    const double since_s = own_time_s - newest_s - (double)clock->newest * clocks->spacing_s;
    double error_s = newest_s + clock->rate * since_s * (1.0 - clock->rate);
    // Newton's method. It runs to the last digit, so that the first guess leaves no trace.
    for (int step = 0; step < 6; step++) {
        double slope;
        const double miss_s = error_and_slope(clocks, node, own_time_s - error_s, &slope) - error_s;
        error_s += miss_s / (1.0 + slope);
        if (fabs(miss_s) < 1e-13)
            break;
    }
    return error_s;
}
