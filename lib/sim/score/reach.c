// SPDX-License-Identifier: GPL-3.0-or-later
// Two nodes are joined if either follows the other, over any number of links that carry both pilot
// and messages. A node that has no such link into it answers for its phase too, as long as pilots
// pass between it and the other, and the rest are of one mind.
#include "reach.h"

#include "sim/scene/streams.h"

typedef struct {
    dpa_node_set hears, follows;
    bool is_alone;
    size_t earshot; // the same for all whom pilots connect
} member;

struct reach {
    dpa_world world;
    size_t node_count;
    uint64_t faults_on;
    bool is_rest_whole;
    member members[];
};

reach *dpa_reach_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    reach *graph = dpa_allocate(1, sizeof *graph + array->node_count * sizeof(member), error);
    if (!graph)
        return NULL;
    graph->world = *world;
    graph->node_count = array->node_count;
    graph->faults_on = UINT64_MAX;
    for (size_t node = 0; node < array->node_count; node++)
        for (size_t other = 0; other < array->node_count; other++)
            if (dpa_array_hears(array, node, other))
                dpa_node_set_add(&graph->members[node].hears, other);
    return graph;
}

static void judge_link(reach *graph, size_t sender, size_t listener, double time_s)
{
    bool has_pilot = !dpa_world_is_cut(&graph->world, sender, listener, time_s);
    bool has_messages = true;
    FOR_FAULTS (fault, &graph->world) {
        if (!dpa_fault_is_on(fault, time_s) || !dpa_fault_touches(fault, sender, listener))
            continue;
        has_pilot &= fault->kind != DPA_FAULT_JAMMER;
        has_messages &= fault->kind != DPA_FAULT_BAD_STATE &&
                        !(fault->kind == DPA_FAULT_MESSAGE_LOSS && fault->value == 1.0);
    }
    const size_t theirs = graph->members[sender].earshot, ours = graph->members[listener].earshot;
    for (size_t node = 0; has_pilot && theirs != ours && node < graph->node_count; node++)
        if (graph->members[node].earshot == theirs)
            graph->members[node].earshot = ours;
    if (has_pilot && has_messages) {
        dpa_node_set_add(&graph->members[listener].follows, sender);
        graph->members[listener].is_alone = false;
    }
}

static bool is_linked(const reach *graph, size_t node, size_t other)
{
    return dpa_node_set_has(&graph->members[node].follows, other) ||
           dpa_node_set_has(&graph->members[other].follows, node);
}

static void find_followers(reach *graph, double time_s)
{
    member *const members = graph->members, *const end = members + graph->node_count;
    for (member *each = members; each < end; each++)
        *each =
            (member){.hears = each->hears, .is_alone = true, .earshot = (size_t)(each - members)};
    for (size_t listener = 0; listener < graph->node_count; listener++)
        for (size_t sender = 0; sender < graph->node_count; sender++)
            if (dpa_node_set_has(&members[listener].hears, sender))
                judge_link(graph, sender, listener, time_s);
    for (size_t via = 0; via < graph->node_count; via++)
        for (member *each = members; each < end; each++)
            if (dpa_node_set_has(&each->follows, via))
                for (size_t word = 0; word < DPA_MAX_NODES / 64; word++)
                    each->follows.bits[word] |= members[via].follows.bits[word];
}

void dpa_reach_update(reach *graph, double time_s)
{
    uint64_t faults_on = 0;
    FOR_FAULTS (fault, &graph->world)
        faults_on = 2 * faults_on + dpa_fault_is_on(fault, time_s);
    if (faults_on == graph->faults_on)
        return;
    graph->faults_on = faults_on;
    find_followers(graph, time_s);
    graph->is_rest_whole = true;
    for (size_t node = 0; node < graph->node_count; node++)
        for (size_t other = 0; other < node; other++)
            graph->is_rest_whole &= graph->members[node].is_alone ||
                                    graph->members[other].is_alone || is_linked(graph, node, other);
}

bool dpa_reach_joins(const reach *graph, size_t node, size_t other)
{
    const member *one = &graph->members[node], *two = &graph->members[other];
    return node != other && (is_linked(graph, node, other) ||
                             ((one->is_alone || two->is_alone) && one->earshot == two->earshot &&
                              graph->is_rest_whole));
}
