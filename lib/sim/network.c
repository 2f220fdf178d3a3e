// SPDX-License-Identifier: GPL-3.0-or-later
#include "network.h"

#include "sim/scene/streams.h"

#include <dpasync/beam/aim.h>

#include <stdlib.h>
#include <string.h>

#define REPEAT_ROUNDS 20
// A node writes a note of each kind at most this often, but for a few at once.
#define NOTE_INTERVAL_S 1e-3
#define NOTES_AT_ONCE 4
// On their way at once. Any more are lost, as they would be in a switch.
#define MOST_NOTES 16384.0

typedef struct {
    size_t sender, listener;
    uint32_t *arrivals; // for each coming round, how many rounds old its message is; 0 for none
} route;

typedef struct {
    uint64_t last_round; // in which it arrives anywhere
    uint64_t *arrivals;  // the round for each node, or 0
    size_t size;
    uint8_t bytes[DPA_NOTE_MAX_BYTES];
} travelling_note;

struct network {
    const dpa_array *array;
    dpa_world world;
    dpa_random random;
    double round_s;
    uint64_t round;
    size_t span, node_count; // span: more rounds than any message can take
    dpa_message *sent;       // [sender][round % span]
    uint32_t *arrivals;
    size_t *first_route; // of each sender, and one past the last
    route *routes;
    dpa_random note_random;
    travelling_note *notes; // a ring, by the time of sending
    uint64_t *note_arrivals;
    size_t first_note, note_count, note_room;
};

static size_t span_rounds(const dpa_world *world, double round_s)
{
    double longest_s = world->message_delay_s + world->message_jitter_s;
    size_t repeat_rounds = 0;
    FOR_FAULTS (fault, world) {
        longest_s += fault->kind == DPA_FAULT_MESSAGE_JITTER ? fault->value : 0.0;
        repeat_rounds = fault->kind == DPA_FAULT_MESSAGE_REPEAT ? REPEAT_ROUNDS : repeat_rounds;
    }
    return (size_t)ceil(longest_s / round_s) + repeat_rounds + 2;
}

static void lay_routes(network *net, const dpa_array *array)
{
    size_t count = 0;
    for (size_t sender = 0; sender < net->node_count; sender++) {
        for (size_t listener = 0; listener < net->node_count; listener++)
            if (dpa_array_hears(array, listener, sender)) {
                net->routes[count] = (route){sender, listener, net->arrivals + count * net->span};
                count++;
            }
        net->first_route[sender + 1] = count;
    }
}

static bool make_room_for_notes(network *net, dpa_error *error)
{
    const size_t count = net->node_count;
    const size_t kinds = dpa_array_aims(net->array) ? 2 + net->array->target_count : 1;
    net->note_random = world_stream(&net->world, STREAM_NETWORK, 1);
    const double each = NOTES_AT_ONCE + (double)net->span * net->round_s / NOTE_INTERVAL_S;
    net->note_room = (size_t)fmin((double)(count * kinds) * each, MOST_NOTES);
    net->notes = dpa_allocate(net->note_room, sizeof *net->notes, error);
    net->note_arrivals = dpa_allocate(net->note_room * count, sizeof *net->note_arrivals, error);
    return net->notes && net->note_arrivals;
}

network *dpa_network_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    network *net = dpa_world_check(world, error) ? dpa_allocate(1, sizeof *net, error) : NULL;
    if (!net)
        return NULL;
    net->array = array;
    net->world = *world;
    net->random = world_stream(world, STREAM_NETWORK, 0);
    net->round_s = dpa_array_round_s(array);
    net->span = span_rounds(world, net->round_s);
    net->node_count = array->node_count;
    size_t route_count = 0;
    for (size_t node = 0; node < net->node_count; node++)
        route_count += dpa_array_neighbour_count(array, node);
    net->sent = dpa_allocate(net->node_count * net->span, sizeof *net->sent, error);
    net->arrivals = dpa_allocate(route_count * net->span, sizeof *net->arrivals, error);
    net->first_route = dpa_allocate(net->node_count + 1, sizeof *net->first_route, error);
    net->routes = dpa_allocate(route_count, sizeof *net->routes, error);
    if (!net->sent || !net->arrivals || !net->first_route || !net->routes ||
        !make_room_for_notes(net, error)) {
        dpa_network_destroy(net);
        return NULL;
    }
    lay_routes(net, array);
    return net;
}

void dpa_network_destroy(network *net)
{
    if (!net)
        return;
    free(net->sent);
    free(net->arrivals);
    free(net->first_route);
    free(net->routes);
    free(net->notes);
    free(net->note_arrivals);
    free(net);
}

static double now_s(const network *net)
{
    return (double)net->round * net->round_s;
}

static bool happens(dpa_random *random, double chance)
{
    return chance > 0.0 && dpa_random_uniform(random) < chance;
}

