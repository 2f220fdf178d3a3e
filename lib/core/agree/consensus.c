// SPDX-License-Identifier: GPL-3.0-or-later
// The consensus stage: runs the peers and the parts of this folder through one round.
#include "../commons.h"
#include "stage.h"

#include <stdlib.h>

// What the anchor's slew may leave between the keeper and the farthest node.
#define SLEW_DEG 0.1

static bool study_graph(dpa_consensus *node, const dpa_array *array, dpa_error *error)
{
    graph *links = array->commons ? array->commons->links : dpa_graph_create(array, error);
    if (!links)
        return false;
    node->shape = dpa_graph_shape(links);
    node->towards_leader = dpa_graph_towards(links, node->index, 0);
    node->keeper = dpa_keeper_start(node->index, node->shape.centre);
    node->mix = dpa_push_sum_start(array, node->index, node->shape.lambda2);
    node->doubt = (doubt){
        .lag = dpa_graph_lag(links, node->index),
        .node_count = array->node_count,
        .limit_variance = variance_of_degrees(&node->time, array->max_error_deg),
        .lead_s = (double)node->lead_samples * node->time.sample_s + node->time.round_s / 2.0,
    };
    if (!array->commons)
        dpa_graph_destroy(links);
    return true;
}

static bool create_parts(dpa_consensus *node, const dpa_array *array, dpa_error *error)
{
    const size_t count = dpa_array_neighbour_count(array, node->index);
    node->model =
        array->learning == DPA_LEARN_MULTI_LAG ? &dpa_learning_model : &dpa_straight_model;
    node->model_state = node->model->create(
        node->time.round_s, (double)node->lead_samples * node->time.sample_s, error);
    node->peers = dpa_allocate(count, sizeof *node->peers, error);
    node->parts = dpa_allocate(count, sizeof *node->parts, error);
    node->offers = dpa_allocate(count, sizeof *node->offers, error);
    node->plugged = array->plugins ? dpa_plugged_create(array, node->index, error) : NULL;
    if (!node->model_state || !node->peers || !node->parts || !node->offers ||
        (array->plugins && !node->plugged))
        return false;
    for (size_t sender = 0; sender < array->node_count; sender++)
        if (dpa_array_hears(array, node->index, sender) &&
            !dpa_peer_init(&node->peers[node->count++], array, node->index, sender, error))
            return false;
    return dpa_framing_init(&node->framing, array, node->index, node->boot, error) &&
           study_graph(node, array, error);
}

dpa_consensus *dpa_consensus_create(const dpa_array *array, size_t node, uint64_t boot,
                                    dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    dpa_consensus *consensus = dpa_allocate(1, sizeof *consensus, error);
    if (!consensus)
        return NULL;
    consensus->index = (uint16_t)node;
    consensus->boot = boot;
    consensus->time = timebase_of(array);
    consensus->slots = dpa_slots_of(array);
    consensus->lead_samples = dpa_array_lead_samples(array);
    consensus->carrier_hz = array->carrier_hz;
    consensus->tolerance = array->tolerance;
    consensus->rate_limit = largest_rate(array);
    consensus->cancels_paths = array->cancel_paths;
    for (size_t other = 0; other < array->node_count; other++)
        consensus->has_mute_listener |=
            dpa_array_hears(array, other, node) && !dpa_array_is_two_way(array, node, other);
    consensus->reason = DPA_REASON_NO_PILOT;
    consensus->all.exchange_s = consensus->time.interval_s;
    consensus->since_jump_s = consensus->correction.error_deg = INFINITY;
    consensus->lock_time_s = consensus->message_slot = NAN;
    if (create_parts(consensus, array, error))
        return consensus;
    dpa_consensus_destroy(consensus);
    return NULL;
}

void dpa_consensus_destroy(dpa_consensus *consensus)
{
    if (!consensus)
        return;
    for (size_t i = 0; i < consensus->count; i++)
        dpa_peer_free(&consensus->peers[i]);
    if (consensus->model_state)
        consensus->model->destroy(consensus->model_state);
    dpa_framing_free(&consensus->framing);
    dpa_plugged_destroy(consensus->plugged);
    free(consensus->peers);
    free(consensus->parts);
    free(consensus->offers);
    free(consensus);
}

void dpa_consensus_set_method(dpa_consensus *consensus, dpa_method method)
{
    consensus->method = method;
}

bool dpa_consensus_receive(dpa_consensus *consensus, const dpa_message *message)
{
    FOR_PEERS (other, consensus)
        if (other->node == message->sender)
            return dpa_peer_receive(other, &consensus->time, message, consensus->own.now.sample,
                                    consensus->keeper.news.epoch.count);
    return false;
}

