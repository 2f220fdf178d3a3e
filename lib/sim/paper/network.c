// SPDX-License-Identifier: GPL-3.0-or-later
#include "network.h"

#include <dpasync/mixing.h>

#include <stdlib.h>
#include <string.h>

// A row of the outbox holds one sender's part in each sum, and a row of the inbox the sums.
enum { X, Y, SHARE, COV = 4, COV_SHARE = 7, ROW = 8 };
typedef double half_row __attribute__((vector_size(ROW / 2 * sizeof(double))));
enum { TEAM = 4, CACHE_LINE_BYTES = 64, NODE_BITS = 16 };

bool paper_network_init(paper_network *network, const dpa_study_settings *settings)
{
    *network = (paper_network){.method = paper_find_method(settings->algorithm)};
    paper_graph *graph = &network->graph;
    const bool needs_two_way =
        network->method->weights == PAPER_METROPOLIS || network->method->pools;
    if (!paper_graph_init(graph, settings, needs_two_way))
        return false;
    // Degrees fall from team to team, so all the gaps together are fewer than TEAM per node.
    const size_t slots = graph->link_count + (1 + TEAM) * graph->nodes;
    const size_t box_bytes = (graph->nodes + 1) * ROW * sizeof(double);
    paper_schedule *schedule = &network->schedule;
    schedule->listeners = calloc(graph->nodes + TEAM, sizeof(uint32_t));
    schedule->senders = calloc(slots, sizeof(uint32_t));
    schedule->weights = calloc(slots, sizeof(double));
    network->own_weights = calloc(graph->nodes, sizeof(double));
    network->outbox = aligned_alloc(CACHE_LINE_BYTES, box_bytes);
    network->inbox = aligned_alloc(CACHE_LINE_BYTES, box_bytes);
    if (!schedule->listeners || !schedule->senders || !schedule->weights || !network->own_weights ||
        !network->outbox || !network->inbox)
        return false;
    memset(network->outbox, 0, box_bytes);
    memset(network->inbox, 0, box_bytes);
    return true;
}

void paper_network_free(paper_network *network)
{
    paper_graph_free(&network->graph);
    free(network->schedule.listeners);
    free(network->schedule.senders);
    free(network->schedule.weights);
    free(network->own_weights);
    free(network->outbox);
    free(network->inbox);
}

double paper_network_weight(const paper_network *network, size_t listener, size_t sender)
{
    if (listener == sender || network->method->weights == PAPER_PUSH_SUM)
        return network->own_weights[sender];
    const size_t heard = paper_degree(network->graph.senders, listener);
    const size_t audience = paper_degree(network->graph.listeners, sender);
    const bool metropolis = network->method->weights == PAPER_METROPOLIS;
    return dpa_mix_share(1.0, metropolis && audience > heard ? audience : heard);
}

static double own_weight(const paper_network *network, size_t node)
{
    if (network->method->weights == PAPER_PUSH_SUM)
        return dpa_mix_share(1.0, paper_degree(network->graph.listeners, node));
    const paper_lists senders = network->graph.senders;
    double rest = 1.0;
    for (size_t i = senders.start[node] + 1; i < senders.start[node + 1]; i++)
        rest -= paper_network_weight(network, node, senders.peers[i]);
    return rest;
}

static int falling(const void *first, const void *second)
{
    const uint32_t a = *(const uint32_t *)first, b = *(const uint32_t *)second;
    return (a < b) - (a > b);
}

static void plan_schedule(paper_network *network)
{
    const size_t nodes = network->graph.nodes;
    const paper_lists heard = network->graph.senders;
    const paper_schedule schedule = network->schedule;
    for (size_t n = 0; n < nodes; n++)
        schedule.listeners[n] = paper_degree(heard, n) << NODE_BITS | n;
    qsort(schedule.listeners, nodes, sizeof(uint32_t), falling);
    for (size_t n = 0; n < nodes + TEAM; n++)
        schedule.listeners[n] = n < nodes ? schedule.listeners[n] % (1U << NODE_BITS) : nodes;

    size_t slot = 0;
    for (size_t first = 0; first < nodes; first += TEAM) {
        const uint32_t *team = schedule.listeners + first;
        for (size_t i = 0; i <= paper_degree(heard, team[0]); i++) {
            for (size_t member = 0; member < TEAM; member++, slot++) {
                const size_t listener = team[member];
                const bool gap = listener == nodes || i > paper_degree(heard, listener);
                const size_t sender = gap ? nodes : heard.peers[heard.start[listener] + i];
                schedule.senders[slot] = sender * ROW;
                schedule.weights[slot] =
                    gap ? 0.0 : paper_network_weight(network, listener, sender);
            }
        }
    }
}

void paper_network_draw(paper_network *network, dpa_random *random)
{
    paper_graph_draw(&network->graph, random);
    for (size_t n = 0; n < network->graph.nodes; n++)
        network->own_weights[n] = own_weight(network, n);
    plan_schedule(network);
}

