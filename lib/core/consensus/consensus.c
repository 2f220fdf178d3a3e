// SPDX-License-Identifier: GPL-3.0-or-later
// The consensus stage's life, its round, and what it gives out.
#include "state.h"

#include <dpasync/mixing.h>

#include <stdlib.h>

#define LARGEST_ANCHOR_GAIN 5e-4
// The anchor must be this much slower than mixing, or it rings.
#define ANCHOR_SLOWNESS 100.0

// Walks upstream from the node, for the hops from the farthest node and the way to node 0.
static void trace_routes(dpa_consensus *consensus, const dpa_array *array)
{
    const size_t node = consensus->index;
    uint16_t queue[DPA_MAX_NODES] = {consensus->index}, first_hop[DPA_MAX_NODES] = {0};
    uint16_t hops[DPA_MAX_NODES] = {0};
    size_t count = 1;
    for (size_t next = 0; next < count; next++)
        for (size_t other = 0; other < array->node_count; other++)
            if (other != node && hops[other] == 0 && dpa_array_hears(array, queue[next], other)) {
                hops[other] = hops[queue[next]] + 1;
                first_hop[other] = next == 0 ? (uint16_t)other : first_hop[queue[next]];
                queue[count++] = (uint16_t)other;
            }
    consensus->hops = hops[queue[count - 1]];
    consensus->towards_leader = first_hop[0];
}

dpa_consensus *dpa_consensus_create(const dpa_array *array, size_t node, uint64_t boot,
                                    dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    const size_t count = dpa_array_neighbour_count(array, node);
    dpa_consensus *consensus =
        dpa_allocate(1, sizeof *consensus + count * sizeof(neighbour), error);
    if (!consensus)
        return NULL;
    consensus->index = (uint16_t)node;
    consensus->boot = boot;
    consensus->node_count = array->node_count;
    consensus->listener_count = dpa_array_listener_count(array, node);
    trace_routes(consensus, array);
    consensus->window = (int64_t)dpa_array_window(array);
    consensus->lead_samples = dpa_array_lead_samples(array);
    consensus->carrier_hz = array->carrier_hz;
    consensus->sample_s = 1.0 / array->sample_rate_hz;
    consensus->round_s = dpa_array_round_s(array);
    consensus->message_interval_s = array->message_interval_s;
    consensus->tolerance = array->tolerance;
    consensus->rate_limit = 4.0 * array->tolerance + 1e-6;
    consensus->max_error_deg = array->max_error_deg;
    consensus->cancels_paths = array->cancel_paths;
    consensus->slots = dpa_slots_of(array);
    // With time transfer, the array takes the time of the node with the highest first epoch.
    consensus->epoch.node = array->time_transfer ? consensus->index : 0;
    consensus->anchor_gain =
        fmax(fmin((1.0 - dpa_array_lambda2(array)) / ANCHOR_SLOWNESS, LARGEST_ANCHOR_GAIN), 1e-7);

    consensus->weight = 1.0;
    consensus->clock.share = dpa_mix_share(1.0, consensus->listener_count);
    consensus->exchange_rounds = 1.0;
    consensus->since_jump_rounds = INFINITY;
    consensus->is_confirmed = true;
    consensus->error_deg = INFINITY;
    consensus->lock_time_s = consensus->message_slot = NAN;
    consensus->neighbour_count = count;
    for (size_t i = 0; i < count; i++) {
        const size_t sender = dpa_array_neighbour(array, node, i);
        consensus->neighbours[i] = (neighbour){
            .status = {.node = sender,
                       .estimate.silent_s = INFINITY,
                       .path_deg = NAN,
                       .delay_s = NAN},
            .timing.stage = array->time_transfer ? UNTIMED : TIMED,
            .flight_s = dpa_array_flight_s(array, node, sender),
            .pilot_cycle_s = 1.0 / (array->carrier_hz + array->pilot_hz[sender]),
            .mean_spacing_s = fmax(array->message_interval_s, consensus->round_s),
        };
        if (!dpa_array_is_two_way(array, node, sender))
            continue;
        consensus->neighbours[i].path = dpa_path_create(array, node, sender, error);
        if (!consensus->neighbours[i].path) {
            dpa_consensus_destroy(consensus);
            return NULL;
        }
    }
    return consensus;
}

void dpa_consensus_destroy(dpa_consensus *consensus)
{
    if (!consensus)
        return;
    FOR_NEIGHBOURS (link, consensus)
        dpa_path_destroy(link->path);
    free(consensus);
}

void dpa_consensus_set_method(dpa_consensus *consensus, dpa_method method)
{
    consensus->method = method;
}

// Runs the virtual clock on to `sample`, and returns how long that was.
static double advance(dpa_consensus *consensus, int64_t sample)
{
    virtual_clock *clock = &consensus->clock;
    if (!consensus->has_started) {
        consensus->has_started = true;
        consensus->first_sample = clock->sample = sample - consensus->window;
        FOR_NEIGHBOURS (link, consensus)
            link->arrival_sample = clock->sample;
    }
    const double elapsed_s = (double)(sample - clock->sample) * consensus->sample_s;
    clock->offset_s += clock->rate * elapsed_s;
    clock->sample = sample;
    return elapsed_s;
}