void dpa_consensus_hold_bursts(dpa_consensus *node, bool hold)
{
    node->holds_bursts = hold;
}

bool dpa_consensus_hears_senders(const dpa_consensus *node)
{
    bool hears = false;
    FOR_PEERS (other, node)
        hears |= other->state > PEER_UNHEARD && dpa_state_sends(other->box.newest.state);
    return hears;
}

// A two-way link stays untimed until the other end has reported what it made of our bursts.
bool dpa_consensus_owes_bursts(const dpa_consensus *node)
{
    bool owes = node->has_mute_listener;
    FOR_PEERS (other, node)
        owes |= other->state == PEER_UNTIMED ||
                (other->state > PEER_UNTIMED && other->box.newest.state == DPA_ACQUIRING);
    return owes;
}

bool dpa_consensus_wants_bursts(const dpa_consensus *consensus, size_t link)
{
    if (!consensus->time.transfers_time || link >= consensus->count)
        return false;
    const peer *other = &consensus->peers[link];
    return other->dates.stage == DATING_OPEN && other->state == PEER_UNTIMED;
}

void dpa_consensus_hear_burst(dpa_consensus *consensus, size_t link, int64_t sample,
                              double fraction)
{
    if (link >= consensus->count)
        return;
    const dpa_link *estimate = &consensus->peers[link].estimate;
    const double since_s = seconds_between(&consensus->time, estimate->sample, sample);
    dpa_bursts_add_arrival(&consensus->peers[link].dates.bursts, sample,
                           fraction * consensus->time.sample_s + estimate->offset_s +
                               estimate->rate * since_s);
}

// Runs the virtual clock on to `sample`, and returns how long that was.
static double advance(dpa_consensus *node, int64_t sample)
{
    own_moment *now = &node->own.now;
    if (node->rounds++ == 0) {
        node->first_sample = now->sample = sample - node->time.window;
        FOR_PEERS (other, node)
            other->box.arrival_sample = now->sample;
    }
    const double elapsed_s = seconds_between(&node->time, now->sample, sample);
    now->clock = line_after(now->clock, elapsed_s);
    now->sample = sample;
    node->since_jump_s += elapsed_s;
    return elapsed_s;
}

static census take_census(const dpa_consensus *node)
{
    census all = {.path_variance = INFINITY};
    double delays_s = 0.0, spacings_s = 0.0, heard = 0.0;
    FOR_PEERS (other, node) {
        all.audible += other->state != PEER_SILENT;
        all.compared += peer_is_compared(other);
        all.followed += other->state == PEER_FOLLOWED;
        all.held += other->state == PEER_HELD;
        all.has_support |= other->state == PEER_FOLLOWED && !peer_is_adrift(other);
        if (other->state == PEER_FOLLOWED)
            all.path_variance = at_most(other->reading.path_variance, all.path_variance);
        if (other->state < PEER_SETTLING)
            continue;
        all.is_first_version |= !other->box.newest.standing.is_present;
        all.timeout_s = at_least(dpa_inbox_timeout_s(&other->box, &node->time), all.timeout_s);
        delays_s += peer_delay_s(other, &node->time);
        spacings_s += other->box.spacing_s;
        heard++;
    }
    all.spacing_s = heard > 0.0 ? spacings_s / heard : node->time.interval_s;
    all.delay_s = heard > 0.0 ? delays_s / heard : node->time.round_s;
    all.exchange_s = exchange_time_s(all.delay_s, all.spacing_s, node->time.round_s);
    return all;
}

// The age of the messages on links in use, here or else at the neighbours.
static dating_hints hint_at_dates(dpa_consensus *node)
{
    double ours_s = 0.0, ours = 0.0, theirs_s = 0.0, theirs = 0.0, longest_s = uptime_s(node);
    FOR_PEERS (other, node) {
        ours_s += other->state == PEER_FOLLOWED ? other->dates.age_s : 0.0;
        ours += other->state == PEER_FOLLOWED;
        theirs_s += other->box.newest.usual_age_s;
        theirs += other->box.newest.usual_age_s > 0.0;
        longest_s = at_least(other->box.newest.uptime_s, longest_s);
    }
    if (ours > 0.0) // Zero is kept for an age that is not known.
        node->usual_age_s = dpa_clamp(ours_s / ours, node->time.sample_s, LONGEST_AGE_S);
    return (dating_hints){node->usual_age_s > 0.0 ? node->usual_age_s
                          : theirs > 0.0          ? theirs_s / theirs
                                                  : NAN,
                          2.0 * node->tolerance * longest_s};
}