// A push-sum weight belongs to the sender, who applies it once for all listeners. Other weights
// belong to the link; their rows sum to 1, so s stays 1.
static inline void post(paper_network *network, const paper_columns *c, bool push_sum,
                        paper_cov_rule rule)
{
    INDEPENDENT_PASSES
    for (size_t n = 0; n < network->graph.nodes; n++) {
        const double share = push_sum ? c->weight[n] * network->own_weights[n] : 1.0;
        const double state[2] = {c->x[n], c->y[n]}, cov[3] = {c->xx[n], c->xy[n], c->yy[n]};
        double part[ROW] = {0};
        dpa_mix_add(part + X, part + SHARE, state, 2, share);
        dpa_mix_add(part + COV, part + COV_SHARE, cov, 3,
                    rule == PAPER_COV_OF_MEAN ? share * share : share);
        for (size_t i = 0; i < (rule == PAPER_COV_UNUSED ? COV : ROW); i++)
            network->outbox[n * ROW + i] = part[i];
    }
}

static inline void gather(const paper_network *network, bool push_sum, paper_cov_rule rule)
{
    const paper_schedule schedule = network->schedule;
    const double *outbox = network->outbox;
    half_row *inbox = (half_row *)network->inbox;
    size_t slot = 0;
    for (size_t first = 0; first < network->graph.nodes; first += TEAM) {
        const uint32_t *team = schedule.listeners + first;
        const size_t end = slot + TEAM * (paper_degree(network->graph.senders, team[0]) + 1);
        half_row states[TEAM] = {0}, covs[TEAM] = {0};
        for (; slot < end; slot += TEAM) {
#pragma GCC unroll 4
            for (size_t member = 0; member < TEAM; member++) {
                const half_row *row = (const half_row *)(outbox + schedule.senders[slot + member]);
                const double weight = push_sum ? 1.0 : schedule.weights[slot + member];
                states[member] += weight * row[0];
                if (rule != PAPER_COV_UNUSED)
                    covs[member] += (rule == PAPER_COV_OF_MEAN ? weight * weight : weight) * row[1];
            }
        }
#pragma GCC unroll 4
        for (size_t member = 0; member < TEAM; member++) {
            inbox[2 * (size_t)team[member]] = states[member];
            inbox[2 * (size_t)team[member] + 1] = covs[member];
        }
    }
}

static inline void deliver(const paper_network *network, const paper_columns *c,
                           paper_cov_rule rule)
{
    INDEPENDENT_PASSES
    for (size_t n = 0; n < network->graph.nodes; n++) {
        const double *row = network->inbox + n * ROW;
        const double weight = row[SHARE];
        double state[2] = {row[X], row[Y]}, cov[3] = {row[COV], row[COV + 1], row[COV + 2]};
        dpa_mix_finish(state, 2, weight);
        dpa_mix_finish(cov, 3, weight);
        if (rule == PAPER_COV_OF_MEAN)
            dpa_mix_finish(cov, 3, weight);
        c->weight[n] = weight;
        c->x[n] = state[0];
        c->y[n] = state[1];
        if (rule != PAPER_COV_UNUSED) {
            c->xx[n] = cov[0];
            c->xy[n] = cov[1];
            c->yy[n] = cov[2];
        }
    }
}

static inline void mix(paper_network *network, const paper_columns *columns, paper_cov_rule rule)
{
    if (network->method->weights == PAPER_PUSH_SUM) {
        post(network, columns, true, rule);
        gather(network, true, rule);
    } else {
        post(network, columns, false, rule);
        gather(network, false, rule);
    }
    deliver(network, columns, rule);
}

// The choices are spelled out as constants so that each gets loops of its own, free of branches.
VECTORISED static void mix_by_rule(paper_network *network, paper_columns columns)
{
    if (network->method->cov == PAPER_COV_UNUSED)
        mix(network, &columns, PAPER_COV_UNUSED);
    else if (network->method->cov == PAPER_COV_OF_MEAN)
        mix(network, &columns, PAPER_COV_OF_MEAN);
    else
        mix(network, &columns, PAPER_COV_AVERAGED);
}

VECTORISED static void pool(paper_network *network, paper_columns columns)
{
    columns.x = columns.measured_hz;
    columns.y = columns.measured_rad;
    columns.weight = columns.pooled;
    // Neither the sender nor the link applies a weight.
    post(network, &columns, false, PAPER_COV_UNUSED);
    gather(network, true, PAPER_COV_UNUSED);
    deliver(network, &columns, PAPER_COV_UNUSED);
}

void paper_network_pool(paper_network *network, paper_columns columns)
{
    pool(network, columns);
}

void paper_network_mix(paper_network *network, paper_columns columns)
{
    mix_by_rule(network, columns);
}
