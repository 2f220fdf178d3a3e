// SPDX-License-Identifier: GPL-3.0-or-later
#include "graph.h"

#include <dpasync/mixing.h>

#include <stdlib.h>
#include <string.h>

#define UNREACHED UINT16_MAX
#define WEIGHT_STEPS 64
#define MOST_STEPS 200
#define NEGLIGIBLE 1e-7
// Larger arrays are judged by a sample of their nodes.
#define MOST_JUDGED 32
#define SAMPLED 4
// Averaging thins out noise and bears faults better, so it must be this much worse to be given up.
#define THIN_FACTOR 2.0

typedef struct {
    uint16_t listener, sender;
    double weight; // in the listener's mean
} edge;

struct graph {
    size_t count, edge_count;
    graph_shape shape;
    edge *edges;   // by sender, each node's to itself included
    size_t *first; // of each sender's edges, and one past the last
    uint16_t *hops, *queue;
    double *values; // three for each node
};

static void list_edges(graph *links, const dpa_array *array)
{
    for (size_t sender = 0; sender < links->count; sender++) {
        for (size_t listener = 0; listener < links->count; listener++)
            if (listener == sender || array->hears[listener * links->count + sender])
                links->edges[links->edge_count++] =
                    (edge){(uint16_t)listener, (uint16_t)sender, 0.0};
        links->first[sender + 1] = links->edge_count;
    }
}

// Fills `hops`, and returns the most. `*cost` is the sum of their squares.
static size_t spread_from(graph *links, size_t source, double *cost)
{
    size_t reached = 1;
    memset(links->hops, 0xff, links->count * sizeof *links->hops);
    links->hops[source] = 0;
    links->queue[0] = (uint16_t)source;
    for (size_t next = 0; next < reached && reached < links->count; next++) {
        const size_t sender = links->queue[next];
        for (size_t i = links->first[sender]; i < links->first[sender + 1]; i++) {
            const uint16_t listener = links->edges[i].listener;
            if (links->hops[listener] == UNREACHED) {
                links->hops[listener] = links->hops[sender] + 1;
                links->queue[reached++] = listener;
            }
        }
    }
    *cost = 0.0;
    for (size_t node = 0; node < links->count; node++)
        *cost += dpa_square(links->hops[node]);
    return links->hops[links->queue[reached - 1]];
}

// A tie goes by the pilots, so that the nodes' order in the file changes nothing.
static void find_centre(graph *links, const dpa_array *array)
{
    graph_shape *shape = &links->shape;
    double least = INFINITY, cost;
    for (size_t node = 0; node < links->count; node++) {
        const size_t farthest = spread_from(links, node, &cost);
        shape->depth = farthest > shape->depth ? farthest : shape->depth;
        if (cost < least ||
            (cost == least && array->pilot_hz[node] < array->pilot_hz[shape->centre])) {
            least = cost;
            shape->centre = node;
            shape->radius = farthest;
        }
    }
}

static void normalise(graph *links)
{
    double *sums = links->values;
    memset(sums, 0, links->count * sizeof *sums);
    for (const edge *each = links->edges; each < links->edges + links->edge_count; each++)
        sums[each->listener] += each->weight;
    for (edge *each = links->edges; each < links->edges + links->edge_count; each++)
        each->weight = sums[each->listener] > 0.0 ? each->weight / sums[each->listener]
                                                  : each->listener == each->sender;
}

static void weigh_by_push_sum(graph *links)
{
    double *weights = links->values + links->count, moved = 1.0;
    for (size_t node = 0; node < links->count; node++)
        weights[node] = 1.0;
    for (int step = 0; step < WEIGHT_STEPS && moved > 1e-4; step++) {
        for (edge *each = links->edges; each < links->edges + links->edge_count; each++)
            each->weight = dpa_mix_share(weights[each->sender], links->first[each->sender + 1] -
                                                                    links->first[each->sender] - 1);
        normalise(links); // whose sums are the new weights
        moved = 0.0;
        for (size_t node = 0; node < links->count; node++) {
            moved = fmax(moved, fabs(links->values[node] - weights[node]));
            weights[node] = links->values[node];
        }
    }
}

static void weigh_towards_centre(graph *links)
{
    double cost;
    spread_from(links, links->shape.centre, &cost);
    for (edge *each = links->edges; each < links->edges + links->edge_count; each++)
        each->weight = links->hops[each->sender] + 1 == links->hops[each->listener];
    normalise(links);
}

// Follows a node's error back through the exchanges, to the oscillators that it came from.
static lag_profile trace_lag(graph *links, size_t node, size_t most_steps)
{
    const size_t count = links->count;
    double *shares = links->values, *next = shares + count, *lasting = next + count;
    lag_profile lag = {.unmixed = 1.0 - 1.0 / (double)count};
    for (size_t other = 0; other < count; other++)
        lasting[other] = shares[other] = (other == node) - 1.0 / (double)count;
    double left = 1.0;
    for (size_t step = 1; left > 0.0; step++) {
        memset(next, 0, count * sizeof *next);
        for (const edge *each = links->edges; each < links->edges + links->edge_count; each++)
            next[each->sender] += each->weight * shares[each->listener];
        const double before = left;
        left = 0.0;
        for (size_t other = 0; other < count; other++) {
            left += dpa_square(shares[other] = next[other]);
            lasting[other] += next[other];
        }
        left = left < NEGLIGIBLE || step > most_steps ? 0.0 : left;
        for (int power = 0; power < 4 && step > 1; power++)
            lag.moments[power] += (before - left) * pow((double)step - 2.0, power);
    }
    for (size_t other = 0; other < count; other++)
        lag.noise_gain += dpa_square(lasting[other]);
    return lag;
}

