// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/world.h>

#include "streams.h"

dpa_world dpa_world_defaults(void)
{
    return (dpa_world){
        .seed = 1,
        .q1_s = 8.47e-22,
        .q2_per_s = 5.51e-18,
        .start_offset = 2e-6,
        .snr_db = 30.0,
        .gain_spread_db = 1.0,
        .stranger_db = -20.0,
        .own_pilot_db = 30.0,
        .dc_db = 0.0,
        .image_db = -40.0,
        .regrowth_db = -INFINITY,
        .reflection_db = -INFINITY,
        .reflection_doppler_hz = 10.0,
        .reflection_delay_s = 30e-9,
    };
}

bool dpa_world_check(const dpa_world *world, dpa_error *error)
{
    if (world->fault_count > DPA_MAX_FAULTS)
        return dpa_fail(error, "at most %d faults can be simulated at once", DPA_MAX_FAULTS);
    FOR_FAULTS (fault, world)
        if (!dpa_fault_check(fault, error))
            return false;
    return dpa_check_range(error, "clock start (s)", world->clock_start_s, 0.0, 1e10) &&
           dpa_check_range(error, "q1 (s)", world->q1_s, 0.0, 1e-10) &&
           dpa_check_range(error, "q2 (1/s)", world->q2_per_s, 0.0, 1e-8) &&
           dpa_check_range(error, "start offset", world->start_offset, 0.0, DPA_MAX_TOLERANCE) &&
           dpa_check_range(error, "SNR (dB)", world->snr_db, -200.0, 200.0) &&
           dpa_check_range(error, "gain spread (dB)", world->gain_spread_db, 0.0, 100.0) &&
           dpa_check_range(error, "strangers' level (dB)", world->stranger_db, -INFINITY, 100.0) &&
           dpa_check_range(error, "own pilot's level (dB)", world->own_pilot_db, -INFINITY,
                           100.0) &&
           dpa_check_range(error, "DC level (dB)", world->dc_db, -INFINITY, 100.0) &&
           dpa_check_range(error, "image level (dB)", world->image_db, -INFINITY, 0.0) &&
           dpa_check_range(error, "tuning error (Hz)", world->tuning_error_hz, 0.0, 1e4) &&
           dpa_check_range(error, "reflection's level (dB)", world->reflection_db, -INFINITY,
                           0.0) &&
           dpa_check_range(error, "reflection's Doppler (Hz)", world->reflection_doppler_hz, 0.0,
                           1e3) &&
           dpa_check_range(error, "reflection's delay (s)", world->reflection_delay_s, 0.0, 1e-6) &&
           dpa_check_range(error, "regrowth (dBc)", world->regrowth_db, -INFINITY, -25.0) &&
           dpa_check_range(error, "receive gain (dB)", world->rx_gain_db, -100.0, 100.0) &&
           dpa_check_range(error, "ADC bits", world->adc_bits, 0.0, 24.0) &&
           dpa_check_range(error, "message delay (s)", world->message_delay_s, 0.0, 1.0) &&
           dpa_check_range(error, "message jitter (s)", world->message_jitter_s, 0.0, 1.0) &&
           dpa_check_range(error, "message loss", world->message_loss, 0.0, 1.0);
}

int64_t dpa_world_first_sample(const dpa_world *world, const dpa_array *array)
{
    return llrint(fmin(world->clock_start_s * array->sample_rate_hz, 0x1p60));
}

double dpa_world_tuning_error_hz(const dpa_world *world, size_t node)
{
    dpa_random random = world_stream(world, STREAM_TRANSMITTER, node);
    return random_within(&random, world->tuning_error_hz);
}

bool dpa_world_is_dead(const dpa_world *world, size_t node, double time_s)
{
    FOR_FAULTS (fault, world)
        if (fault->kind == DPA_FAULT_DEAD && dpa_node_set_has(&fault->nodes, node) &&
            dpa_fault_is_on(fault, time_s))
            return true;
    return false;
}

uint32_t dpa_world_restarts(const dpa_world *world, size_t node, double time_s)
{
    uint32_t count = 0;
    FOR_FAULTS (fault, world)
        count += fault->kind == DPA_FAULT_DEAD && dpa_node_set_has(&fault->nodes, node) &&
                 time_s >= fault->start_s + fault->duration_s;
    return count;
}

bool dpa_world_is_cut(const dpa_world *world, size_t sender, size_t listener, double time_s)
{
    FOR_FAULTS (fault, world)
        if ((fault->kind == DPA_FAULT_DEAD || fault->kind == DPA_FAULT_FADE ||
             fault->kind == DPA_FAULT_SPLIT) &&
            dpa_fault_is_on(fault, time_s) && dpa_fault_touches(fault, sender, listener))
            return true;
    return false;
}
