// SPDX-License-Identifier: GPL-3.0-or-later
// Who hears whom: the user's graph, or a random one for each trial.
#ifndef DPASYNC_PAPER_GRAPH_H
#define DPASYNC_PAPER_GRAPH_H

#include "model.h"

#include <dpasync/sim/random.h>

/** Node n's list is `peers[start[n]]` up to `peers[start[n + 1]]`, and begins with n itself. */
typedef struct {
    uint32_t *start, *peers;
} paper_lists;

typedef struct {
    size_t nodes, link_count;
    bool drawn, two_way;
    dpa_study_link *links;
    paper_lists senders, listeners;
    uint32_t *queue;
    uint8_t *marks;
    uint8_t *pair_taken; /**< A bit for each pair, all clear between draws. */
    uint32_t *pairs;
} paper_graph;

/** The number of others on a node's list. */
static inline size_t paper_degree(paper_lists lists, size_t node)
{
    return lists.start[node + 1] - lists.start[node] - 1;
}

/** The pairs that a random graph links. Ties go to the even count, as in NumPy. */
static inline double paper_pair_count(const dpa_study_settings *settings)
{
    const double nodes = (double)settings->nodes;
    return rint(settings->connectivity * nodes * (nodes - 1.0) / 2.0);
}

/** False if memory ran out. Free it either way. */
PAPER_INTERNAL bool paper_graph_init(paper_graph *graph, const dpa_study_settings *settings,
                                     bool needs_two_way);
PAPER_INTERNAL void paper_graph_free(paper_graph *graph);
/** Refuses a user's graph that will not do, and random ones that are almost never connected. */
PAPER_INTERNAL bool paper_graph_check(paper_graph *graph, dpa_error *error);
/** Draws until the graph is strongly connected. A user's graph stays. */
PAPER_INTERNAL void paper_graph_draw(paper_graph *graph, dpa_random *random);

#endif
