// SPDX-License-Identifier: GPL-3.0-or-later
// The one physical model: radios, the paths between them, and what else is on air. The folder
// `render` turns it into samples or into tones, and adds nothing of its own.
#ifndef DPASYNC_SIM_SCENE_SCENE_H
#define DPASYNC_SIM_SCENE_SCENE_H

#include <dpasync/sim/clocks.h>

#include <complex.h>

#define SCATTERED_RAYS 8
#define MOST_RAYS (2 + SCATTERED_RAYS)
#define IMPULSE_LEVEL 1000.0 // against a pilot

// Gains and levels are amplitudes, against a neighbour's pilot at a nominal radio.
typedef struct {
    double tx_gain, rx_gain;
    double tx_delay_s, rx_delay_s; // of the envelope, beyond the radio's group delay
    double tx_start_rad;           // where the transmitter's LO stands against the receiver's
    double tuning_error_hz;
    double complex dc, image;
    uint64_t noise_seed;
} radio_truth;

typedef struct {
    float amplitude, phase_rad, doppler_hz, delay_s;
} reflection;

// An instant at a receiver.
typedef struct {
    double own_s, error_s; // its clock, and that less true time
} moment;

static inline double true_time_s(moment now)
{
    return now.own_s - now.error_s;
}

// A jammer or a packet, between two moments.
typedef struct {
    double level;
    double turns[2]; // in the listener's baseband, unwrapped
    bool is_sweeping;
} interferer;

typedef struct {
    dpa_world world;
    dpa_array *array; // NULL while nothing is known of the radios
    bool is_aimed;
    size_t radio_count;
    double carrier_hz, sample_rate_hz;
    double pilot_level; // of a neighbour, in the received samples
    double noise_power, stranger_level;
    dpa_clocks *clocks;
    radio_truth *radios;
    double complex *direct; // [listener][sender]
    size_t reflection_count;
    reflection *reflections; // [listener][sender][reflection]
    interferer *interferers;
} scene;

// Fill in the four numbers first. Close it even if this fails.
bool dpa_scene_open(scene *self, const dpa_world *world, double interval_s, dpa_error *error);
void dpa_scene_close(scene *self);
// Says which radios are the array's nodes. The rest are targets, whose paths are direct and still
// unless the array aims at them.
bool dpa_scene_set_array(scene *self, const dpa_array *array, dpa_error *error);
// The flight between two radios is known. Where the array aims, geometry is then all that sets one
// target's direct paths apart from another's, so that a beam has a shape.
void dpa_scene_place(scene *self, size_t radio, size_t other);
// A target walks, and each reflection between it and a node turns by the angle that it comes from.
// `closing_m_per_s` is the part of its speed towards that node, which the direct ray has already.
void dpa_scene_walk(scene *self, size_t target, size_t node, double speed_m_per_s,
                    double closing_m_per_s);

// One way from a transmitter to a receiver, at an instant.
typedef struct {
    double complex gain, gain_per_s;
    double delay_s; // after the direct one
} ray;

// A path as it would be in an empty room, with both radios' gains.
double complex dpa_scene_direct(const scene *self, size_t sender, size_t listener);
// Writes at most MOST_RAYS, each with a delay of its own. A path that is cut has none.
size_t dpa_scene_rays(const scene *self, size_t sender, size_t listener, double time_s,
                      bool is_still, ray *rays);

// What a radio's synthesisers add to the phase of its oscillator: noise, and a turn at each
// restart.
double dpa_scene_tx_lo_rad(const dpa_world *world, size_t radio, double time_s);
double dpa_scene_rx_lo_rad(const dpa_world *world, size_t radio, double time_s);

// The phase of a tone that the sender makes `offset_hz` from its carrier, in turns, less a tone at
// that offset on the listener's own clock.
double dpa_scene_tone_turns(const scene *self, size_t sender, size_t listener, double offset_hz,
                            moment now);

// Writes them to `interferers`, and counts them.
size_t dpa_scene_interferers(scene *self, size_t listener, const moment span[2]);
// Whether an impulse strikes the listener in that time. It draws only if one may.
bool dpa_scene_has_impulse(const scene *self, size_t listener, const moment span[2],
                           dpa_random *random);

#endif
