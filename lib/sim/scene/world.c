// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/world.h>

#include "streams.h"

#define OF(member) DPA_SETTING_OF(dpa_world, member)
#define OFF (-INFINITY)

static const dpa_setting world_settings[] = {
    {OF(q1_s), "q1", "", 8.47e-22, 0.0, 1e-12, "each oscillator's white frequency noise, in s",
     .most = 1e-10},
    {OF(q2_per_s), "q2", "", 5.51e-18, 0.0, 1e-9, "its random-walk frequency noise, in 1/s",
     .most = 1e-8},
    {OF(start_offset), "start_offset", "ppm", 2e-6, 0.0, DPA_MAX_TOLERANCE,
     .help = "oscillators start within ± this; 0.8 × `tolerance` if more, and at most `tolerance`"},
    {OF(fan_s), NULL, "s", 0.0, 0.0, 1e-5, .help = "the peak of a sine on each clock"},
    {OF(draught), "draught", "ppm", 0.0, 0.0, 1e-5,
     .help = "the RMS of a wander in frequency that is flat to 0.5 Hz, then falls as f⁻⁴"},
    {OF(flicker), "flicker", "ppm", 0.0, 0.0, 1e-6,
     .help = "a flat Allan deviation, from 1 ms to 1,000 s"},
    {OF(warm_up_per_s), "warm_up", "ppm/s", 0.0, 0.0, 1e-6,
     .help = "each frequency ramps at up to this"},
    {OF(micro_jump), "micro_jump", "ppm", 0.0, 0.0, 1e-6,
     .help = "the RMS of rare steps in frequency"},
    {OF(micro_jumps_per_s), "micro_jump_rate", "Hz", 1.0, 0.0, 100.0,
     .help = "how often those steps come"},
    {OF(synthesiser_deg), "synthesiser_noise", "deg", 0.0, 0.0, 30.0,
     .help = "the RMS of 1/f phase noise, from 1 Hz to 5 kHz, on each LO"},
    {OF(tuning_error_hz), "tuning_error", "Hz", 0.0, 0.0, 1e3,
     "a transmitter is up to this far off its own receiver", .most = 1e4},
    {OF(clock_start_s), NULL, "s", 0.0, 0.0, 1e10, .help = "what every clock reads at the start"},
    {OF(snr_db), "snr", "dB", 30.0, -60.0, 120.0, "the SNR of a neighbour's pilot, per sample",
     .least = -200.0, 200.0},
    {OF(gain_spread_db), "gain_spread", "dB", 1.0, 0.0, 40.0, "links differ by up to ± this",
     .most = 100.0},
    {OF(stranger_db), "stranger_level", "dB", -20.0, -200.0, 80.0,
     "the pilots of nodes that are not neighbours", .least = OFF, 100.0},
    {OF(own_pilot_db), "own_pilot_level", "dB", 30.0, -200.0, 80.0,
     "a node's own pilot in its receiver", .least = OFF, 100.0},
    {OF(reflection_db), "reflection_level", "dB", OFF, -200.0, 0.0,
     "one moving reflection on each link, against its direct path", .least = OFF},
    {OF(reflection_doppler_hz), "reflection_doppler", "Hz", 10.0, 0.0, 1e3,
     .help = "reflections move at up to this"},
    {OF(reflection_delay_s), "reflection_delay", "s", 30e-9, 0.0, 1e-6,
     .help = "that one is up to this much later"},
    {OF(scatter_db), "scatter_level", "dB", OFF, -200.0, 40.0,
     "eight moving rays on each link, together, against its direct path", .least = OFF},
    {OF(leak_scatter_db), "leak_scatter_level", "dB", OFF, -200.0, 40.0,
     "the same on a node's path to its own receiver", .least = OFF},
    {OF(delay_spread_s), "delay_spread", "s", 0.0, 0.0, 1e-6,
     .help = "the mean delay of those rays"},
    {OF(antenna_spacing_m), "antenna_spacing", "m", 0.0, 0.0, 100.0,
     .help = "the distance between a node's two antennas"},
    {OF(packet_db), "packet_level", "dB", OFF, -200.0, 80.0,
     "other people's chirps, 500 kHz wide and 50 ms long", .least = OFF},
    {OF(packets_per_s), "packet_rate", "Hz", 2.0, 0.0, 20.0, .help = "how often those chirps come"},
    {OF(dc_db), "dc_level", "dB", 0.0, -200.0, 80.0, "the receiver's DC offset", .least = OFF,
     100.0},
    {OF(image_db), "image_level", "dB", -40.0, -200.0, 0.0, "each IQ image against its tone",
     .least = OFF},
    {OF(regrowth_db), "regrowth", "dB", OFF, -200.0, -25.0,
     "each amplifier's power outside a QPSK payload's band, against that payload", .least = OFF},
    {OF(adc_bits), "adc_bits", "", 0.0, 0.0, 24.0,
     .help = "the bits of each receiver's ADC, which clips; 0 is none"},
    {OF(rx_gain_db), "rx_gain", "dB", 0.0, -100.0, 100.0,
     .help = "the gain ahead of that ADC; at 0 dB a pilot arrives at −65 dBFS"},
    {OF(radio_gain_spread_db), "radio_gain_spread", "dB", 0.0, 0.0, 20.0,
     .help = "each transmitter and receiver is off by up to this"},
    {OF(delay_mismatch_s), "delay_mismatch", "s", 0.0, 0.0, 1e-5,
     .help = "each transmitter and receiver has up to this much delay of its own"},
    {OF(switch_settling_s), "switch_settling", "s", 3e-6, 0.0, 1e-2,
     .help = "how long an antenna's switch takes to turn, in half duplex"},
    {OF(switch_leak_db), "switch_leak", "dB", -40.0, -200.0, 0.0,
     "what that switch lets through from the antenna to the receiver while it sends", .least = OFF},
    {OF(message_delay_s), "message_delay", "s", 0.0, 0.0, 1.0,
     .help = "every message's delay, which is at least a round"},
    {OF(message_jitter_s), "message_jitter", "s", 0.0, 0.0, 1.0,
     .help = "up to this much more delay"},
    {OF(message_loss), "message_loss", "%", 0.0, 0.0, 1.0, .help = "the share of messages lost"},
};