dpa_message_fate dpa_world_message_fate(const dpa_world *world, dpa_random *random, size_t sender,
                                        size_t listener, double time_s)
{
    dpa_message_fate fate = {.is_lost = happens(random, world->message_loss),
                             .delay_s = world->message_delay_s};
    double jitter_s = world->message_jitter_s;
    FOR_FAULTS (fault, world) {
        if (!dpa_fault_is_on(fault, time_s) || !dpa_fault_touches(fault, sender, listener))
            continue;
        fate.is_lost |= fault->kind == DPA_FAULT_SPLIT ||
                        (fault->kind == DPA_FAULT_MESSAGE_LOSS && happens(random, fault->value));
        fate.is_repeated |=
            fault->kind == DPA_FAULT_MESSAGE_REPEAT && happens(random, fault->value);
        jitter_s += fault->kind == DPA_FAULT_MESSAGE_JITTER ? fault->value : 0.0;
    }
    if (!fate.is_lost && jitter_s > 0.0)
        fate.delay_s += jitter_s * dpa_random_uniform(random);
    return fate;
}

// Of two messages due in one round only the newer is kept, as the node itself would.
static void schedule(network *net, const route *way, uint32_t age)
{
    uint32_t *slot = &way->arrivals[(net->round + age) % net->span];
    *slot = *slot == 0 || age < *slot ? age : *slot;
}

static uint32_t rounds_on_the_way(const network *net, dpa_message_fate fate)
{
    return (uint32_t)fmax(rint(fate.delay_s / net->round_s), 1.0);
}

static void send_along(network *net, const route *way)
{
    const dpa_message_fate fate =
        dpa_world_message_fate(&net->world, &net->random, way->sender, way->listener, now_s(net));
    if (fate.is_lost)
        return;
    const uint32_t age = rounds_on_the_way(net, fate);
    schedule(net, way, age);
    if (fate.is_repeated)
        schedule(net, way, age + 1 + (uint32_t)(dpa_random_bits(&net->random) % REPEAT_ROUNDS));
}

static void spoil(dpa_random *random, dpa_message *message)
{
    double *const fields[] = {
        &message->offset_s,  &message->rate,        &message->time_shift_s,    &message->share,
        &message->mean_rate, &message->mean_step_s, &message->smooth_mean_rate};
    const double values[] = {NAN, INFINITY, -INFINITY, 1e30, -1e30};
    const uint64_t bits = dpa_random_bits(random);
    *fields[bits % (sizeof fields / sizeof *fields)] =
        values[(bits >> 32) % (sizeof values / sizeof *values)];
}

void dpa_world_spoil(const dpa_world *world, dpa_random *random, double time_s,
                     dpa_message *message)
{
    FOR_FAULTS (fault, world)
        if (fault->kind == DPA_FAULT_BAD_STATE && dpa_fault_is_on(fault, time_s) &&
            dpa_node_set_has(&fault->nodes, message->sender))
            spoil(random, message);
}

void dpa_network_send(network *net, const dpa_message *message)
{
    const size_t sender = message->sender;
    dpa_message *kept = &net->sent[sender * net->span + net->round % net->span];
    *kept = *message;
    dpa_world_spoil(&net->world, &net->random, now_s(net), kept);
    for (size_t i = net->first_route[sender]; i < net->first_route[sender + 1]; i++)
        send_along(net, &net->routes[i]);
}

void dpa_network_send_note(network *net, const uint8_t *bytes, size_t size)
{
    dpa_note_route way;
    if (net->note_count == net->note_room || !dpa_note_route_of(bytes, size, &way))
        return;
    const size_t place = (net->first_note + net->note_count++) % net->note_room;
    travelling_note *kept = &net->notes[place];
    kept->last_round = 0;
    kept->arrivals = net->note_arrivals + place * net->node_count;
    kept->size = size;
    memcpy(kept->bytes, bytes, size);
    for (size_t node = 0; node < net->node_count; node++) {
        kept->arrivals[node] = 0;
        if (!dpa_note_is_for(net->array, way, node))
            continue;
        const dpa_message_fate fate =
            dpa_world_message_fate(&net->world, &net->note_random, way.from, node, now_s(net));
        if (!fate.is_lost)
            kept->arrivals[node] = net->round + rounds_on_the_way(net, fate);
        if (kept->arrivals[node] > kept->last_round)
            kept->last_round = kept->arrivals[node];
    }
}

static void deliver_notes(network *net, dpa_station *const *stations)
{
    for (size_t i = 0; i < net->note_count; i++) {
        const travelling_note *kept = &net->notes[(net->first_note + i) % net->note_room];
        for (size_t node = 0; kept->last_round >= net->round && node < net->node_count; node++)
            if (kept->arrivals[node] == net->round)
                dpa_station_take_note(stations[node], kept->bytes, kept->size);
    }
    for (; net->note_count > 0 && net->notes[net->first_note].last_round <= net->round;
         net->note_count--)
        net->first_note = (net->first_note + 1) % net->note_room;
}

void dpa_network_deliver(network *net, dpa_station *const *stations)
{
    const size_t slot = ++net->round % net->span;
    deliver_notes(net, stations);
    for (size_t i = 0; i < net->first_route[net->node_count]; i++) {
        const route *way = &net->routes[i];
        const size_t age = way->arrivals[slot];
        if (age == 0)
            continue;
        way->arrivals[slot] = 0;
        const size_t sent_slot = slot >= age ? slot - age : slot + net->span - age;
        dpa_station_receive(stations[way->listener],
                            &net->sent[way->sender * net->span + sent_slot]);
    }
}