static void write_correction(dpa_consensus *consensus, double slip_rad)
{
    const virtual_clock *clock = &consensus->clock;
    const double on_air_s =
        clock->offset_s + clock->rate * (double)consensus->lead_samples * consensus->sample_s;
    consensus->correction = (dpa_correction){
        .sample = clock->sample + consensus->lead_samples,
        .phase_rad = DPA_TWO_PI * consensus->carrier_hz * on_air_s - slip_rad,
        .freq_hz = consensus->carrier_hz * clock->rate,
        .array_offset_s = on_air_s + consensus->time_shift_s,
        .rate = clock->rate,
        .error_deg = consensus->error_deg,
        .state = consensus->state,
        .has_burst = consensus->correction.has_burst,
        .burst_sample = consensus->correction.burst_sample,
    };
    dpa_slots_schedule_burst(&consensus->slots, consensus->index, &consensus->correction);
    if (consensus->method == DPA_METHOD_SYNC_OFF)
        consensus->correction.phase_rad = consensus->correction.freq_hz = 0.0;
}

// Messages go out on a grid of array time, so that all those in use anywhere are equally old.
static bool is_message_due(dpa_consensus *consensus)
{
    if (consensus->message_interval_s <= consensus->round_s)
        return true;
    const double array_time_s = ((double)consensus->clock.sample + 0.5) * consensus->sample_s +
                                consensus->clock.offset_s + consensus->time_shift_s;
    const double slot = floor(array_time_s / consensus->message_interval_s);
    const bool is_due = slot != consensus->message_slot;
    consensus->message_slot = slot;
    return is_due;
}

static double one_way_s(const dpa_consensus *consensus, const neighbour *link, double offset_s)
{
    if (!transfers_time(consensus))
        return dpa_dating_one_way_s(link, offset_s);
    return link->timing.stage == UNTIMED ? NAN : offset_s + link->timing.one_way_constant_s;
}

static void write_message(dpa_consensus *consensus, double slip_rad)
{
    const virtual_clock *clock = &consensus->clock;
    dpa_message *message = &consensus->message;
    message->sender = consensus->index;
    message->state = consensus->state;
    message->boot = consensus->boot;
    message->sample = clock->sample;
    message->epoch = consensus->epoch.count;
    message->epoch_node = consensus->epoch.node;
    message->offset_s = clock->offset_s;
    message->rate = clock->rate;
    message->time_shift_s = consensus->time_shift_s;
    message->share = clock->share;
    message->mean_rate = clock->mean_rate;
    message->smooth_mean_rate = clock->smooth_mean_rate;
    message->mean_step_s = clock->mean_step_s;
    message->slip_rad = slip_rad;
    message->uptime_s = dpa_uptime_s(consensus);
    message->usual_age_s = consensus->usual_age_s;
    message->burst_sample =
        consensus->correction.has_burst ? consensus->correction.burst_sample : DPA_NO_BURST;
    message->link_count = 0;
    FOR_NEIGHBOURS (link, consensus) {
        dpa_message_link *report = &message->links[message->link_count];
        if (!link->path || !dpa_path_report(link->path, clock->sample, report))
            continue;
        report->node = (uint16_t)link->status.node;
        report->one_way_s = one_way_s(consensus, link, report->offset_s);
        message->link_count++;
    }
}

const dpa_correction *dpa_consensus_step(dpa_consensus *consensus, const dpa_link *links)
{
    const double elapsed_s = advance(consensus, links->sample);
    dpa_neighbours_observe(consensus, links + 1);
    dpa_admission_step(consensus);
    dpa_push_sum_step(consensus);
    dpa_lock_step(consensus, elapsed_s);
    consensus->history[consensus->round++ % HISTORY_ROUNDS] = consensus->clock;
    write_correction(consensus, links->slip_rad);
    consensus->has_message = is_message_due(consensus);
    if (consensus->has_message)
        write_message(consensus, links->slip_rad);
    return &consensus->correction;
}

const dpa_message *dpa_consensus_message(const dpa_consensus *consensus)
{
    return consensus->has_message ? &consensus->message : NULL;
}

dpa_status dpa_consensus_status(const dpa_consensus *consensus)
{
    return (dpa_status){
        .state = consensus->state,
        .error_deg = consensus->error_deg,
        .lock_time_s = consensus->lock_time_s,
        .freq_hz = consensus->correction.freq_hz,
        .weight = consensus->weight,
        .epoch = consensus->epoch.count,
        .phase_breaks = consensus->phase_breaks,
        .link_count = consensus->neighbour_count,
    };
}

dpa_link_status dpa_consensus_link_status(const dpa_consensus *consensus, size_t link)
{
    if (link >= consensus->neighbour_count)
        return (dpa_link_status){.node = SIZE_MAX};
    const neighbour *other = &consensus->neighbours[link];
    dpa_link_status status = other->status;
    status.gap_deg = other->is_heard && other->is_zeroed
                         ? other->gap_s / seconds_of_degrees(consensus, 1.0)
                         : NAN;
    return status;
}

const char *dpa_link_use_name(dpa_link_use use)
{
    static const char *const names[] = {"no pilot", "no messages", "settling",
                                        "active",   "disputed",    "no bursts"};
    return (unsigned)use <= DPA_LINK_NO_BURSTS ? names[use] : "unknown";
}
