// SPDX-License-Identifier: GPL-3.0-or-later
// The scene with only pilots on air. They are tones, so they follow from the clocks alone.
#include <dpasync/rotator.h>
#include <dpasync/sim/air.h>

#include "crowd.h"
#include "receiver.h"
#include "sim/scene/streams.h"
#include "util/sinc.h"

#include <stdlib.h>
#include <string.h>

// It leaves room below full scale for an own pilot 40 dB stronger.
#define PILOT_LEVEL 0.005
// A neighbour's phase follows the clocks' noise in this many straight pieces a window.
#define PIECES 4

typedef struct {
    int64_t samples_heard;
    dpa_random noise;
    bool hears_crowd;
} receiver;

struct dpa_air {
    scene room;
    crowd *strangers;
    size_t window;
    int64_t first_sample;
    receiver receivers[];
};

// One window of one node, by the edges of its pieces.
typedef struct {
    size_t listener;
    size_t sample[PIECES + 1];
    moment edge[PIECES + 1], whole[2];
} frame;

// A pilot through a window. Its phase is in turns, less a tone at its nominal offset.
typedef struct {
    double amplitude, turns[PIECES + 1];
} pilot;

dpa_air *dpa_air_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    dpa_air *air = dpa_allocate(1, sizeof *air + array->node_count * sizeof(receiver), error);
    if (!air)
        return NULL;
    air->room = (scene){.radio_count = array->node_count,
                        .carrier_hz = array->carrier_hz,
                        .sample_rate_hz = array->sample_rate_hz,
                        .pilot_level = PILOT_LEVEL};
    if (dpa_scene_open(&air->room, world, dpa_array_round_s(array), error) &&
        dpa_scene_set_array(&air->room, array, error))
        air->strangers = dpa_crowd_create(&air->room, error);
    if (!air->strangers) {
        dpa_air_destroy(air);
        return NULL;
    }
    air->window = dpa_array_window(array);
    air->first_sample = dpa_world_first_sample(world, array);
    for (size_t node = 0; node < array->node_count; node++)
        air->receivers[node] = (receiver){.noise = world_stream(world, STREAM_NOISE, node),
                                          .hears_crowd = dpa_crowd_suits(array, node)};
    return air;
}

void dpa_air_destroy(dpa_air *air)
{
    if (!air)
        return;
    dpa_scene_close(&air->room);
    free(air->strangers);
    free(air);
}

static moment moment_at(const dpa_air *air, size_t node, size_t sample)
{
    const int64_t since_start = air->receivers[node].samples_heard + (int64_t)sample;
    return dpa_receiver_moment(&air->room, node, (double)since_start / air->room.sample_rate_hz);
}

double dpa_air_next_time_s(dpa_air *air, size_t node)
{
    return true_time_s(moment_at(air, node, 0));
}

static frame next_frame(dpa_air *air, size_t node)
{
    frame now = {.listener = node};
    for (size_t edge = 0; edge <= PIECES; edge++) {
        now.sample[edge] = edge * air->window / PIECES;
        now.edge[edge] = moment_at(air, node, now.sample[edge]);
    }
    now.whole[0] = now.edge[0];
    now.whole[1] = now.edge[PIECES];
    air->receivers[node].samples_heard += (int64_t)air->window;
    return now;
}

// The phase is worked out at every `stride`th edge.
static pilot pilot_of(const dpa_air *air, const frame *now, size_t sender, size_t stride)
{
    const scene *room = &air->room;
    const double pilot_hz = room->array->pilot_hz[sender];
    const moment middle = now->edge[PIECES / 2];
    ray rays[MOST_RAYS];
    const size_t count =
        dpa_scene_rays(room, sender, now->listener, true_time_s(middle), false, rays);
    if (count == 0)
        return (pilot){0};
    ray sum = rays[0];
    for (size_t i = 1; i < count; i++) {
        const double complex late = cexp(-I * DPA_TWO_PI * pilot_hz * rays[i].delay_s);
        sum.gain += late * rays[i].gain;
        sum.gain_per_s += late * rays[i].gain_per_s;
    }
    const double power = dpa_square(creal(sum.gain)) + dpa_square(cimag(sum.gain));
    const double path_turns = carg(sum.gain) / DPA_TWO_PI;
    const double path_hz = cimag(sum.gain_per_s * conj(sum.gain)) / (DPA_TWO_PI * power + 1e-300);
    pilot heard = {.amplitude = room->pilot_level * sqrt(power)};
    for (size_t edge = 0; edge <= PIECES; edge += stride)
        heard.turns[edge] =
            dpa_scene_tone_turns(room, sender, now->listener, pilot_hz, now->edge[edge]) +
            path_turns + path_hz * (now->edge[edge].own_s - middle.own_s);
    return heard;
}

static void add_pilot(const dpa_air *air, const frame *now, size_t sender, dpa_iq *window)
{
    const dpa_array *array = air->room.array;
    // The noise of a tone that is not followed matters less.
    const size_t stride = dpa_array_hears(array, now->listener, sender) ? 1 : PIECES;
    const pilot heard = pilot_of(air, now, sender, stride);
    const double pilot_hz = array->pilot_hz[sender];
    for (size_t edge = 0; heard.amplitude > 0.0 && edge < PIECES; edge += stride) {
        const size_t count = now->sample[edge + stride] - now->sample[edge];
        const double rise_turns = heard.turns[edge + stride] - heard.turns[edge];
        dpa_add_tone(window + now->sample[edge], count, heard.amplitude,
                     DPA_TWO_PI * (heard.turns[edge] + pilot_hz * now->edge[edge].own_s),
                     DPA_TWO_PI * (rise_turns / (double)count + pilot_hz / array->sample_rate_hz));
    }
}

