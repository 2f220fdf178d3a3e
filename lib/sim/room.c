// SPDX-License-Identifier: GPL-3.0-or-later
#include "room.h"

#include "streams.h"

static double upper_half(dpa_random *random, double limit)
{
    return limit * (0.5 + 0.5 * dpa_random_uniform(random));
}

reflection dpa_room_reflection(const dpa_world *world, size_t node, size_t other)
{
    if (node == other || isinf(world->reflection_db))
        return (reflection){0};
    const size_t pair = node < other ? node << 16 | other : other << 16 | node;
    dpa_random random = world_stream(world, STREAM_REFLECTION, pair);
    reflection echo = {.amplitude = pow(10.0, world->reflection_db / 20.0)};
    echo.phase_rad = random_within(&random, DPA_PI);
    echo.doppler_hz = upper_half(&random, world->reflection_doppler_hz);
    echo.doppler_hz *= dpa_random_bits(&random) % 2 ? 1.0 : -1.0;
    echo.delay_s = upper_half(&random, world->reflection_delay_s);
    return echo;
}

double dpa_room_drift_rad(const dpa_world *world, size_t node, size_t other, double time_s)
{
    double drift_deg = 0.0;
    FOR_FAULTS (fault, world)
        if (fault->kind == DPA_FAULT_PATH_DRIFT &&
            (dpa_fault_touches(fault, node, other) || dpa_fault_touches(fault, other, node)))
            drift_deg += fault->value * dpa_clamp(time_s - fault->start_s, 0.0, fault->duration_s);
    return drift_deg * DPA_RAD_PER_DEG;
}

room_channel dpa_room_channel(const dpa_world *world, size_t node, size_t other, double offset_hz,
                              double time_s)
{
    const reflection echo = dpa_room_reflection(world, node, other);
    room_channel channel = {1.0, dpa_room_drift_rad(world, node, other, time_s)};
    if (echo.amplitude == 0.0)
        return channel;
    const double angle_rad =
        echo.phase_rad + DPA_TWO_PI * (echo.doppler_hz * time_s - offset_hz * echo.delay_s);
    const double re = 1.0 + echo.amplitude * cos(angle_rad), im = echo.amplitude * sin(angle_rad);
    channel.gain = sqrt(re * re + im * im);
    channel.phase_rad += atan2(im, re);
    return channel;
}