// For oscillators whose frequency wanders, and messages no quicker than the lead.
static double typical_variance(graph *links, const dpa_array *array, size_t most_steps)
{
    const double lead_s = array->lead_s + dpa_array_round_s(array);
    const double exchange_s = fmax(array->message_interval_s, lead_s);
    const size_t stride = links->count > MOST_JUDGED ? links->count / SAMPLED : 1;
    double sum = 0.0;
    for (size_t node = 0; node < links->count; node += stride) {
        const lag_profile lag = trace_lag(links, node, most_steps);
        sum += dpa_lag_variance(&lag, (clock_noise){.q2_per_s = 1.0}, lead_s, exchange_s, 0.0,
                                exchange_s);
    }
    return sum;
}

// Round a one-way ring, delayed averaging rings on and on. A two-way ring is one fault from a line.
static bool is_ring(const graph *links, const dpa_array *array)
{
    if (links->edge_count == 2 * links->count)
        return links->count > 2;
    for (const edge *each = links->edges; each < links->edges + links->edge_count; each++)
        if (links->first[each->sender + 1] - links->first[each->sender] != 3 ||
            (each->sender != each->listener &&
             !dpa_array_hears(array, each->sender, each->listener)))
            return false;
    return links->count > 4;
}

static void choose_weights(graph *links, const dpa_array *array)
{
    weigh_towards_centre(links);
    const double towards_centre = typical_variance(links, array, links->count);
    weigh_by_push_sum(links);
    links->shape.is_thin = is_ring(links, array) || typical_variance(links, array, MOST_STEPS) >
                                                        THIN_FACTOR * towards_centre;
    if (links->shape.is_thin)
        weigh_towards_centre(links);
}

graph *dpa_graph_create(const dpa_array *array, dpa_error *error)
{
    const size_t count = array->node_count;
    size_t edge_count = count;
    for (size_t i = 0; i < count * count; i++)
        edge_count += array->hears[i] != 0;
    graph *links = dpa_allocate(1, sizeof *links, error);
    if (!links)
        return NULL;
    links->count = count;
    links->edges = dpa_allocate(edge_count, sizeof *links->edges, error);
    links->first = dpa_allocate(count + 1, sizeof *links->first, error);
    links->hops = dpa_allocate(count, sizeof *links->hops, error);
    links->queue = dpa_allocate(count, sizeof *links->queue, error);
    links->values = dpa_allocate(3 * count, sizeof *links->values, error);
    if (!links->edges || !links->first || !links->hops || !links->queue || !links->values) {
        dpa_graph_destroy(links);
        return NULL;
    }
    list_edges(links, array);
    find_centre(links, array);
    choose_weights(links, array);
    links->shape.lambda2 = dpa_array_lambda2(array);
    return links;
}

void dpa_graph_destroy(graph *links)
{
    if (!links)
        return;
    free(links->edges);
    free(links->first);
    free(links->hops);
    free(links->queue);
    free(links->values);
    free(links);
}

graph_shape dpa_graph_shape(const graph *links)
{
    return links->shape;
}

lag_profile dpa_graph_lag(graph *links, size_t node)
{
    double cost;
    lag_profile lag = trace_lag(links, node, links->shape.is_thin ? links->count : MOST_STEPS);
    spread_from(links, links->shape.centre, &cost);
    lag.hops = links->hops[node];
    return lag;
}

size_t dpa_graph_towards(graph *links, size_t node, size_t source)
{
    double cost;
    spread_from(links, source, &cost);
    for (const edge *each = links->edges; each < links->edges + links->edge_count; each++)
        if (each->listener == node && links->hops[each->sender] + 1 == links->hops[node])
            return each->sender;
    return node;
}

double dpa_lag_variance(const lag_profile *lag, clock_noise noise, double lead_s, double age_s,
                        double spacing_s, double exchange_s)
{
    // The mean of wander(first + n × exchange), over n and a spacing, by its Taylor series.
    const double first_s = lead_s + age_s, *moments = lag->moments;
    const double slope =
        noise.q1_s + first_s * (2.0 * noise.rate_variance + first_s * noise.q2_per_s);
    const double bend = noise.rate_variance + first_s * noise.q2_per_s;
    return lag->unmixed * noise.offset_variance +
           (lag->unmixed - moments[0]) * wander(noise, lead_s) +
           moments[0] * wander(noise, first_s) +
           (moments[0] * bend + moments[1] * exchange_s * noise.q2_per_s) * dpa_square(spacing_s) /
               12.0 +
           exchange_s * (moments[1] * slope +
                         exchange_s * (moments[2] * bend +
                                       exchange_s * moments[3] * noise.q2_per_s * (1.0 / 3.0)));
}
