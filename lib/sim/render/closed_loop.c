// SPDX-License-Identifier: GPL-3.0-or-later
// The medium counts each radio's samples from the simulation's start, and a node from its own.
#include <dpasync/frame.h>
#include <dpasync/rotator.h>
#include <dpasync/sim/closed_loop.h>
#include <dpasync/sim/switch.h>

#include "receiver.h"
#include "sim/scene/streams.h"
#include "util/distance.h"
#include "util/instants.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_PATH_S 1e-4
// After the first node has locked, an uplink that does not repeat waits this long for the rest.
#define LATE_NODES_S 0.1
// The medium renders whole chunks, so it looks a little further ahead than it says.
#define LOOKAHEAD (2 * DPA_MEDIUM_LOOKAHEAD)

typedef struct {
    int64_t first_sample;
    double position_m[3];
    dpa_programme uplink; // a target's
    dpa_span turn;        // in frame 0, if it keeps to one
    bool knows_frame;
    int64_t ahead;  // array time less its samples since the start
    int64_t origin; // the array time of the uplink's first sample
    double velocity_m_per_s[3];
    dpa_switch antenna;
} placed_radio;

struct dpa_closed_loop {
    size_t node_count, radio_count, window, ring_size;
    double sample_rate_hz, payload_amplitude;
    dpa_medium *medium;
    scene *room;
    dpa_programme cycle;
    dpa_frame frame;
    double time_s;        // the latest true time that anyone has heard
    double array_ahead_s; // array time less true time, or NaN until a node has locked
    dpa_iq *rings, *payload, *tx;
    uint8_t *switch_rings; // the nodes', in half duplex
    dpa_medium_radio *radios, *audible;
    placed_radio placed[];
};

static bool check(const dpa_array *array, const dpa_world *world, const dpa_scene *given,
                  dpa_error *error)
{
    if (!dpa_array_check(array, error) || !dpa_world_check(world, error))
        return false;
    // What a node sends must be known by the time that the others hear it.
    const double least_s =
        (2.0 * (double)dpa_array_window(array) + LOOKAHEAD) / array->sample_rate_hz;
    if (array->lead_s < least_s)
        return dpa_fail(error, "to simulate payloads on air, lead must be at least %g s", least_s);
    return dpa_check_range(error, "further targets", (double)given->further_targets, 0.0,
                           DPA_MAX_NODES) &&
           dpa_check_range(error, "clock spread (s)", given->clock_spread_s, 0.0, 1e6) &&
           dpa_check_range(error, "group delay (s)", given->group_delay_s, 0.0, LONGEST_PATH_S);
}

static void draw_radios(dpa_closed_loop *loop, const dpa_array *array, const dpa_scene *given)
{
    const size_t count = loop->node_count;
    const size_t last = dpa_first_channel(&array->further_channels, count - 1);
    for (size_t radio = 0; radio < loop->radio_count; radio++) {
        const size_t owner = dpa_first_channel(&array->further_channels, radio);
        dpa_random random = world_stream(&loop->room->world, STREAM_STATION, owner);
        const double drawn = dpa_random_uniform(&random);
        const double share = owner == 0 ? 0.0 : owner == last ? 1.0 : drawn;
        const double ahead_s = radio >= count ? drawn : share * given->clock_spread_s;
        const double ahead = ahead_s * loop->sample_rate_hz;
        loop->placed[radio].first_sample =
            dpa_world_first_sample(&loop->room->world, array) + (int64_t)ceil(ahead);
        loop->radios[radio] = (dpa_medium_radio){
            .ring = loop->rings + radio * loop->ring_size,
            .ring_size = loop->ring_size,
            .skew = ceil(ahead) - ahead,
            .delay_s = given->group_delay_s * dpa_random_uniform(&random),
        };
        loop->placed[radio].antenna = dpa_switch_of(&loop->room->world, loop->sample_rate_hz);
        if (array->duplex == DPA_DUPLEX_HALF && radio < count)
            loop->radios[radio].switch_ring = loop->switch_rings + radio * loop->ring_size;
    }
}

