// SPDX-License-Identifier: GPL-3.0-or-later
#include "plugged.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

bool paper_plugged_check(const dpa_study_settings *settings, dpa_error *error)
{
    const paper_method *method = paper_find_method(settings->algorithm);
    const bool is_unfiltered = !method->told && method->cov == PAPER_COV_UNUSED;
    if (settings->plugins.clock_model.plugin && !(is_unfiltered && paper_sends_own_state(method)))
        return dpa_fail(error,
                        "a clock model takes the filter's place, so it goes with psfpc, dfpc or "
                        "plain-average, and not with %s",
                        method->name);
    if (settings->plugins.mixing.plugin && !paper_sends_own_state(method))
        return dpa_fail(error,
                        "a mixing rule averages estimates of each node's own state, "
                        "which %s does not send",
                        method->name);
    return dpa_plugins_check(&settings->plugins, error);
}

// Each node's memory is aligned as malloc's is.
static size_t stride_of(dpa_plugin_choice choice)
{
    const size_t unit = alignof(max_align_t);
    return choice.plugin ? (choice.plugin->memory_bytes + unit - 1) / unit * unit : 0;
}

static bool is_in_use(const paper_plugged *plugged)
{
    return plugged->plugins.clock_model.plugin || plugged->plugins.mixing.plugin;
}

bool paper_plugged_init(paper_plugged *plugged, const dpa_study_settings *settings)
{
    const size_t nodes = settings->nodes;
    *plugged = (paper_plugged){
        .plugins = {settings->plugins.clock_model, settings->plugins.mixing},
        .nodes = nodes,
        .gap_variance = 2.0 * paper_true_noise(settings).measurement.yy,
    };
    if (!is_in_use(plugged))
        return true;
    plugged->clock_memory = dpa_allocate(nodes * stride_of(settings->plugins.clock_model), 1, NULL);
    plugged->mixing_memory = dpa_allocate(nodes * stride_of(settings->plugins.mixing), 1, NULL);
    plugged->answers = calloc(nodes, sizeof *plugged->answers);
    plugged->members = calloc(nodes, sizeof *plugged->members);
    plugged->weights = calloc(nodes, sizeof *plugged->weights);
    plugged->sent = calloc(nodes, sizeof *plugged->sent);
    return plugged->clock_memory && plugged->mixing_memory && plugged->answers &&
           plugged->members && plugged->weights && plugged->sent;
}

void paper_plugged_free(paper_plugged *plugged)
{
    free(plugged->clock_memory);
    free(plugged->mixing_memory);
    free(plugged->answers);
    free(plugged->members);
    free(plugged->weights);
    free(plugged->sent);
}

void paper_plugged_start(paper_plugged *plugged)
{
    if (!is_in_use(plugged))
        return;
    memset(plugged->clock_memory, 0, plugged->nodes * stride_of(plugged->plugins.clock_model));
    memset(plugged->mixing_memory, 0, plugged->nodes * stride_of(plugged->plugins.mixing));
}

static dpa_plugin_round round_of(const paper_plugged *plugged, size_t iteration, size_t node)
{
    return (dpa_plugin_round){
        .number = iteration,
        .node = node,
        .node_count = plugged->nodes,
        .interval_s = PAPER_INTERVAL_S,
        .carrier_hz = PAPER_CARRIER_HZ,
        .is_continuous = iteration > 1,
    };
}

// The paper retunes each oscillator in every iteration, and its θ leaves out what the frequency has
// added. A clock model expects a clock that runs free. So it is shown its own last answer, run on
// for a round, plus how far the measurement lies from what the oscillator was set to.
void paper_plugged_send(paper_plugged *plugged, paper_columns columns, size_t iteration)
{
    const size_t stride = stride_of(plugged->plugins.clock_model);
    for (size_t n = 0; n < plugged->nodes; n++) {
        dpa_plugin_clock *clock = &plugged->answers[n];
        const double run_on_rad = paper_total_phase(clock->freq_hz, clock->phase_rad);
        const double shift_rad = iteration == 1 ? 0.0 : run_on_rad - columns.y[n];
        const double shift_hz = iteration == 1 ? 0.0 : clock->freq_hz - columns.x[n];
        *clock = (dpa_plugin_clock){columns.measured_rad[n] + shift_rad,
                                    columns.measured_hz[n] + shift_hz};
        dpa_plugins_forecast(&plugged->plugins, plugged->clock_memory + n * stride,
                             round_of(plugged, iteration, n), clock);
        columns.x[n] = clock->freq_hz - shift_hz;
        columns.y[n] = clock->phase_rad - shift_rad;
    }
}

// Returns the node's new push-sum weight, which goes on by the method's own rule.
static double list_members(paper_plugged *plugged, const paper_network *network, size_t node)
{
    const paper_graph *graph = &network->graph;
    const size_t count = paper_degree(graph->senders, node) + 1;
    const paper_node *sent = plugged->sent;
    double total = 0.0;
    for (size_t i = 0; i < count; i++) {
        const uint32_t other = graph->senders.peers[graph->senders.start[node] + i];
        plugged->members[i] = (dpa_plugin_member){
            .node = other,
            .hears = paper_degree(graph->senders, other),
            .listeners = paper_degree(graph->listeners, other),
            .weight = paper_network_weight(network, node, other) * sent[other].weight,
            .gap_rad = sent[other].message.y - sent[node].message.y,
            .gap_hz = sent[other].message.x - sent[node].message.x,
            .variance = i == 0 ? 0.0 : plugged->gap_variance,
        };
        total += plugged->members[i].weight;
    }
    for (size_t i = 0; i < count; i++)
        plugged->members[i].weight /= total;
    return total;
}

static dpa_gaussian weighted_mean(const paper_plugged *plugged, size_t count, paper_cov_rule rule)
{
    dpa_gaussian mean = {0};
    for (size_t i = 0; i < count; i++) {
        const dpa_gaussian part = plugged->sent[plugged->members[i].node].message;
        const double weight = plugged->weights[i];
        const double cov_weight = rule == PAPER_COV_OF_MEAN ? weight * weight : weight;
        mean.x += weight * part.x;
        mean.y += weight * part.y;
        mean.cov.xx += cov_weight * part.cov.xx;
        mean.cov.xy += cov_weight * part.cov.xy;
        mean.cov.yy += cov_weight * part.cov.yy;
    }
    if (rule == PAPER_COV_UNUSED)
        mean.cov = plugged->sent[plugged->members[0].node].message.cov;
    return mean;
}

void paper_plugged_mix(paper_plugged *plugged, const paper_network *network, paper_columns columns,
                       size_t iteration)
{
    const size_t stride = stride_of(plugged->plugins.mixing);
    for (size_t n = 0; n < plugged->nodes; n++)
        plugged->sent[n] = paper_load(&columns, n);
    for (size_t n = 0; n < plugged->nodes; n++) {
        const size_t count = paper_degree(network->graph.senders, n) + 1;
        columns.weight[n] = list_members(plugged, network, n);
        if (!dpa_plugins_weigh(&plugged->plugins, plugged->mixing_memory + n * stride,
                               round_of(plugged, iteration, n), plugged->members, count,
                               plugged->weights))
            return;
        paper_store_message(&columns, n, weighted_mean(plugged, count, network->method->cov));
    }
}
