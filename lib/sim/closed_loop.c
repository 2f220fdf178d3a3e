// SPDX-License-Identifier: GPL-3.0-or-later
// The medium counts each radio's samples from the simulation's start, and a node from its own.
#include <dpasync/rotator.h>
#include <dpasync/sim/clocks.h>
#include <dpasync/sim/closed_loop.h>

#include "streams.h"
#include "util/distance.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_PATH_S 1e-4
// The medium renders whole chunks, so it looks a little further ahead than it says.
#define LOOKAHEAD (2 * DPA_MEDIUM_LOOKAHEAD)

typedef struct {
    int64_t first_sample;
    double tx_phase_rad, tuning_error_hz;
    double position_m[3];
} station;

struct dpa_closed_loop {
    dpa_world world;
    size_t node_count, window, ring_size;
    double sample_rate_hz;
    dpa_medium *medium;
    dpa_clocks *clocks;
    const dpa_iq *cycle;
    size_t cycle_length;
    dpa_iq *rings, *payload, *tx;
    dpa_medium_radio *radios, *audible;
    station stations[];
};

static bool check(const dpa_array *array, const dpa_world *world, const dpa_scene *scene,
                  dpa_error *error)
{
    if (!dpa_array_check(array, error) || !dpa_world_check(world, error))
        return false;
    FOR_FAULTS (fault, world)
        if (fault->kind == DPA_FAULT_JAMMER || fault->kind == DPA_FAULT_IMPULSES ||
            fault->kind == DPA_FAULT_PHASE_JUMP)
            return dpa_fail(error, "the fault %s cannot be simulated with a probe receiver",
                            dpa_fault_name(fault->kind));
    const double least_s =
        (2.0 * (double)dpa_array_window(array) + LOOKAHEAD) / array->sample_rate_hz;
    if (array->lead_s < least_s)
        return dpa_fail(error, "to simulate a probe receiver, lead must be at least %g s", least_s);
    return dpa_check_range(error, "clock spread (s)", scene->clock_spread_s, 0.0, 1e6) &&
           dpa_check_range(error, "group delay (s)", scene->group_delay_s, 0.0, LONGEST_PATH_S);
}

static void draw_stations(dpa_closed_loop *loop, const dpa_array *array, const dpa_scene *scene)
{
    const size_t count = loop->node_count;
    for (size_t radio = 0; radio <= count; radio++) {
        dpa_random random = world_stream(&loop->world, STREAM_STATION, radio);
        const double drawn = dpa_random_uniform(&random);
        const double share = radio == 0 ? 0.0 : radio == count - 1 ? 1.0 : drawn;
        const double ahead_s = radio == count ? drawn : share * scene->clock_spread_s;
        const double ahead = ahead_s * loop->sample_rate_hz;
        loop->stations[radio] = (station){
            .first_sample = dpa_world_first_sample(&loop->world, array) + (int64_t)ceil(ahead),
            .tx_phase_rad = random_within(&random, DPA_PI),
            .tuning_error_hz = dpa_world_tuning_error_hz(&loop->world, radio),
        };
        loop->radios[radio] = (dpa_medium_radio){
            .ring = loop->rings + radio * loop->ring_size,
            .ring_size = loop->ring_size,
            .skew = ceil(ahead) - ahead,
            .delay_s = scene->group_delay_s * dpa_random_uniform(&random),
        };
    }
}