static bool fill(dpa_closed_loop *loop, const dpa_array *array, const dpa_world *world,
                 const dpa_scene *given, dpa_error *error)
{
    const size_t radio_count = loop->radio_count;
    loop->payload_amplitude = array->payload_amplitude;
    loop->node_count = array->node_count;
    loop->window = dpa_array_window(array);
    loop->sample_rate_hz = array->sample_rate_hz;
    loop->ring_size = (size_t)dpa_array_lead_samples(array) + 6 * loop->window + 2 * LOOKAHEAD +
                      (size_t)(3.0 * LONGEST_PATH_S * array->sample_rate_hz);
    loop->frame = dpa_frame_of(array);
    loop->array_ahead_s = NAN;
    dpa_medium_config config = dpa_medium_defaults();
    config.carrier_hz = array->carrier_hz;
    config.sample_rate_hz = array->sample_rate_hz;
    config.interval_s = dpa_array_round_s(array);
    config.radio_count = radio_count;
    config.pilot_amplitude = array->pilot_amplitude;
    loop->medium = dpa_medium_create(&config, world, error);
    if (!loop->medium || !dpa_medium_set_array(loop->medium, array, error))
        return false;
    loop->room = (scene *)dpa_medium_scene(loop->medium); // The medium is ours.
    loop->rings = dpa_allocate(radio_count * loop->ring_size, sizeof(dpa_iq), error);
    loop->payload =
        dpa_allocate(loop->window + DPA_PAYLOAD_MARGIN(loop->window), sizeof(dpa_iq), error);
    loop->tx = dpa_allocate(loop->window, sizeof(dpa_iq), error);
    loop->radios = dpa_allocate(radio_count, sizeof *loop->radios, error);
    loop->audible = dpa_allocate(radio_count, sizeof *loop->audible, error);
    loop->switch_rings = dpa_allocate(
        array->duplex == DPA_DUPLEX_HALF ? loop->node_count * loop->ring_size : 0, 1, error);
    if (!loop->switch_rings || !loop->rings || !loop->payload || !loop->tx || !loop->radios ||
        !loop->audible)
        return false;
    draw_radios(loop, array, given);
    for (size_t radio = 0; given->position_m && radio < radio_count; radio++)
        memcpy(loop->placed[radio].position_m, given->position_m + 3 * radio, 3 * sizeof(double));
    for (size_t radio = 0; given->position_m && radio < radio_count; radio++)
        if (!dpa_closed_loop_move(loop, radio, given->position_m + 3 * radio))
            return dpa_fail(error, "simulated radios must be within %.0f m of each other",
                            LONGEST_PATH_S * DPA_LIGHT_M_PER_S);
    return true;
}

dpa_closed_loop *dpa_closed_loop_create(const dpa_array *array, const dpa_world *world,
                                        const dpa_scene *given, dpa_error *error)
{
    if (!check(array, world, given, error))
        return NULL;
    const size_t radio_count = array->node_count + 1 + given->further_targets;
    dpa_closed_loop *loop =
        dpa_allocate(1, sizeof *loop + radio_count * sizeof(placed_radio), error);
    if (!loop)
        return NULL;
    loop->radio_count = radio_count;
    if (fill(loop, array, world, given, error))
        return loop;
    dpa_closed_loop_destroy(loop);
    return NULL;
}

void dpa_closed_loop_destroy(dpa_closed_loop *loop)
{
    if (!loop)
        return;
    dpa_medium_destroy(loop->medium);
    void *const buffers[] = {loop->rings,  loop->payload, loop->tx,
                             loop->radios, loop->audible, loop->switch_rings};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(loop);
}

void dpa_closed_loop_set_payload(dpa_closed_loop *loop, const dpa_iq *cycle, size_t length)
{
    loop->cycle = (dpa_programme){cycle, cycle ? length : 0, .repeats = true};
}

void dpa_closed_loop_set_uplink(dpa_closed_loop *loop, size_t radio, const dpa_iq *samples,
                                size_t length, bool repeat)
{
    if (radio >= loop->node_count && radio < loop->radio_count)
        loop->placed[radio].uplink = (dpa_programme){samples, length, .repeats = repeat};
}

