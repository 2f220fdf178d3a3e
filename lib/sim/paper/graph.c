// SPDX-License-Identifier: GPL-3.0-or-later
#include "graph.h"

#include <stdlib.h>
#include <string.h>

// A kind of graph is refused unless this many connect within about a third of a second's drawing.
enum { PROBE_SUCCESSES = 3, PROBE_LINKS = 30000000, PROBE_LEAST_DRAWS = 12 };
enum { SENDS = 1, HEARS = 2 };

static size_t all_pairs(size_t nodes)
{
    return nodes * (nodes - 1) / 2;
}

static void build_lists(paper_graph *graph, paper_lists lists, bool of_senders)
{
    const dpa_study_link *links = graph->links;
    uint32_t *next = graph->queue;
    memset(next, 0, graph->nodes * sizeof *next);
    for (size_t i = 0; i < graph->link_count; i++)
        next[of_senders ? links[i].listener : links[i].sender]++;
    for (uint32_t n = 0; n < graph->nodes; n++) {
        lists.start[n + 1] = lists.start[n] + next[n] + 1;
        lists.peers[lists.start[n]] = n;
        next[n] = lists.start[n] + 1;
    }
    for (size_t i = 0; i < graph->link_count; i++) {
        const uint32_t owner = of_senders ? links[i].listener : links[i].sender;
        lists.peers[next[owner]++] = of_senders ? links[i].sender : links[i].listener;
    }
}

static void index_links(paper_graph *graph)
{
    build_lists(graph, graph->senders, true);
    build_lists(graph, graph->listeners, false);
}

// A node that the lists do not lead to from node 0, or 0 if they lead to all.
static size_t find_unreached(paper_graph *graph, paper_lists lists)
{
    memset(graph->marks, 0, graph->nodes);
    graph->marks[0] = 1;
    graph->queue[0] = 0;
    size_t found = 1;
    for (size_t done = 0; done < found && found < graph->nodes; done++) {
        const uint32_t node = graph->queue[done];
        for (size_t i = lists.start[node]; i < lists.start[node + 1]; i++) {
            const uint32_t peer = lists.peers[i];
            graph->queue[found] = peer;
            found += !graph->marks[peer];
            graph->marks[peer] = 1;
        }
    }
    const uint8_t *unreached = memchr(graph->marks, 0, graph->nodes);
    return unreached ? (size_t)(unreached - graph->marks) : 0;
}

// Floyd's sampling: a uniform set of distinct pairs, at one random number each.
static void draw_links(paper_graph *graph, dpa_random *random)
{
    const uint32_t nodes = graph->nodes;
    const size_t count = graph->link_count / (graph->two_way ? 2 : 1);
    uint8_t *taken = graph->pair_taken;
    for (size_t i = 0; i < count; i++) {
        const uint64_t last = all_pairs(nodes) - count + i;
        const uint64_t bits = dpa_random_bits(random);
        uint32_t pair = ((bits >> 26) * (last + 1)) >> 38;
        if (taken[pair / 8] >> (pair % 8) & 1)
            pair = last;
        taken[pair / 8] |= 1U << (pair % 8);
        graph->pairs[i] = pair;
        // Pairs are numbered by how far apart they lie on a ring.
        const uint32_t first = pair % nodes, ahead = first + 1 + pair / nodes;
        const uint32_t ends[2] = {first, ahead < nodes ? ahead : ahead - nodes};
        graph->links[i] = (dpa_study_link){ends[bits & 1], ends[~bits & 1]};
        if (graph->two_way)
            graph->links[count + i] = (dpa_study_link){ends[~bits & 1], ends[bits & 1]};
    }
    for (size_t i = 0; i < count; i++)
        taken[graph->pairs[i] / 8] = 0;
}

// Nearly every draw that fails, fails this, which costs far less than a search.
static bool all_send_and_hear(paper_graph *graph)
{
    uint8_t *marks = graph->marks;
    memset(marks, 0, graph->nodes);
    for (size_t i = 0; i < graph->link_count; i++) {
        marks[graph->links[i].sender] |= SENDS;
        marks[graph->links[i].listener] |= HEARS;
    }
    unsigned common = SENDS | HEARS;
    for (size_t n = 0; n < graph->nodes; n++)
        common &= marks[n];
    return common == (SENDS | HEARS);
}

static bool try_draw(paper_graph *graph, dpa_random *random)
{
    draw_links(graph, random);
    if (!all_send_and_hear(graph))
        return false;
    index_links(graph);
    return !find_unreached(graph, graph->senders) && !find_unreached(graph, graph->listeners);
}

void paper_graph_draw(paper_graph *graph, dpa_random *random)
{
    while (graph->drawn && !try_draw(graph, random))
        ;
}