static bool fill(dpa_closed_loop *loop, const dpa_array *array, const dpa_scene *scene,
                 dpa_error *error)
{
    const size_t radio_count = array->node_count + 1;
    loop->node_count = array->node_count;
    loop->window = dpa_array_window(array);
    loop->sample_rate_hz = array->sample_rate_hz;
    loop->ring_size = (size_t)dpa_array_lead_samples(array) + 6 * loop->window + 2 * LOOKAHEAD +
                      (size_t)(3.0 * LONGEST_PATH_S * array->sample_rate_hz);
    dpa_medium_config config = dpa_medium_defaults();
    config.carrier_hz = array->carrier_hz;
    config.sample_rate_hz = array->sample_rate_hz;
    config.interval_s = dpa_array_round_s(array);
    config.radio_count = radio_count;
    config.pilot_amplitude = array->pilot_amplitude;
    loop->medium = dpa_medium_create(&config, &loop->world, error);
    if (!loop->medium)
        return false;
    loop->clocks = dpa_clocks_create(&loop->world, radio_count, config.interval_s, error);
    loop->rings = dpa_allocate(radio_count * loop->ring_size, sizeof(dpa_iq), error);
    loop->payload =
        dpa_allocate(loop->window + DPA_PAYLOAD_MARGIN(loop->window), sizeof(dpa_iq), error);
    loop->tx = dpa_allocate(loop->window, sizeof(dpa_iq), error);
    loop->radios = dpa_allocate(radio_count, sizeof *loop->radios, error);
    loop->audible = dpa_allocate(radio_count, sizeof *loop->audible, error);
    if (!loop->clocks || !loop->rings || !loop->payload || !loop->tx || !loop->radios ||
        !loop->audible)
        return false;
    draw_stations(loop, array, scene);
    for (size_t radio = 0; scene->position_m && radio < radio_count; radio++)
        memcpy(loop->stations[radio].position_m, scene->position_m + 3 * radio, 3 * sizeof(double));
    for (size_t radio = 0; scene->position_m && radio < radio_count; radio++)
        if (!dpa_closed_loop_move(loop, radio, scene->position_m + 3 * radio))
            return dpa_fail(error, "simulated radios must be within %.0f m of each other",
                            LONGEST_PATH_S * DPA_LIGHT_M_PER_S);
    return true;
}

dpa_closed_loop *dpa_closed_loop_create(const dpa_array *array, const dpa_world *world,
                                        const dpa_scene *scene, dpa_error *error)
{
    if (!check(array, world, scene, error))
        return NULL;
    dpa_closed_loop *loop =
        dpa_allocate(1, sizeof *loop + (array->node_count + 1) * sizeof(station), error);
    if (!loop)
        return NULL;
    loop->world = *world;
    if (fill(loop, array, scene, error))
        return loop;
    dpa_closed_loop_destroy(loop);
    return NULL;
}

void dpa_closed_loop_destroy(dpa_closed_loop *loop)
{
    if (!loop)
        return;
    dpa_medium_destroy(loop->medium);
    dpa_clocks_destroy(loop->clocks);
    void *const buffers[] = {loop->rings, loop->payload, loop->tx, loop->radios, loop->audible};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(loop);
}

void dpa_closed_loop_set_payload(dpa_closed_loop *loop, const dpa_iq *cycle, size_t length)
{
    loop->cycle = length > 0 ? cycle : NULL;
    loop->cycle_length = length;
}

static double flight_s(const double *from_m, const double *to_m)
{
    return distance_m(from_m, to_m) / DPA_LIGHT_M_PER_S;
}

bool dpa_closed_loop_move(dpa_closed_loop *loop, size_t radio, const double *position_m)
{
    for (size_t other = 0; other <= loop->node_count; other++)
        if (other != radio &&
            !(flight_s(position_m, loop->stations[other].position_m) <= LONGEST_PATH_S))
            return false;
    memcpy(loop->stations[radio].position_m, position_m, 3 * sizeof *position_m);
    for (size_t other = 0; other <= loop->node_count; other++)
        dpa_medium_set_delay(loop->medium, radio, other,
                             flight_s(position_m, loop->stations[other].position_m));
    return true;
}

int64_t dpa_closed_loop_first_sample(const dpa_closed_loop *loop, size_t radio)
{
    return loop->stations[radio].first_sample;
}

double dpa_closed_loop_true_time_s(dpa_closed_loop *loop, size_t radio, int64_t sample)
{
    const double own_s =
        ((double)(sample - loop->stations[radio].first_sample) + loop->radios[radio].skew) /
        loop->sample_rate_hz;
    return own_s - dpa_clocks_error_at_own_s(loop->clocks, radio, own_s);
}

int64_t dpa_closed_loop_sample_at(dpa_closed_loop *loop, size_t radio, double true_time_s)
{
    const double own_s = true_time_s + dpa_clocks_error_s(loop->clocks, radio, true_time_s);
    return loop->stations[radio].first_sample +
           (int64_t)fmax(ceil(own_s * loop->sample_rate_hz - loop->radios[radio].skew), 0.0);
}

