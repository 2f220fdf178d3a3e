// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/referee.h>

#include "baseline.h"
#include "tally.h"

#include <stdlib.h>

#define STEP_S 1e-3
#define TREND_STEPS 8.0

typedef struct {
    uint32_t restarts;
    bool is_locked;
} judged_node;

typedef struct {
    double from_s, to_s;
    size_t count, *members;
    tally *sums;
    double *phase_rad, *last_rad, *shift_rad, shift_instants;
    double instants, unlocked_instants;
    // The group's mean phase, summed from its sending members' moves.
    double step_start_s, moved_rad, trend_rad_per_s, common_step_rad;
} watch;

struct dpa_referee {
    dpa_simulation *simulation;
    const dpa_array *array;
    const dpa_world *world;
    reach *graph;
    baseline *baselines; // unlike the probe's, these outlast a phase break
    size_t watch_count;
    watch watches[DPA_MAX_WATCHES];
    judged_node nodes[];
};

static void follow_common_phase(watch *group, double time_s)
{
    double moved_rad = 0.0, movers = 0.0;
    for (size_t i = 0; i < group->count; i++) {
        const double move_rad = group->phase_rad[i] - group->last_rad[i];
        moved_rad += isnan(move_rad) ? 0.0 : move_rad;
        movers += !isnan(move_rad);
        group->last_rad[i] = group->phase_rad[i];
    }
    group->moved_rad += moved_rad / movers;
    const double span_s = time_s - group->step_start_s;
    if (span_s < STEP_S && movers > 0.0)
        return;
    const double rate = group->moved_rad / span_s, surprise = rate - group->trend_rad_per_s;
    if (time_s >= group->from_s)
        group->common_step_rad = fmax(group->common_step_rad, fabs(surprise) * STEP_S);
    group->trend_rad_per_s =
        isnan(surprise) ? rate : group->trend_rad_per_s + surprise / TREND_STEPS;
    group->step_start_s = time_s;
    group->moved_rad = 0.0;
}

static void follow_calibration(const dpa_referee *referee, watch *group, const double *phase_rad)
{
    for (size_t i = 0; i < group->count; i++)
        if (isnan(group->phase_rad[i]))
            return;
    group->shift_instants++;
    for (size_t i = 0; i < group->count; i++)
        group->shift_rad[i] +=
            baseline_moved_rad(referee->baselines, phase_rad, group->members[i], group->members[0]);
}

static void follow_lock(const dpa_referee *referee, watch *group)
{
    bool are_locked = true;
    for (size_t i = 0; i < group->count; i++)
        are_locked &= referee->nodes[group->members[i]].is_locked;
    group->instants++;
    group->unlocked_instants += !are_locked;
}

static void observe(void *context, double time_s, const double *phase_rad)
{
    dpa_referee *referee = context;
    const size_t count = referee->array->node_count;
    for (size_t node = 0; node < count; node++) {
        judged_node *own = &referee->nodes[node];
        const dpa_status status = dpa_node_status(dpa_simulation_node(referee->simulation, node));
        own->is_locked = status.state == DPA_LOCKED && !isnan(phase_rad[node]);
        const uint32_t restarts = dpa_world_restarts(referee->world, node, time_s);
        if (restarts != own->restarts)
            referee->baselines[node] = (baseline){0};
        own->restarts = restarts;
    }
    dpa_reach_update(referee->graph, time_s);
    dpa_baselines_step(referee->baselines, count, referee->graph, phase_rad);
    for (watch *group = referee->watches; group < referee->watches + referee->watch_count;
         group++) {
        if (time_s > group->to_s)
            continue;
        for (size_t i = 0; i < group->count; i++)
            group->phase_rad[i] = phase_rad[group->members[i]];
        follow_common_phase(group, time_s);
        if (time_s < group->from_s)
            continue;
        dpa_tally_add(group->sums, time_s, group->phase_rad, 0.0);
        follow_calibration(referee, group, phase_rad);
        follow_lock(referee, group);
    }
}