static peer_context context_of(dpa_consensus *node, const census *all, double elapsed_s)
{
    const bool is_acquiring = node->state == DPA_ACQUIRING;
    const double mixing_s = is_acquiring && !node->has_joined && !is_thin(node, all)
                                ? mixing_time_s(node->shape.lambda2, all->delay_s, all->exchange_s)
                                : 0.0;
    return (peer_context){
        .time = &node->time,
        .own = &node->own,
        .elapsed_s = elapsed_s,
        .lead_rounds = node->lead_samples / node->time.window + 1,
        .cancels_paths = node->cancels_paths,
        .hints = hint_at_dates(node),
        .spread_variance = node->doubt.spread_variance,
        .largest_spread_variance = variance_of_degrees(&node->time, COHERENT_DEG / 2.0),
        .path_variance = all->path_variance,
        .lag_s = node->mix.is_closed ? 0.0 : (double)node->shape.depth * all->exchange_s,
        .agreement_s =
            at_least(AGREEMENT_MIXINGS * mixing_s, AGREEMENT_ROUNDS * node->time.round_s),
        .is_listening = node->rounds < LISTEN_ROUNDS,
        .is_acquiring = is_acquiring,
        .has_time = node->time.transfers_time && (!is_acquiring || node->has_joined),
        // Without messages, no other circle could be told to hold back.
        .may_hold = node->mix.is_closed && 2 * (all->followed + all->held) >= all->audible,
        .frame = node->framing.name,
    };
}

// A neighbour whose messages name no keeper is taken at its word.
static void collect_offers(dpa_consensus *node)
{
    for (size_t i = 0; i < node->count; i++) {
        const peer *other = &node->peers[i];
        const dpa_message *newest = &other->box.newest;
        const dpa_message_standing *standing = &newest->standing;
        keeper_offer *offer = &node->offers[i];
        offer->is_followed = other->state == PEER_FOLLOWED;
        offer->is_compared = peer_is_compared(other);
        offer->has_messages = other->has_messages;
        offer->is_of_a_part =
            other->has_messages && newest->state != DPA_ACQUIRING && !peer_is_adrift(other);
        offer->news =
            standing->is_present
                ? (keeper_news){{newest->epoch, newest->epoch_node},
                                standing->hops,
                                standing->beat_s,
                                standing->news_age_s,
                                standing->contested_s,
                                {standing->rival_epoch, standing->rival_node},
                                {standing->senior_epoch, standing->senior_node}}
                : (keeper_news){node->keeper.news.epoch, 0, uptime_s(node), 0.0, 0.0, {0}, {0}};
        const double age_s = at_least(other->age_s, node->time.round_s);
        offer->news.age_s += age_s;
        offer->news.contested_s = at_least(offer->news.contested_s - age_s, 0.0);
    }
}

static void settle_disputes(dpa_consensus *node, census *all, const peer_context *context)
{
    if (all->compared == all->followed)
        return;
    const dispute_context disputes = disputes_of(node, all);
    const ruling found = dpa_disputes_rule(node->peers, node->count, &disputes);
    if (found.kind == RULING_NONE)
        return;
    dpa_joining_obey(node, found, context);
    collect_offers(node);
    *all = take_census(node);
}

static void follow_keeper(dpa_consensus *node, const census *all, double elapsed_s)
{
    // Until rates agree no link can carry the beat, however long that takes.
    const bool is_mixing_rates =
        node->state == DPA_ACQUIRING && !is_thin(node, all) && all->followed == 0;
    const dispute_context disputes = disputes_of(node, all);
    const keeper_round round = {
        .has_rival = dpa_framing_is_outranked(node) ||
                     dpa_disputes_show_a_rival(node->peers, node->count, &disputes),
        .elapsed_s = elapsed_s,
        .is_listening = all->compared > 0 && !is_mixing_rates,
        .slack_s = all->timeout_s,
        .patience_s = all->timeout_s + crossing_s(node, all),
    };
    dpa_keeper_step(&node->keeper, node->offers, node->count, &round);
    node->has_joined |= is_thin(node, all) && node->keeper.news.hops == 0;
}