void dpa_air_receive(dpa_air *air, size_t node, dpa_iq *window)
{
    const frame now = next_frame(air, node);
    const bool hears_crowd = air->receivers[node].hears_crowd;
    if (hears_crowd)
        dpa_crowd_receive(air->strangers, node, now.whole, window);
    else
        memset(window, 0, air->window * sizeof *window);
    const uint8_t *hears = air->room.array->hears + node * air->room.radio_count;
    for (size_t sender = 0; sender < air->room.radio_count; sender++)
        if (!hears_crowd || hears[sender] || sender == node)
            add_pilot(air, &now, sender, window);
    for (size_t edge = 0; edge < PIECES; edge++)
        dpa_receiver_add_interference(&air->room, node, now.edge + edge, window + now.sample[edge],
                                      now.sample[edge + 1] - now.sample[edge]);
    dpa_receiver_add_flaws(&air->room, node, now.whole, &air->receivers[node].noise, window,
                           air->window);
}

typedef struct {
    double noise_power; // with an impulse's
    size_t interferer_count;
} disturbance;

// Within a bin of the pilot, an interferer adds to it. Further off, the estimator fits a steady one
// away, and a sweeping one leaks in as noise does. Returns the sum, at the window's centre.
static double complex interference(const dpa_air *air, const frame *now, double pilot_hz,
                                   disturbance *around)
{
    const scene *room = &air->room;
    const double from_s = now->whole[0].own_s, to_s = now->whole[1].own_s;
    double complex sum = 0.0;
    for (size_t i = 0; i < around->interferer_count; i++) {
        const interferer *each = &room->interferers[i];
        const double first = each->turns[0] - pilot_hz * from_s;
        const double bins = each->turns[1] - pilot_hz * to_s - first;
        const double amplitude = room->pilot_level * each->level;
        if (fabs(bins) < 1.0)
            sum += amplitude * sinc(DPA_PI * bins) * cexp(I * DPA_TWO_PI * (first + bins / 2.0));
        else if (each->is_sweeping)
            around->noise_power +=
                (double)air->window * dpa_square(amplitude / DPA_PI / bins) / 2.0;
    }
    return sum;
}

static dpa_tone measure_pilot(dpa_air *air, const frame *now, size_t sender, disturbance around)
{
    receiver *own = &air->receivers[now->listener];
    const double window = (double)air->window, round_s = window / air->room.sample_rate_hz;
    pilot heard = pilot_of(air, now, sender, 1);
    double mean_turns = 0.0;
    for (size_t edge = 0; edge <= PIECES; edge++)
        mean_turns += heard.turns[edge] * (edge % PIECES == 0 ? 0.5 : 1.0) / PIECES;
    const double rise_turns = heard.turns[PIECES] - heard.turns[0];
    double phase_rad = DPA_TWO_PI * mean_turns;
    if (around.interferer_count > 0) {
        const double pilot_hz = air->room.array->pilot_hz[sender] + rise_turns / round_s;
        const double middle_s = (now->whole[0].own_s + now->whole[1].own_s) / 2.0;
        const double complex sum =
            heard.amplitude +
            interference(air, now, pilot_hz, &around) *
                cexp(I * (DPA_TWO_PI * rise_turns / round_s * middle_s - phase_rad));
        heard.amplitude = cabs(sum);
        phase_rad += carg(sum);
    }
    dpa_tone tone = {.sample = air->first_sample + own->samples_heard - (int64_t)air->window};
    const double power = dpa_square(heard.amplitude);
    tone.present = power * window > 12.0 * around.noise_power;
    if (!tone.present)
        return tone;
    tone.amplitude = heard.amplitude;
    tone.noise_power = air->room.noise_power;
    tone.phase_variance = around.noise_power / (2.0 * window * power);
    tone.offset_variance = 12.0 * tone.phase_variance / dpa_square(DPA_TWO_PI * round_s);
    // The samples' centre is half a sample before that of their span.
    tone.phase_rad = dpa_wrap(phase_rad - DPA_PI * rise_turns / window +
                              sqrt(tone.phase_variance) * dpa_random_normal(&own->noise));
    tone.offset_hz =
        rise_turns / round_s + sqrt(tone.offset_variance) * dpa_random_normal(&own->noise);
    return tone;
}

void dpa_air_measure(dpa_air *air, size_t node, dpa_tone *tones)
{
    scene *room = &air->room;
    const frame now = next_frame(air, node);
    disturbance around = {room->noise_power, dpa_scene_interferers(room, node, now.whole)};
    if (dpa_scene_has_impulse(room, node, now.whole, &air->receivers[node].noise))
        around.noise_power += dpa_square(IMPULSE_LEVEL * room->pilot_level) / (double)air->window;
    *tones++ = measure_pilot(air, &now, node, around);
    for (size_t sender = 0; sender < room->radio_count; sender++)
        if (dpa_array_hears(room->array, node, sender))
            *tones++ = measure_pilot(air, &now, sender, around);
}
