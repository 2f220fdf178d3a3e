// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/rotator.h>
#include <dpasync/sim/air.h>
#include <dpasync/sim/clocks.h>

#include "room.h"
#include "streams.h"
#include "util/sinc.h"

#include <complex.h>
#include <stdlib.h>
#include <string.h>

// Of a neighbour's pilot. It leaves room below full scale for an own pilot 40 dB stronger.
#define PILOT_AMPLITUDE 0.005
#define IMPULSE_AMPLITUDE (1000.0 * PILOT_AMPLITUDE)
// A neighbour's phase follows the clocks' noise in this many straight pieces a window.
#define PIECES 4

typedef struct {
    double amplitude, phase_rad;
    bool is_followed;
} path;

typedef struct {
    double pilot_hz, tuning_error_hz;
    int64_t samples_heard;
    dpa_random noise;
    dpa_iq dc, image;
} station;

struct dpa_air {
    dpa_world world;
    size_t node_count, window;
    int64_t first_sample;
    double carrier_hz, sample_rate_hz, noise_power;
    dpa_clocks *clocks;
    path *paths; // [listener][sender]
    station stations[];
};

// One window of one node: the edges of its pieces, on that node's clock and in true time.
typedef struct {
    size_t listener;
    size_t sample[PIECES + 1];
    double own_s[PIECES + 1], error_s[PIECES + 1];
    double true_s;
} frame;

static double from_db(double level_db)
{
    return pow(10.0, level_db / 20.0);
}

static dpa_iq any_phase(dpa_random *random, double magnitude)
{
    const double phase_rad = random_within(random, DPA_PI);
    return (dpa_iq){(float)(magnitude * cos(phase_rad)), (float)(magnitude * sin(phase_rad))};
}

static void place_station(dpa_air *air, const dpa_array *array, size_t node)
{
    const dpa_world *world = &air->world;
    dpa_random random = world_stream(world, STREAM_RECEIVER, node);
    station *own = &air->stations[node];
    own->pilot_hz = array->pilot_hz[node];
    own->tuning_error_hz = dpa_world_tuning_error_hz(world, node);
    own->noise = world_stream(world, STREAM_NOISE, node);
    own->dc = any_phase(&random, PILOT_AMPLITUDE * from_db(world->dc_db));
    own->image = any_phase(&random, from_db(world->image_db));
    for (size_t sender = 0; sender < air->node_count; sender++) {
        path *link = &air->paths[node * air->node_count + sender];
        link->is_followed = dpa_array_hears(array, node, sender);
        const double level_db = sender == node      ? world->own_pilot_db
                                : link->is_followed ? 0.0
                                                    : world->stranger_db;
        link->amplitude =
            PILOT_AMPLITUDE * from_db(level_db + random_within(&random, world->gain_spread_db));
        link->phase_rad = random_within(&random, DPA_PI);
    }
}

dpa_air *dpa_air_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    const size_t count = array->node_count;
    dpa_air *air = dpa_allocate(1, sizeof *air + count * sizeof(station), error);
    if (!air)
        return NULL;
    air->clocks = dpa_clocks_create(world, count, dpa_array_round_s(array), error);
    air->paths = dpa_allocate(count * count, sizeof *air->paths, error);
    if (!air->clocks || !air->paths) {
        dpa_air_destroy(air);
        return NULL;
    }
    air->world = *world;
    air->node_count = count;
    air->window = dpa_array_window(array);
    air->first_sample = dpa_world_first_sample(world, array);
    air->carrier_hz = array->carrier_hz;
    air->sample_rate_hz = array->sample_rate_hz;
    air->noise_power = dpa_square(PILOT_AMPLITUDE / from_db(world->snr_db));
    for (size_t node = 0; node < count; node++)
        place_station(air, array, node);
    return air;
}

void dpa_air_destroy(dpa_air *air)
{
    if (!air)
        return;
    dpa_clocks_destroy(air->clocks);
    free(air->paths);
    free(air);
}

double dpa_air_next_time_s(dpa_air *air, size_t node)
{
    const double own_s = (double)air->stations[node].samples_heard / air->sample_rate_hz;
    return own_s - dpa_clocks_error_at_own_s(air->clocks, node, own_s);
}