// Returns whether the node's own clock is left out of the mean.
static bool choose_roles(dpa_consensus *node, const census *all)
{
    const bool is_starting = node->state == DPA_ACQUIRING && !node->has_joined;
    const bool is_led = node->method == DPA_METHOD_LEADER && node->state != DPA_ACQUIRING;
    bool has_leader = is_led && node->index == 0, has_upstream = false;
    for (size_t i = 0; i < node->count; i++) {
        has_leader |=
            is_led && node->offers[i].is_followed && node->peers[i].node == node->towards_leader;
        has_upstream |= node->offers[i].is_upstream;
    }
    for (size_t i = 0; i < node->count; i++) {
        const peer *other = &node->peers[i];
        const keeper_offer *offer = &node->offers[i];
        // A peer that is adrift would pull the array its way, so it counts only if all of them are.
        bool is_mixed = other->state == PEER_HELD ||
                        (offer->is_followed && !(all->has_support && peer_is_adrift(other)));
        if (has_leader)
            is_mixed = offer->is_followed && other->node == node->towards_leader;
        else if (is_thin(node, all)) // Another epoch that stays is of a part that cannot hear ours.
            is_mixed = has_upstream
                           ? offer->is_upstream
                           : is_mixed && has_beat(&offer->news) &&
                                 compare_epochs(offer->news.epoch, node->keeper.news.epoch) < 0;
        node->parts[i].role = is_mixed ? MIX_CLOCK
                              : is_starting && !is_thin(node, all) && peer_is_compared(other)
                                  ? MIX_RATE
                                  : MIX_NOT;
    }
    return has_leader || is_thin(node, all);
}

// The slew parts nodes that hear of it late, or not at all.
static double slew_limit_per_s(const dpa_consensus *node, const census *all, bool follows_only)
{
    const double limit = LARGEST_SLEW_HZ_PER_S * node->time.hertz;
    const size_t hops = follows_only ? node->shape.radius : node->shape.depth;
    const double lag_s = (double)hops * all->exchange_s + node->doubt.lead_s;
    return at_most(2.0 * SLEW_DEG * node->time.degree_s / dpa_square(lag_s), limit);
}

static bool may_slew(const dpa_consensus *node, const census *all, bool follows_only)
{
    if (node->state == DPA_ACQUIRING || (node->state == DPA_LOST && all->followed == 0))
        return false;
    return !follows_only || (node->keeper.news.hops == 0 && node->method != DPA_METHOD_LEADER);
}

static void set_state(dpa_consensus *node, const census *all, const peer_context *context)
{
    node->reason = dpa_lock_reason(node, all);
    if (node->reason != DPA_REASON_NONE) {
        node->state = node->state == DPA_ACQUIRING ? DPA_ACQUIRING : DPA_LOST;
        return;
    }
    if (node->state == DPA_ACQUIRING) {
        node->lock_time_s = uptime_s(node);
        dpa_joining_set_time(node, context);
    }
    node->state = all->followed > 0 ? DPA_LOCKED : DPA_HOLDOVER;
}

static census step_peers(dpa_consensus *node, const dpa_link *estimates,
                         const peer_context *context, bool had_support)
{
    FOR_PEERS (other, node) {
        dpa_peer_step(other, context, estimates++);
        if (other->state == PEER_FOLLOWED && other->last_state < PEER_FOLLOWED)
            dpa_joining_admit(node, other, context, had_support);
    }
    collect_offers(node);
    return take_census(node);
}

// The anchor turns all nodes alike, so it does no harm unforeseen. If a model learned it, a node
// whose history had just been broken would be the only one that did not allow for it.
static clock_forecast forecast_clock(dpa_consensus *node, double elapsed_s)
{
    const bool is_continuous = (node->followed_s > 0.0 || node->all.held > 0) &&
                               node->since_jump_s > 0.0 && node->method != DPA_METHOD_NO_LEARNING &&
                               elapsed_s < 1.5 * node->time.round_s;
    const line clock = node->own.now.clock, slewed = node->mix.slewed;
    clock_forecast ahead =
        node->model->step(node->model_state, line_less(clock, slewed), is_continuous);
    line_add(&ahead.clock, line_after(slewed, (double)node->lead_samples * node->time.sample_s),
             1.0);
    return dpa_plugged_forecast(node->plugged, ahead, clock, is_continuous);
}