void dpa_closed_loop_set_turn(dpa_closed_loop *loop, size_t radio, dpa_span turn)
{
    if (radio >= loop->node_count && radio < loop->radio_count && loop->frame.length > 0)
        loop->placed[radio].turn = turn;
}

void dpa_closed_loop_paths(const dpa_closed_loop *loop, size_t radio, dpa_iq *paths)
{
    for (size_t node = 0; node < loop->node_count; node++) {
        paths[node] = dpa_medium_path(loop->medium, node, radio);
        ray rays[MOST_RAYS];
        double complex echoes = 0.0;
        for (size_t i = dpa_scene_rays(loop->room, node, radio, loop->time_s, true, rays); i-- > 0;)
            echoes += rays[i].gain / dpa_scene_direct(loop->room, node, radio);
        echoes = loop->room->is_aimed ? echoes : 1.0;
        dpa_rotate(paths + node, paths + node, 1, cabs(echoes),
                   loop->room->radios[node].tx_start_rad + carg(echoes), 0.0);
    }
}

const double *dpa_closed_loop_position_m(const dpa_closed_loop *loop, size_t radio)
{
    return loop->placed[radio].position_m;
}

static double flight_s(const double *from_m, const double *to_m)
{
    return distance_m(from_m, to_m) / DPA_LIGHT_M_PER_S;
}

bool dpa_closed_loop_move(dpa_closed_loop *loop, size_t radio, const double *position_m)
{
    for (size_t other = 0; other < loop->radio_count; other++)
        if (other != radio &&
            !(flight_s(position_m, loop->placed[other].position_m) <= LONGEST_PATH_S))
            return false;
    memmove(loop->placed[radio].position_m, position_m, 3 * sizeof *position_m);
    for (size_t other = 0; other < loop->radio_count; other++)
        dpa_medium_set_delay(loop->medium, radio, other,
                             flight_s(position_m, loop->placed[other].position_m));
    return true;
}

void dpa_closed_loop_walk(dpa_closed_loop *loop, size_t radio, const double *velocity_m_per_s)
{
    if (radio < loop->node_count || radio >= loop->radio_count)
        return;
    placed_radio *own = &loop->placed[radio];
    memcpy(own->velocity_m_per_s, velocity_m_per_s, sizeof own->velocity_m_per_s);
    const double speed_m_per_s = distance_m(velocity_m_per_s, (const double[3]){0});
    for (size_t node = 0; node < loop->node_count; node++) {
        const double *node_m = loop->placed[node].position_m;
        const double apart_m = fmax(distance_m(node_m, own->position_m), DBL_MIN);
        double closing_m_per_s = 0.0;
        for (size_t axis = 0; axis < 3; axis++)
            closing_m_per_s +=
                velocity_m_per_s[axis] * (node_m[axis] - own->position_m[axis]) / apart_m;
        dpa_scene_walk(loop->room, radio, node, speed_m_per_s, closing_m_per_s);
    }
}

static void walk_until(dpa_closed_loop *loop, double time_s)
{
    const double step_s = time_s - loop->time_s;
    if (!(step_s > 0.0))
        return;
    loop->time_s = time_s;
    for (size_t radio = loop->node_count; radio < loop->radio_count; radio++) {
        const placed_radio *own = &loop->placed[radio];
        double reached_m[3];
        for (size_t axis = 0; axis < 3; axis++)
            reached_m[axis] = own->position_m[axis] + step_s * own->velocity_m_per_s[axis];
        if (distance_m(reached_m, own->position_m) > 0.0)
            dpa_closed_loop_move(loop, radio, reached_m);
    }
}

int64_t dpa_closed_loop_first_sample(const dpa_closed_loop *loop, size_t radio)
{
    return loop->placed[radio].first_sample;
}

double dpa_closed_loop_true_time_s(dpa_closed_loop *loop, size_t radio, int64_t sample)
{
    const double own_s =
        ((double)(sample - loop->placed[radio].first_sample) + loop->radios[radio].skew) /
        loop->sample_rate_hz;
    return own_s - dpa_clocks_error_at_own_s(loop->room->clocks, radio, own_s);
}

