// SPDX-License-Identifier: GPL-3.0-or-later
// Weights on a graph, and the mixing of messages with them.
#ifndef DPASYNC_PAPER_NETWORK_H
#define DPASYNC_PAPER_NETWORK_H

#include "graph.h"
#include "method.h"

/**
 * One node's sum is a chain of additions, of a length that the CPU cannot guess. So listeners of
 * like degree are teamed up and summed side by side. Node number `graph.nodes` fills the gaps: it
 * sends zeros, and nobody reads what it hears.
 */
typedef struct {
    uint32_t *listeners; /**< By falling degree. */
    uint32_t *senders;   /**< Outbox offsets: a team's first senders, then its second, … */
    double *weights;     /**< Beside `senders`. */
} paper_schedule;

typedef struct {
    paper_graph graph;
    const paper_method *method;
    paper_schedule schedule;
    double *own_weights; /**< The diagonal of W. */
    double *outbox, *inbox;
} paper_network;

/** False if memory ran out. Free it either way. */
PAPER_INTERNAL bool paper_network_init(paper_network *network, const dpa_study_settings *settings);
PAPER_INTERNAL void paper_network_free(paper_network *network);
/** Sets the graph and the weights to those of one trial. */
PAPER_INTERNAL void paper_network_draw(paper_network *network, dpa_random *random);
/** The entry of W for a sender that the listener hears. */
PAPER_INTERNAL double paper_network_weight(const paper_network *network, size_t listener,
                                           size_t sender);
/** Replaces each node's measurement with the plain mean of its own and those that it hears. */
PAPER_INTERNAL void paper_network_pool(paper_network *network, paper_columns columns);
/** Replaces each node's message and weight with the mix of those that it hears. */
PAPER_INTERNAL void paper_network_mix(paper_network *network, paper_columns columns);

#endif
