// SPDX-License-Identifier: GPL-3.0-or-later
// Arrays for the tests to simulate, and the standard way to score one.
#ifndef DPASYNC_TESTS_ARRAYS_H
#define DPASYNC_TESTS_ARRAYS_H

#include <dpasync/sim/random.h>
#include <dpasync/sim/simulation.h>

#include <stdlib.h>
#include <string.h>

#define MOST_TEST_NODES 100
#define SEEDS 5

typedef struct {
    dpa_array array;
    dpa_world world;
    dpa_simulation_config config;
    double pilot_hz[MOST_TEST_NODES];
    uint8_t hears[MOST_TEST_NODES * MOST_TEST_NODES];
} test_array;

// A one-way ring, so that it is connected, and random links until each node has `in_links`.
static inline void draw_links(test_array *test, size_t in_links, uint64_t seed)
{
    const size_t count = test->array.node_count;
    dpa_random random = dpa_random_seeded(seed, 0);
    memset(test->hears, 0, sizeof test->hears);
    for (size_t node = 0; node < count; node++) {
        test->hears[node * count + (node + count - 1) % count] = 1;
        while (dpa_array_neighbour_count(&test->array, node) < in_links) {
            const size_t other = dpa_random_bits(&random) % count;
            test->hears[node * count + other] = other != node;
        }
    }
}

typedef enum {
    LINE,
    RING,
    ONE_WAY_RING,
    STAR,
    TREE,
    RANDOM_LINKS,
    EVERYONE,
    GRAPH_KINDS
} graph_kind;

static inline void lay_graph(test_array *test, graph_kind kind, uint64_t seed)
{
    const size_t count = test->array.node_count;
    dpa_random random = dpa_random_seeded(seed, 5);
    const size_t most_links = count > 4 ? 4 : count - 1;
    if (kind == ONE_WAY_RING || kind == RANDOM_LINKS || kind == EVERYONE) {
        const size_t drawn = 1 + dpa_random_bits(&random) % most_links;
        draw_links(test, kind == ONE_WAY_RING ? 1 : kind == EVERYONE ? count - 1 : drawn, seed);
        return;
    }
    memset(test->hears, 0, sizeof test->hears);
    for (size_t node = kind == RING ? 0 : 1; node < count; node++) {
        const size_t other = kind == STAR   ? 0
                             : kind == TREE ? dpa_random_bits(&random) % node
                                            : (node + count - 1) % count;
        test->hears[node * count + other] = test->hears[other * count + node] = 1;
    }
}

// The defaults for real radios.
static inline void use_usb_timing(test_array *test)
{
    test->array.lead_s = 10e-3;
    test->array.message_interval_s = 5e-3;
}

// Pilots on alternate sides, so that each image falls between two of them.
static inline void spread_pilots(test_array *test, double sample_rate_hz)
{
    const size_t count = test->array.node_count;
    test->array.sample_rate_hz = sample_rate_hz;
    for (size_t node = 0; node < count; node++)
        test->pilot_hz[node] = (node % 2 ? -0.45 : 0.45) * sample_rate_hz * ((double)node + 1.03) /
                               ((double)count + 0.5);
}

static inline void default_array(test_array *test, size_t count, size_t in_links, uint64_t seed)
{
    test->array = dpa_array_defaults();
    test->array.carrier_hz = 1e9;
    test->array.node_count = count;
    test->array.pilot_hz = test->pilot_hz;
    test->array.hears = test->hears;
    test->world = dpa_world_defaults();
    test->world.seed = seed;
    test->config = dpa_simulation_defaults();
    spread_pilots(test, count > 8 ? 10e6 : 2e6);
    draw_links(test, in_links, seed);
}

static inline void add_fault(test_array *test, dpa_fault fault)
{
    test->world.faults[test->world.fault_count++] = fault;
}

static inline dpa_simulation *start_array(const test_array *test)
{
    dpa_simulation *simulation =
        dpa_simulation_create(&test->array, &test->world, &test->config, NULL);
    if (!simulation)
        abort();
    return simulation;
}

static inline void run_for(dpa_simulation *simulation, const test_array *test, double seconds)
{
    dpa_simulation_run(simulation, (size_t)rint(seconds / test->array.interval_s), NULL, NULL);
}

static inline double floor_deg(const test_array *test)
{
    return dpa_array_floor_deg(&test->array, test->world.q1_s, test->world.q2_per_s,
                               test->array.lead_s);
}

// Runs until every node is on air, for at most `patience_s`, and then for `seconds` more.
static inline dpa_score score_from_lock(const test_array *test, double patience_s, double seconds)
{
    dpa_simulation *simulation = start_array(test);
    const dpa_probe *probe = dpa_simulation_probe(simulation);
    for (int ms = 0; ms < 1e3 * patience_s && isnan(dpa_probe_score(probe).start_s); ms++)
        run_for(simulation, test, 1e-3);
    run_for(simulation, test, seconds);
    const dpa_score score = dpa_probe_score(probe);
    dpa_simulation_destroy(simulation);
    return score;
}

static inline int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static inline double median(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_doubles);
    return values[count / 2];
}

#endif