int64_t dpa_closed_loop_sample_at(dpa_closed_loop *loop, size_t radio, double true_time_s)
{
    const double own_s = true_time_s + dpa_clocks_error_s(loop->room->clocks, radio, true_time_s);
    return loop->placed[radio].first_sample +
           (int64_t)fmax(ceil(own_s * loop->sample_rate_hz - loop->radios[radio].skew), 0.0);
}

double dpa_closed_loop_array_sample(dpa_closed_loop *loop, size_t radio, int64_t sample)
{
    return (dpa_closed_loop_true_time_s(loop, radio, sample) + loop->array_ahead_s) *
           loop->sample_rate_hz;
}

// Sends `tx` through the radio's LO. `start` counts from the simulation's.
static void put_on_air(dpa_closed_loop *loop, size_t radio, int64_t start, double amplitude)
{
    const radio_truth *own = &loop->room->radios[radio];
    const double step_rad = DPA_TWO_PI * own->tuning_error_hz / loop->sample_rate_hz;
    dpa_rotate(loop->tx, loop->tx, loop->window, amplitude,
               own->tx_start_rad + step_rad * (double)start, step_rad);
    dpa_iq *ring = loop->rings + radio * loop->ring_size;
    const size_t at = (size_t)start % loop->ring_size, room = loop->ring_size - at;
    const size_t before_end = loop->window < room ? loop->window : room;
    memcpy(ring + at, loop->tx, before_end * sizeof *ring);
    memcpy(ring, loop->tx + before_end, (loop->window - before_end) * sizeof *ring);
    loop->radios[radio].sent_end = start + (int64_t)loop->window;
}

// Passes `tx`, which is a node's round from its sample `first`, through its switch if it has one.
static void send_round(dpa_closed_loop *loop, size_t radio, int64_t first, dpa_span burst)
{
    placed_radio *own = &loop->placed[radio];
    const int64_t start = first - own->first_sample, from = burst.first - first;
    for (int64_t n = 0; loop->radios[radio].switch_ring && n < (int64_t)loop->window; n++)
        loop->switch_rings[radio * loop->ring_size + (size_t)(start + n) % loop->ring_size] =
            dpa_switch_pass(&own->antenna, n >= from && n < from + (int64_t)burst.count,
                            &loop->tx[n]);
    put_on_air(loop, radio, start, 1.0);
}

// The target's own clock runs on within a turn, and is set to array time between two.
static void follow_array_time(dpa_closed_loop *loop, placed_radio *own, int64_t start, double now)
{
    const int64_t past = modulo(start + own->ahead - own->turn.first, loop->frame.length);
    if (!own->knows_frame && !own->uplink.repeats)
        own->origin =
            round_up(llrint(now + LATE_NODES_S * loop->sample_rate_hz), loop->frame.length);
    if (!own->knows_frame || past >= (int64_t)own->turn.count)
        own->ahead = llrint(now) - start;
    own->knows_frame = true;
}

// Writes a round of a target that takes turns, from its sample `start`.
static void read_in_turn(dpa_closed_loop *loop, size_t radio, int64_t start)
{
    placed_radio *own = &loop->placed[radio];
    const double now = dpa_closed_loop_array_sample(loop, radio, own->first_sample + start);
    if (isnan(now)) {
        memset(loop->tx, 0, loop->window * sizeof *loop->tx);
        return;
    }
    follow_array_time(loop, own, start, now);
    const int64_t first = start + own->ahead;
    dpa_programme_read(&own->uplink, (dpa_span){first - own->origin, loop->window}, loop->tx);
    for (size_t n = 0; n < loop->window; n++) {
        const int64_t past = modulo(first - own->turn.first + (int64_t)n, loop->frame.length);
        const int64_t inside = earlier_of(past, (int64_t)own->turn.count - past);
        const float gain = (float)dpa_clamp((double)inside / (double)loop->frame.tail, 0.0, 1.0);
        loop->tx[n] = (dpa_iq){gain * loop->tx[n].re, gain * loop->tx[n].im};
    }
}

