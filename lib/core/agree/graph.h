// SPDX-License-Identifier: GPL-3.0-or-later
// What the graph alone says about mixing. Every node works out the same from the array file.
#ifndef DPASYNC_CORE_AGREE_GRAPH_H
#define DPASYNC_CORE_AGREE_GRAPH_H

#include "../peer/timebase.h"

// How long one node stays wrong about what the oscillators have just done. With m(n) the share of
// an oscillator's variance that is left in its error after n exchanges:
typedef struct {
    double unmixed;    // m(0), which is 1 − 1/N
    double moments[4]; // the sum over n from 1 of (m(n) − m(n + 1)) × (n − 1) to that power
    double noise_gain; // on the variance of a lasting error in every node's step
    size_t hops;       // from the centre
} lag_profile;

typedef struct {
    size_t centre; // the first keeper
    size_t depth;  // the most hops from one node to another
    size_t radius; // and from the centre
    // Averaging would be slow, so all weight goes to the neighbours that are nearer the keeper.
    bool is_thin;
    double lambda2;
} graph_shape;

typedef struct graph graph;

graph *dpa_graph_create(const dpa_array *array, dpa_error *error);
void dpa_graph_destroy(graph *links);
graph_shape dpa_graph_shape(const graph *links);
lag_profile dpa_graph_lag(graph *links, size_t node);
// The neighbour of `node` that is nearest to `source`.
size_t dpa_graph_towards(graph *links, size_t node, size_t source);

// The variance of a node's error on air. `noise` is one oscillator's, `age_s` the mean age of the
// messages in use, `spacing_s` the time between them, and `exchange_s` the time that news takes for
// each further hop.
double dpa_lag_variance(const lag_profile *lag, clock_noise noise, double lead_s, double age_s,
                        double spacing_s, double exchange_s);

// A message's news waits for the next one to be sent.
static inline double exchange_time_s(double delay_s, double spacing_s, double round_s)
{
    return fmax(delay_s + (spacing_s - round_s) / 2.0, spacing_s);
}

// For what is left of a difference in rate to fall by e. Delayed messages make it ring.
static inline double mixing_time_s(double lambda2, double delay_s, double exchange_s)
{
    return exchange_s * lambda2 / fmax(1.0 - lambda2, 1e-4) + 2.0 * delay_s;
}

#endif
