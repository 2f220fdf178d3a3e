// SPDX-License-Identifier: GPL-3.0-or-later
// λ2 of the push-sum matrix, by power iteration.
#include <dpasync/array.h>
#include <dpasync/mixing.h>

#include <stdlib.h>
#include <string.h>

typedef struct {
    uint16_t listener, sender;
    double share;
} edge;

static size_t list_edges(const dpa_array *array, edge *edges)
{
    size_t count = 0;
    for (size_t sender = 0; sender < array->node_count; sender++) {
        const double share = dpa_mix_share(1.0, dpa_array_listener_count(array, sender));
        for (size_t listener = 0; listener < array->node_count; listener++)
            if (listener == sender || dpa_array_hears(array, listener, sender))
                edges[count++] = (edge){(uint16_t)listener, (uint16_t)sender, share};
    }
    return count;
}

// Vectors that sum to zero stay so, and hold every eigenvector but the first.
static double centre_and_normalise(double *values, size_t count)
{
    double mean = 0.0, norm = 0.0;
    for (size_t i = 0; i < count; i++)
        mean += values[i] / (double)count;
    for (size_t i = 0; i < count; i++)
        norm += dpa_square(values[i] -= mean);
    norm = sqrt(norm);
    for (size_t i = 0; i < count && norm > 0.0; i++)
        values[i] /= norm;
    return norm;
}

static double mean_shrinkage(const edge *edges, size_t edge_count, double *values, size_t count)
{
    double *mixed = values + count;
    for (size_t i = 0; i < count; i++)
        values[i] = sin(1.0 + (double)(i * i));
    // λ2 may be complex, so one step's shrinkage oscillates: average the second half of many.
    const int half = (int)dpa_clamp(1e6 / (double)edge_count, 20.0, 2000.0);
    double log_shrinkage = 0.0;
    for (int step = 0; step < 2 * half; step++) {
        memset(mixed, 0, count * sizeof *mixed);
        for (size_t i = 0; i < edge_count; i++)
            mixed[edges[i].listener] += edges[i].share * values[edges[i].sender];
        const double shrinkage = centre_and_normalise(mixed, count);
        if (shrinkage < 1e-12)
            return 0.0;
        if (step >= half)
            log_shrinkage += log(shrinkage);
        memcpy(values, mixed, count * sizeof *values);
    }
    return fmin(exp(log_shrinkage / half), 1.0);
}

double dpa_array_lambda2(const dpa_array *array)
{
    const size_t count = array->node_count;
    edge *edges = malloc(count * count * sizeof *edges);
    double *values = malloc(2 * count * sizeof *values);
    const double lambda2 =
        edges && values ? mean_shrinkage(edges, list_edges(array, edges), values, count) : NAN;
    free(edges);
    free(values);
    return lambda2;
}