// Keeps the targets' signals ahead of a listener that is about to hear up to its sample `end`.
static void send_uplinks(dpa_closed_loop *loop, size_t listener, int64_t end)
{
    for (size_t radio = loop->node_count; radio < loop->radio_count; radio++) {
        const placed_radio *own = &loop->placed[radio];
        if (own->uplink.length == 0)
            continue;
        const double time_s = dpa_closed_loop_true_time_s(loop, listener, end);
        const int64_t needed =
            dpa_closed_loop_sample_at(loop, radio, time_s) - own->first_sample + LOOKAHEAD;
        for (int64_t start; (start = loop->radios[radio].sent_end) < needed;) {
            if (own->turn.count > 0)
                read_in_turn(loop, radio, start);
            else
                dpa_programme_read(&own->uplink, (dpa_span){start, loop->window}, loop->tx);
            put_on_air(loop, radio, start, loop->payload_amplitude);
        }
    }
}

void dpa_closed_loop_receive(dpa_closed_loop *loop, size_t radio, int64_t first, size_t count,
                             dpa_iq *samples)
{
    const dpa_world *world = &loop->room->world;
    if (loop->room->is_aimed && radio < loop->node_count)
        walk_until(loop, dpa_closed_loop_true_time_s(loop, radio, first));
    send_uplinks(loop, radio, first + (int64_t)count);
    dpa_medium_receive(loop->medium, loop->radios, radio, first - loop->placed[radio].first_sample,
                       count, samples);
    if (world->adc_bits > 0 && radio < loop->node_count)
        dpa_medium_digitise(samples, count, from_db(world->rx_gain_db), world->adc_bits);
}

void dpa_closed_loop_receive_from(dpa_closed_loop *loop, size_t radio, size_t sender, int64_t first,
                                  size_t count, dpa_iq *samples)
{
    first -= loop->placed[radio].first_sample;
    for (size_t other = 0; other < loop->radio_count; other++) {
        loop->audible[other] = loop->radios[other];
        loop->audible[other].sent_end = 0;
    }
    // All else that the medium adds depends only on the sample's index, so it cancels.
    for (size_t done = 0; done < count; done += loop->window) {
        const size_t taken = count - done < loop->window ? count - done : loop->window;
        loop->audible[sender].sent_end = 0;
        dpa_medium_receive(loop->medium, loop->audible, radio, first + (int64_t)done, taken,
                           loop->tx);
        loop->audible[sender] = loop->radios[sender];
        dpa_iq *part = samples + done;
        dpa_medium_receive(loop->medium, loop->audible, radio, first + (int64_t)done, taken, part);
        for (size_t n = 0; n < taken; n++)
            part[n] = (dpa_iq){part[n].re - loop->tx[n].re, part[n].im - loop->tx[n].im};
    }
}

static const dpa_iq *payload_for(dpa_closed_loop *loop, dpa_span span)
{
    if (loop->cycle.length == 0)
        return NULL;
    dpa_programme_read(&loop->cycle, span, loop->payload);
    return loop->payload;
}

// A target that takes turns follows the frame as a client of the array would, but without fail.
static void follow_frame(dpa_closed_loop *loop, size_t radio, dpa_station *station)
{
    const dpa_reception heard = dpa_node_reception(dpa_station_node(station));
    if (dpa_state_sends(heard.state))
        loop->array_ahead_s = (double)heard.sample / loop->sample_rate_hz + heard.array_offset_s -
                              dpa_closed_loop_true_time_s(loop, radio, heard.sample);
}

void dpa_closed_loop_send(dpa_closed_loop *loop, size_t radio, dpa_station *station)
{
    if (loop->room->is_aimed || loop->frame.counts[DPA_SLOT_UPLINK] > 0)
        follow_frame(loop, radio, station);
    const dpa_iq *payload = payload_for(loop, dpa_station_payload_span(station));
    const dpa_output output = dpa_station_transmit(station, payload, loop->tx);
    send_round(loop, radio, output.first, output.on_air);
}

void dpa_closed_loop_transmit(dpa_closed_loop *loop, size_t radio, dpa_node *node, int64_t first)
{
    if (node)
        dpa_node_transmit(node, payload_for(loop, dpa_node_payload_span(node)), NULL, loop->tx);
    else
        memset(loop->tx, 0, loop->window * sizeof *loop->tx);
    send_round(loop, radio, first, (dpa_span){first, node ? loop->window : 0});
}