static double estimate_error_deg(dpa_consensus *node, const mix_round *round,
                                 const dpa_link *own_pilot, double variance_ratio)
{
    const census *all = &node->all;
    const bool only_follows = node->doubt.is_thin = is_thin(node, all);
    const double mixing_s =
        only_follows ? 0.0 : mixing_time_s(node->shape.lambda2, all->delay_s, all->exchange_s);
    const doubt_inputs inputs = {
        .round = round,
        .mix = &node->mix,
        .news = &node->keeper.news,
        .hop_s = only_follows ? all->delay_s : all->exchange_s,
        .mixing_s = at_least(mixing_s, all->exchange_s),
        .leak_variance = own_pilot->offset_variance,
        .rate = node->own.now.clock.rate,
        .variance_ratio = variance_ratio,
    };
    dpa_doubt_step(&node->doubt, node->peers, node->parts, node->count, &inputs);
    const double variance = node->doubt.variance + node->doubt.ageing_variance;
    return node->doubt.is_known ? sqrt(variance) / node->time.degree_s : INFINITY;
}

const dpa_correction *dpa_consensus_step(dpa_consensus *consensus, const dpa_link *links)
{
    dpa_consensus *const node = consensus;
    const double elapsed_s = advance(node, links->sample);
    const peer_context context = context_of(node, &node->all, elapsed_s);
    node->all = step_peers(node, links + 1, &context, node->all.followed > 0);
    census *all = &node->all;
    dpa_framing_step(node, elapsed_s);
    settle_disputes(node, all, &context);
    follow_keeper(node, all, elapsed_s);
    if (node->state == DPA_ACQUIRING && node->time.transfers_time)
        dpa_joining_take_time(node, all, &context);

    const bool follows_only = choose_roles(node, all);
    const mix_round round = {
        .time = &node->time,
        .elapsed_s = elapsed_s,
        .spacing_s = all->spacing_s,
        .exchange_s = all->exchange_s,
        .follows_only = follows_only,
        .is_converging = node->state == DPA_ACQUIRING,
        .may_slew = may_slew(node, all, follows_only),
        .slew_limit_per_s = slew_limit_per_s(node, all, follows_only),
        .rate_limit = node->rate_limit,
    };
    dpa_push_sum_weigh(&node->mix, node->peers, node->parts, node->count, &round);
    dpa_plugged_weigh(node->plugged, &node->mix, node->peers, node->parts, node->count);
    dpa_push_sum_step(&node->mix, &node->own.now, node->peers, node->parts, node->count, &round);
    dpa_joining_share_breaks(node);
    dpa_joining_refine_zeros(node, &round);
    own_clock_remember(&node->own, &node->time);

    const clock_forecast ahead = forecast_clock(node, elapsed_s);
    const double error_deg = estimate_error_deg(node, &round, links, ahead.variance_ratio);
    node->followed_s = all->followed > 0 ? node->followed_s + elapsed_s : 0.0;
    set_state(node, all, &context);
    dpa_output_correction(node, ahead.clock, error_deg, links->slip_rad);
    node->has_message = dpa_output_is_due(node, all);
    if (node->has_message) {
        if (!context.is_listening)
            dpa_push_sum_exchange(&node->mix, &node->own.now, node->peers, node->count, &round);
        dpa_output_message(node, all, links->slip_rad);
    }
    return &node->correction;
}

const dpa_message *dpa_consensus_message(const dpa_consensus *consensus)
{
    return consensus->has_message ? &consensus->message : NULL;
}

dpa_reception dpa_consensus_reception(const dpa_consensus *consensus, const dpa_link *own_pilot)
{
    const line clock = consensus->own.now.clock;
    const double turns_hz = consensus->method == DPA_METHOD_SYNC_OFF ? 0.0 : consensus->carrier_hz;
    return (dpa_reception){
        .sample = consensus->own.now.sample,
        .phase_rad = DPA_TWO_PI * turns_hz * clock.offset_s + own_pilot->reference_rad,
        .freq_hz = turns_hz * clock.rate + consensus->carrier_hz * own_pilot->rate,
        .array_offset_s = clock.offset_s + consensus->own.time_shift_s,
        .rate = clock.rate,
        .state = consensus->state,
    };
}

dpa_status dpa_consensus_status(const dpa_consensus *consensus)
{
    return (dpa_status){
        .state = consensus->state,
        .error_deg = consensus->correction.error_deg,
        .lock_time_s = consensus->lock_time_s,
        .freq_hz = consensus->correction.freq_hz,
        .weight = consensus->mix.anchor.weight,
        .epoch = consensus->keeper.news.epoch.count,
        .phase_breaks = consensus->phase_breaks,
        .link_count = consensus->count,
        .reason = consensus->reason,
    };
}

dpa_link_status dpa_consensus_link_status(const dpa_consensus *consensus, size_t link)
{
    if (link >= consensus->count)
        return (dpa_link_status){.node = SIZE_MAX};
    return dpa_peer_status(&consensus->peers[link], &consensus->time);
}
