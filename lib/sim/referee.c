// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/referee.h>

#include "streams.h"
#include "tally.h"

#include <stdlib.h>

#define CALIBRATION_INSTANTS 500.0
#define COHERENT_RAD (18.0 * DPA_RAD_PER_DEG)
#define STEP_S 1e-3
#define TREND_STEPS 8.0

typedef struct {
    uint32_t restarts;
    double constant_rad, instants; // calibrated once `instants` is above zero
    size_t reference;
    bool is_locked;
    double off_since_s; // NaN while the node is in step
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
    bool has_reference;
    dpa_false_lock longest;
    size_t watch_count;
    watch watches[DPA_MAX_WATCHES];
    judged_node nodes[];
};

// Whether the listener gets both the sender's pilot and its messages.
static bool is_connected(const dpa_referee *referee, size_t sender, size_t listener, double time_s)
{
    if (!dpa_array_hears(referee->array, listener, sender) ||
        dpa_world_is_cut(referee->world, sender, listener, time_s))
        return false;
    FOR_FAULTS (fault, referee->world)
        if ((fault->kind == DPA_FAULT_BAD_STATE || fault->kind == DPA_FAULT_JAMMER ||
             (fault->kind == DPA_FAULT_MESSAGE_LOSS && fault->value == 1.0)) &&
            dpa_fault_is_on(fault, time_s) && dpa_fault_touches(fault, sender, listener))
            return false;
    return true;
}

static bool is_comparable(const dpa_referee *referee, size_t sender, size_t listener, double time_s)
{
    const judged_node *other = &referee->nodes[sender];
    return other->is_locked && other->instants > 0.0 &&
           is_connected(referee, sender, listener, time_s);
}

static double off_rad(const dpa_referee *referee, const double *phase_rad, size_t a, size_t b)
{
    return dpa_wrap((phase_rad[a] - referee->nodes[a].constant_rad) -
                    (phase_rad[b] - referee->nodes[b].constant_rad));
}

static void calibrate(dpa_referee *referee, size_t node, double time_s, const double *phase_rad)
{
    judged_node *own = &referee->nodes[node];
    if (!referee->has_reference) {
        referee->has_reference = true;
        own->instants = CALIBRATION_INSTANTS;
    }
    for (size_t other = 0; own->instants == 0.0 && other < referee->array->node_count; other++)
        if (is_comparable(referee, other, node, time_s))
            own->reference = other;
    if (own->instants >= CALIBRATION_INSTANTS)
        return;
    if (is_comparable(referee, own->reference, node, time_s))
        own->constant_rad += off_rad(referee, phase_rad, node, own->reference) / ++own->instants;
    else if (own->instants > 0.0) // they will be out of step when they meet again
        own->instants = CALIBRATION_INSTANTS;
}

static void judge_lock(dpa_referee *referee, size_t node, double time_s, const double *phase_rad)
{
    judged_node *own = &referee->nodes[node];
    bool is_off = false;
    for (size_t other = 0; own->is_locked && other < referee->array->node_count; other++)
        is_off |= own->instants > 0.0 && dpa_array_hears(referee->array, node, other) &&
                  fabs(off_rad(referee, phase_rad, node, other)) > COHERENT_RAD &&
                  is_comparable(referee, other, node, time_s);
    own->off_since_s = is_off ? fmin(own->off_since_s, time_s) : NAN;
    if (time_s - own->off_since_s > referee->longest.duration_s)
        referee->longest = (dpa_false_lock){time_s - own->off_since_s, time_s, node};
}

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
        group->shift_rad[i] += off_rad(referee, phase_rad, group->members[i], group->members[0]);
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
        own->instants = restarts == own->restarts ? own->instants : 0.0;
        own->restarts = restarts;
    }
    for (size_t node = 0; node < count; node++)
        if (referee->nodes[node].is_locked)
            calibrate(referee, node, time_s, phase_rad);
    for (size_t node = 0; node < count; node++)
        judge_lock(referee, node, time_s, phase_rad);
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
    for (size_t node = 0; node < array->node_count; node++)
        referee->nodes[node] = (judged_node){.reference = node, .off_since_s = NAN};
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
    return referee->longest;
}