dpa_referee *dpa_referee_create(dpa_simulation *simulation, dpa_error *error)
{
    const dpa_array *array = dpa_simulation_array(simulation);
    dpa_referee *referee =
        dpa_allocate(1, sizeof *referee + array->node_count * sizeof(judged_node), error);
    if (!referee)
        return NULL;
    referee->simulation = simulation;
    referee->array = array;
    referee->world = dpa_simulation_world(simulation);
    referee->graph = dpa_reach_create(array, referee->world, error);
    referee->baselines = dpa_allocate(array->node_count, sizeof *referee->baselines, error);
    if (!referee->graph || !referee->baselines) {
        dpa_referee_destroy(referee);
        return NULL;
    }
    dpa_probe_observe(dpa_simulation_probe(simulation), observe, referee);
    return referee;
}

static void free_watch(watch *group)
{
    dpa_tally_destroy(group->sums);
    free(group->members);
    free(group->phase_rad);
}

void dpa_referee_destroy(dpa_referee *referee)
{
    if (!referee)
        return;
    dpa_probe_observe(dpa_simulation_probe(referee->simulation), NULL, NULL);
    for (size_t i = 0; i < referee->watch_count; i++)
        free_watch(&referee->watches[i]);
    free(referee->graph);
    free(referee->baselines);
    free(referee);
}

bool dpa_referee_watch(dpa_referee *referee, const dpa_node_set *nodes, double from_s, double to_s,
                       dpa_error *error)
{
    const size_t most = referee->array->node_count;
    if (referee->watch_count == DPA_MAX_WATCHES)
        return dpa_fail(error, "at most %d groups can be watched", DPA_MAX_WATCHES);
    watch group = {.from_s = from_s, .to_s = to_s, .trend_rad_per_s = NAN, .common_step_rad = NAN};
    group.members = dpa_allocate(most, sizeof *group.members, error);
    for (size_t node = 0; group.members && node < most; node++)
        if (dpa_node_set_has(nodes, node))
            group.members[group.count++] = node;
    group.sums = dpa_tally_create(group.count, false, error);
    group.phase_rad = dpa_allocate(3 * most, sizeof *group.phase_rad, error);
    if (!group.members || !group.sums || !group.phase_rad ||
        !dpa_check_range(error, "nodes in a watched group", (double)group.count, 1.0, INFINITY)) {
        free_watch(&group);
        return false;
    }
    group.last_rad = group.phase_rad + most;
    group.shift_rad = group.last_rad + most;
    for (size_t i = 0; i < group.count; i++)
        group.last_rad[i] = NAN;
    referee->watches[referee->watch_count++] = group;
    return true;
}

dpa_group_score dpa_referee_verdict(const dpa_referee *referee, size_t index)
{
    if (index >= referee->watch_count)
        return (dpa_group_score){NAN, NAN, NAN, NAN, NAN};
    const watch *group = &referee->watches[index];
    double mean_rad = 0.0, furthest_rad = 0.0;
    for (size_t i = 0; i < group->count; i++)
        mean_rad += group->shift_rad[i] / (double)group->count;
    for (size_t i = 0; i < group->count; i++)
        furthest_rad = fmax(furthest_rad, fabs(group->shift_rad[i] - mean_rad));
    const dpa_score score = dpa_tally_score(group->sums);
    return (dpa_group_score){
        .phase_error_deg = score.phase_error_deg,
        .muted_fraction = score.muted_fraction,
        .unlocked_fraction = group->unlocked_instants / group->instants,
        .calibration_shift_deg = furthest_rad / group->shift_instants / DPA_RAD_PER_DEG,
        .common_step_deg = group->common_step_rad / DPA_RAD_PER_DEG,
    };
}

dpa_false_lock dpa_referee_false_lock(const dpa_referee *referee)
{
    return dpa_probe_score(dpa_simulation_probe(referee->simulation)).false_lock;
}