static frame next_frame(dpa_air *air, size_t node)
{
    frame now = {.listener = node};
    for (size_t edge = 0; edge <= PIECES; edge++) {
        now.sample[edge] = edge * air->window / PIECES;
        now.own_s[edge] = (double)(air->stations[node].samples_heard + (int64_t)now.sample[edge]) /
                          air->sample_rate_hz;
        now.error_s[edge] = dpa_clocks_error_at_own_s(air->clocks, node, now.own_s[edge]);
    }
    now.true_s = now.own_s[0] - now.error_s[0];
    air->stations[node].samples_heard += (int64_t)air->window;
    return now;
}

static path path_now(const dpa_air *air, const frame *now, size_t sender)
{
    const dpa_world *world = &air->world;
    path link = air->paths[now->listener * air->node_count + sender];
    if (world->fault_count == 0 && isinf(world->reflection_db))
        return link;
    const room_channel channel =
        dpa_room_channel(world, sender, now->listener, air->stations[sender].pilot_hz, now->true_s);
    link.amplitude *= channel.gain;
    link.phase_rad += channel.phase_rad;
    if (dpa_world_is_cut(world, sender, now->listener, now->true_s))
        link.amplitude = 0.0;
    link.phase_rad +=
        RESTART_TURN_RAD * (dpa_world_restarts(world, sender, now->true_s) -
                            0.5 * dpa_world_restarts(world, now->listener, now->true_s));
    FOR_FAULTS (fault, world)
        if (fault->kind == DPA_FAULT_PHASE_JUMP && dpa_fault_is_on(fault, now->true_s) &&
            dpa_fault_touches(fault, sender, now->listener))
            link.phase_rad += fault->value * DPA_RAD_PER_DEG;
    return link;
}

// The sender's pilot at an edge, in turns, less a tone at its nominal offset.
static double pilot_turns(dpa_air *air, const frame *now, size_t sender, size_t edge)
{
    const station *from = &air->stations[sender];
    const double true_s = now->own_s[edge] - now->error_s[edge];
    const double ahead_s =
        sender == now->listener
            ? 0.0
            : dpa_clocks_error_s(air->clocks, sender, true_s) - now->error_s[edge];
    return (air->carrier_hz + from->pilot_hz) * ahead_s + from->tuning_error_hz * true_s;
}

static bool is_jamming(const dpa_fault *fault, const frame *now, size_t sender)
{
    return fault->kind == DPA_FAULT_JAMMER && dpa_fault_is_on(fault, now->true_s) &&
           dpa_fault_touches(fault, sender, now->listener);
}

// Adds a tone that follows the sender's pilot, `offset_hz` from it.
static void add_pilot(dpa_air *air, const frame *now, size_t sender, path link, double offset_hz,
                      dpa_iq *window)
{
    const double nominal_hz = air->stations[sender].pilot_hz + offset_hz;
    const size_t stride = link.is_followed ? 1 : PIECES; // the noise of a weak tone matters less
    double turns = pilot_turns(air, now, sender, 0);
    for (size_t edge = 0; edge < PIECES; edge += stride) {
        const double next_turns = pilot_turns(air, now, sender, edge + stride);
        const size_t count = now->sample[edge + stride] - now->sample[edge];
        dpa_add_tone(window + now->sample[edge], count, link.amplitude,
                     link.phase_rad + DPA_TWO_PI * (turns + nominal_hz * now->own_s[edge]),
                     DPA_TWO_PI *
                         ((next_turns - turns) / (double)count + nominal_hz / air->sample_rate_hz));
        turns = next_turns;
    }
}

static bool has_impulse(dpa_air *air, const frame *now)
{
    double expected = 0.0;
    FOR_FAULTS (fault, &air->world)
        if (fault->kind == DPA_FAULT_IMPULSES && dpa_fault_is_on(fault, now->true_s) &&
            dpa_node_set_has(&fault->nodes, now->listener))
            expected += fault->value * (double)air->window / air->sample_rate_hz;
    return expected > 0.0 && dpa_random_uniform(&air->stations[now->listener].noise) < expected;
}

static void add_receiver_flaws(dpa_air *air, station *own, dpa_iq *window)
{
    dpa_random_add_noise(&own->noise, air->noise_power, window, air->window);
    const dpa_iq image = own->image, dc = own->dc;
    for (size_t i = 0; i < air->window; i++) {
        const dpa_iq x = window[i];
        window[i] = (dpa_iq){x.re + image.re * x.re + image.im * x.im + dc.re,
                             x.im + image.im * x.re - image.re * x.im + dc.im};
    }
}