dpa_settings dpa_world_settings(void)
{
    return (dpa_settings){world_settings, sizeof world_settings / sizeof *world_settings};
}

dpa_world dpa_world_defaults(void)
{
    dpa_world world = {.seed = 1};
    dpa_settings_reset(dpa_world_settings(), &world);
    return world;
}

bool dpa_world_check(const dpa_world *world, dpa_error *error)
{
    if (world->fault_count > DPA_MAX_FAULTS)
        return dpa_fail(error, "at most %d faults can be simulated at once", DPA_MAX_FAULTS);
    FOR_FAULTS (fault, world)
        if (!dpa_fault_check(fault, error))
            return false;
    return dpa_settings_check(dpa_world_settings(), world, error) &&
           (world->record_count == 0 ||
            (dpa_check_range(error, "record_count", (double)world->record_count, 2.0,
                             DPA_MAX_RECORD) &&
             dpa_check_range(error, "record_step_s", world->record_step_s, 1e-9, 1e6)));
}

dpa_conditions dpa_world_conditions(const dpa_world *world)
{
    return (dpa_conditions){world->q1_s, world->q2_per_s, world->snr_db,
                            world->message_delay_s + world->message_jitter_s / 2.0,
                            world->message_loss};
}

int64_t dpa_world_first_sample(const dpa_world *world, const dpa_array *array)
{
    return llrint(fmin(world->clock_start_s * array->sample_rate_hz, 0x1p60));
}

double dpa_world_tuning_error_hz(const dpa_world *world, size_t node)
{
    dpa_random random =
        world_stream(world, STREAM_TRANSMITTER, dpa_first_channel(&world->further_channels, node));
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