static bool check_drawn(paper_graph *graph, dpa_error *error)
{
    const size_t nodes = graph->nodes;
    const size_t count = graph->link_count / (graph->two_way ? 2 : 1);
    const size_t least = graph->two_way ? nodes - 1 : nodes;
    const char *kind = graph->two_way ? "two-way" : "one-way";
    if (least > all_pairs(nodes))
        return dpa_fail(error, "one-way links cannot connect 2 nodes: use 3, or two-way links");
    // A random graph connects once each node hears about ln N others.
    const double enough = fmin((graph->two_way ? 1.1 : 2.2) * log(nodes) / (nodes - 1.0), 1.0);
    if (count < least)
        return dpa_fail(error,
                        "%zu %s links cannot connect %zu nodes, which takes at least %zu: "
                        "raise connectivity to about %.2g",
                        count, kind, nodes, least, enough);
    // Its own seed, so that whether a study is refused does not depend on the user's.
    dpa_random random = dpa_random_seeded(0, UINT64_MAX);
    const size_t draws = PROBE_LEAST_DRAWS + PROBE_LINKS / count;
    size_t connected = 0;
    for (size_t i = 0; i < draws; i++)
        if (try_draw(graph, &random) && ++connected == PROBE_SUCCESSES)
            return true;
    return dpa_fail(error,
                    "%zu random %s links almost never connect %zu nodes (%zu of %zu draws did): "
                    "raise connectivity to about %.2g",
                    count, kind, nodes, connected, draws, enough);
}

static bool check_neighbours(paper_graph *graph, size_t node, dpa_error *error)
{
    const paper_lists senders = graph->senders, listeners = graph->listeners;
    for (size_t i = senders.start[node]; i < senders.start[node + 1]; i++)
        if (graph->marks[senders.peers[i]]++)
            return dpa_fail(error, "node %zu hears node %u twice", node, senders.peers[i]);
    for (size_t i = listeners.start[node]; graph->two_way && i < listeners.start[node + 1]; i++)
        if (!graph->marks[listeners.peers[i]])
            return dpa_fail(error, "links must be two-way here, but node %zu does not hear node %u",
                            node, listeners.peers[i]);
    for (size_t i = senders.start[node]; i < senders.start[node + 1]; i++)
        graph->marks[senders.peers[i]] = 0;
    return true;
}

static bool check_given(paper_graph *graph, dpa_error *error)
{
    memset(graph->marks, 0, graph->nodes);
    for (size_t n = 0; n < graph->nodes; n++)
        if (!check_neighbours(graph, n, error))
            return false;
    const size_t unheard = find_unreached(graph, graph->senders);
    const size_t deaf = find_unreached(graph, graph->listeners);
    if (unheard || deaf)
        return dpa_fail(error,
                        "the graph is not connected: nothing leads from node %zu to node %zu",
                        unheard, unheard ? 0 : deaf);
    return true;
}

bool paper_graph_check(paper_graph *graph, dpa_error *error)
{
    return graph->drawn ? check_drawn(graph, error) : check_given(graph, error);
}

bool paper_graph_init(paper_graph *graph, const dpa_study_settings *settings, bool needs_two_way)
{
    const size_t nodes = settings->nodes;
    const bool drawn = !settings->links, two_way = needs_two_way || settings->two_way;
    const size_t pairs = drawn ? (size_t)paper_pair_count(settings) : 0;
    const size_t links = drawn ? pairs * (two_way ? 2 : 1) : settings->link_count;
    const size_t index = sizeof(uint32_t);
    *graph = (paper_graph){
        .nodes = nodes,
        .link_count = links,
        .drawn = drawn,
        .two_way = two_way,
        .links = calloc(links + 1, sizeof(dpa_study_link)),
        .senders = {calloc(nodes + 1, index), calloc(nodes + links, index)},
        .listeners = {calloc(nodes + 1, index), calloc(nodes + links, index)},
        .queue = calloc(nodes + 1, index),
        .marks = calloc(nodes, 1),
        .pair_taken = calloc((drawn ? all_pairs(nodes) / 8 : 0) + 1, 1),
        .pairs = calloc(pairs + 1, index),
    };
    if (!graph->links || !graph->senders.start || !graph->senders.peers ||
        !graph->listeners.start || !graph->listeners.peers || !graph->queue || !graph->marks ||
        !graph->pair_taken || !graph->pairs)
        return false;
    if (!drawn) {
        memcpy(graph->links, settings->links, links * sizeof(dpa_study_link));
        index_links(graph);
    }
    return true;
}

void paper_graph_free(paper_graph *graph)
{
    free(graph->links);
    free(graph->senders.start);
    free(graph->senders.peers);
    free(graph->listeners.start);
    free(graph->listeners.peers);
    free(graph->queue);
    free(graph->marks);
    free(graph->pair_taken);
    free(graph->pairs);
}