void dpa_air_receive(dpa_air *air, size_t node, dpa_iq *window)
{
    const frame now = next_frame(air, node);
    station *own = &air->stations[node];
    memset(window, 0, air->window * sizeof *window);
    for (size_t sender = 0; sender < air->node_count; sender++) {
        path link = path_now(air, &now, sender);
        if (link.amplitude > 0.0)
            add_pilot(air, &now, sender, link, 0.0, window);
        FOR_FAULTS (fault, &air->world) {
            if (!is_jamming(fault, &now, sender))
                continue;
            link = air->paths[node * air->node_count + sender];
            link.amplitude *= from_db(fault->value);
            add_pilot(air, &now, sender, link, fault->offset_hz, window);
        }
    }
    if (has_impulse(air, &now)) {
        dpa_iq *hit = &window[dpa_random_bits(&own->noise) % air->window];
        const dpa_iq impulse = any_phase(&own->noise, IMPULSE_AMPLITUDE);
        *hit = (dpa_iq){hit->re + impulse.re, hit->im + impulse.im};
    }
    add_receiver_flaws(air, own, window);
}

// The jammers near a pilot, as they come through one window, with the pilot's own phase at zero.
static double complex jamming(const dpa_air *air, const frame *now, size_t sender)
{
    double complex sum = 0.0;
    FOR_FAULTS (fault, &air->world) {
        if (!is_jamming(fault, now, sender))
            continue;
        const double bins = fault->offset_hz * (double)air->window / air->sample_rate_hz;
        if (fabs(bins) < 1.0)
            sum += from_db(fault->value) * sinc(DPA_PI * bins) *
                   cexp(I * DPA_TWO_PI * fault->offset_hz * now->own_s[PIECES / 2]);
    }
    return sum * air->paths[now->listener * air->node_count + sender].amplitude;
}

static dpa_tone measure_pilot(dpa_air *air, const frame *now, size_t sender, double noise_power)
{
    station *own = &air->stations[now->listener];
    const double window = (double)air->window, round_s = window / air->sample_rate_hz;
    const path link = path_now(air, now, sender);
    dpa_tone tone = {.sample = air->first_sample + own->samples_heard - (int64_t)air->window};
    const double complex heard = link.amplitude + jamming(air, now, sender);
    const double power = dpa_square(creal(heard)) + dpa_square(cimag(heard));
    tone.present = power * window > 12.0 * noise_power;
    if (!tone.present)
        return tone;
    double turns[PIECES + 1], mean_turns = 0.0;
    for (size_t edge = 0; edge <= PIECES; edge++) {
        turns[edge] = pilot_turns(air, now, sender, edge);
        mean_turns += turns[edge] * (edge % PIECES == 0 ? 0.5 : 1.0) / PIECES;
    }
    const double rise_turns = turns[PIECES] - turns[0];
    tone.amplitude = sqrt(power);
    tone.noise_power = air->noise_power;
    tone.phase_variance = noise_power / (2.0 * window * power);
    tone.offset_variance = 12.0 * tone.phase_variance / dpa_square(DPA_TWO_PI * round_s);
    tone.phase_rad = dpa_wrap(link.phase_rad + (cimag(heard) == 0.0 ? 0.0 : carg(heard)) +
                              DPA_TWO_PI * (mean_turns - rise_turns / (2.0 * window)) +
                              sqrt(tone.phase_variance) * dpa_random_normal(&own->noise));
    tone.offset_hz =
        rise_turns / round_s + sqrt(tone.offset_variance) * dpa_random_normal(&own->noise);
    return tone;
}

void dpa_air_measure(dpa_air *air, size_t node, dpa_tone *tones)
{
    const frame now = next_frame(air, node);
    double noise_power = air->noise_power;
    if (has_impulse(air, &now))
        noise_power += dpa_square(IMPULSE_AMPLITUDE) / (double)air->window;
    *tones++ = measure_pilot(air, &now, node, noise_power);
    for (size_t sender = 0; sender < air->node_count; sender++)
        if (air->paths[node * air->node_count + sender].is_followed)
            *tones++ = measure_pilot(air, &now, sender, noise_power);
}