void dpa_closed_loop_receive(dpa_closed_loop *loop, size_t radio, int64_t first, size_t count,
                             dpa_iq *samples)
{
    const double time_s = dpa_closed_loop_true_time_s(loop, radio, first);
    for (size_t sender = 0; sender <= loop->node_count; sender++) {
        loop->audible[sender] = loop->radios[sender];
        if (dpa_world_is_cut(&loop->world, sender, radio, time_s))
            loop->audible[sender].sent_end = 0;
    }
    dpa_medium_receive(loop->medium, loop->audible, radio,
                       first - loop->stations[radio].first_sample, count, samples);
    const uint32_t restarts = dpa_world_restarts(&loop->world, radio, time_s);
    if (restarts > 0)
        dpa_rotate(samples, samples, count, 1.0, -0.5 * RESTART_TURN_RAD * restarts, 0.0);
    if (loop->world.adc_bits > 0 && radio < loop->node_count)
        dpa_medium_digitise(samples, count, pow(10.0, loop->world.rx_gain_db / 20.0),
                            loop->world.adc_bits);
}

void dpa_closed_loop_receive_from(dpa_closed_loop *loop, size_t radio, size_t sender, int64_t first,
                                  size_t count, dpa_iq *samples)
{
    const double time_s = dpa_closed_loop_true_time_s(loop, radio, first);
    first -= loop->stations[radio].first_sample;
    for (size_t other = 0; other <= loop->node_count; other++) {
        loop->audible[other] = loop->radios[other];
        loop->audible[other].sent_end = 0;
    }
    // The medium's noise depends only on the sample's index, so it cancels.
    for (size_t done = 0; done < count; done += loop->window) {
        const size_t taken = count - done < loop->window ? count - done : loop->window;
        loop->audible[sender].sent_end = 0;
        dpa_medium_receive(loop->medium, loop->audible, radio, first + (int64_t)done, taken,
                           loop->tx);
        if (!dpa_world_is_cut(&loop->world, sender, radio, time_s))
            loop->audible[sender] = loop->radios[sender];
        dpa_iq *part = samples + done;
        dpa_medium_receive(loop->medium, loop->audible, radio, first + (int64_t)done, taken, part);
        for (size_t n = 0; n < taken; n++)
            part[n] = (dpa_iq){part[n].re - loop->tx[n].re, part[n].im - loop->tx[n].im};
    }
}

static const dpa_iq *payload_for(dpa_closed_loop *loop, const dpa_node *node)
{
    if (!loop->cycle)
        return NULL;
    const dpa_span span = dpa_node_payload_span(node);
    const int64_t length = (int64_t)loop->cycle_length;
    size_t at = (size_t)((span.first % length + length) % length);
    for (size_t done = 0; done < span.count; at = 0) {
        const size_t left = loop->cycle_length - at;
        const size_t taken = span.count - done < left ? span.count - done : left;
        memcpy(loop->payload + done, loop->cycle + at, taken * sizeof(dpa_iq));
        done += taken;
    }
    return loop->payload;
}

void dpa_closed_loop_transmit(dpa_closed_loop *loop, size_t radio, dpa_node *node, int64_t first)
{
    const station *own = &loop->stations[radio];
    const int64_t start = first - own->first_sample;
    if (node) {
        const double time_s = (double)start / loop->sample_rate_hz;
        dpa_node_transmit(node, payload_for(loop, node), NULL, loop->tx);
        dpa_rotate(loop->tx, loop->tx, loop->window, 1.0,
                   own->tx_phase_rad + DPA_TWO_PI * own->tuning_error_hz * time_s +
                       RESTART_TURN_RAD * dpa_world_restarts(&loop->world, radio, time_s),
                   DPA_TWO_PI * own->tuning_error_hz / loop->sample_rate_hz);
    } else {
        memset(loop->tx, 0, loop->window * sizeof *loop->tx);
    }
    dpa_iq *ring = loop->rings + radio * loop->ring_size;
    const size_t at = (size_t)start % loop->ring_size, room = loop->ring_size - at;
    const size_t before_end = loop->window < room ? loop->window : room;
    memcpy(ring + at, loop->tx, before_end * sizeof *ring);
    memcpy(ring, loop->tx + before_end, (loop->window - before_end) * sizeof *ring);
    loop->radios[radio].sent_end = start + (int64_t)loop->window;
}
