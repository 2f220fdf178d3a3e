// SPDX-License-Identifier: GPL-3.0-or-later
// The consensus stage: runs the peers and the parts of this folder through one round.
#include <dpasync/consensus.h>

#include "../extremes.h"
#include "../listening/slots.h"
#include "../timing.h"
#include "clock_model.h"
#include "disputes.h"
#include "doubt.h"

#include <stdlib.h>

// A link whose bursts have not been heard in this long is done without.
#define TIMING_GIVE_UP_S 4.0
// A new zero takes up this many messages' gaps, and as many more as come in REFINE_ROUNDS.
#define REFINE_MESSAGES 16.0
// What the anchor's slew may leave between the keeper and the farthest node.
#define SLEW_DEG 0.1

// What the peers add up to, in one round.
typedef struct {
    size_t compared, followed, held;
    bool has_support;      // from a peer that is not adrift itself
    bool is_first_version; // a peer's messages say nothing of a keeper
    double delay_s, spacing_s, exchange_s, timeout_s;
    double path_variance; // the least, of the links that are followed
} census;

struct dpa_consensus {
    uint16_t index;
    uint64_t boot;
    timebase time;
    slot_grid slots;
    graph_shape shape;
    int64_t lead_samples;
    double carrier_hz, tolerance, rate_limit;
    bool cancels_paths;
    size_t towards_leader; // the node to copy under DPA_METHOD_LEADER
    dpa_method method;

    size_t count;
    peer *peers;
    mix_part *parts;
    keeper_offer *offers;
    census all;
    own_clock own;
    keeper keeper;
    push_sum mix;
    doubt doubt;
    const clock_model *model;
    void *model_state;

    dpa_state state;
    dpa_reason reason;
    bool has_joined; // by taking over another node's clock
    int64_t first_sample;
    uint64_t rounds;
    double followed_s, since_jump_s, lock_time_s, usual_age_s;
    uint32_t phase_breaks;

    dpa_correction correction;
    dpa_message message;
    bool has_message;
    double message_slot;
};

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_PEERS(other, node)                                                                     \
    for (peer *other = (node)->peers; other < (node)->peers + (node)->count; other++)
// NOLINTEND(bugprone-macro-parentheses)

static bool study_graph(dpa_consensus *node, const dpa_array *array, dpa_error *error)
{
    graph *links = dpa_graph_create(array, error);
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
    if (!node->model_state || !node->peers || !node->parts || !node->offers)
        return false;
    for (size_t sender = 0; sender < array->node_count; sender++)
        if (dpa_array_hears(array, node->index, sender) &&
            !dpa_peer_init(&node->peers[node->count++], array, node->index, sender, error))
            return false;
    return study_graph(node, array, error);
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
    FOR_PEERS(other, consensus)
    if (other->node == message->sender)
        return dpa_peer_receive(other, &consensus->time, message, consensus->own.now.sample,
                                consensus->keeper.news.epoch.count);
    return false;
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

static double uptime_s(const dpa_consensus *node)
{
    return at_least(seconds_between(&node->time, node->first_sample, node->own.now.sample), 0.0);
}

// Runs the virtual clock on to `sample`, and returns how long that was.
static double advance(dpa_consensus *node, int64_t sample)
{
    own_moment *now = &node->own.now;
    if (node->rounds++ == 0) {
        node->first_sample = now->sample = sample - node->time.window;
        FOR_PEERS(other, node)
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
    FOR_PEERS(other, node)
    {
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

static bool is_thin(const dpa_consensus *node, const census *all)
{
    return node->shape.is_thin && !all->is_first_version;
}

static double crossing_s(const dpa_consensus *node, const census *all)
{
    return VERDICT_ROUNDS * node->time.round_s +
           (2.0 * (double)node->shape.depth + 1.0) * all->exchange_s;
}

// The age of the messages on links in use, here or else at the neighbours.
static dating_hints hint_at_dates(dpa_consensus *node)
{
    double ours_s = 0.0, ours = 0.0, theirs_s = 0.0, theirs = 0.0, longest_s = uptime_s(node);
    FOR_PEERS(other, node)
    {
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
        .may_hold = node->mix.is_closed,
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
        offer->news = standing->is_present
                          ? (keeper_news){{newest->epoch, newest->epoch_node},
                                          standing->hops,
                                          standing->beat_s,
                                          standing->news_age_s}
                          : (keeper_news){node->keeper.news.epoch, 0, uptime_s(node), 0.0};
        offer->news.age_s += at_least(other->age_s, node->time.round_s);
    }
}

// Settles the zero of a link that has just come to be followed.
static void admit(dpa_consensus *node, peer *other, const peer_context *context,
                  bool is_vouched_for)
{
    // With no other link to have held it, the node may have drifted from where it was.
    const bool is_new_phase =
        other->was_severed ||
        (!is_vouched_for &&
         (!peer_has_zero(other) || (other->has_lost_count && other->reading.is_fading)));
    node->phase_breaks += is_new_phase && !context->is_acquiring;
    if (!peer_has_zero(other)) {
        dpa_peer_zero(other, context);
        return;
    }
    dpa_peer_recount(other, other->seen.gap.offset_s - dpa_peer_counted_gap_s(other));
}

static void jump_to(dpa_consensus *node, size_t link, const peer_context *context)
{
    peer *leader = &node->peers[link];
    const dpa_message *newest = &leader->box.newest;
    const bool had_zero = peer_has_zero(leader);
    // A link that only coasted has the best guess at the cycles by which the two parts have
    // drifted.
    leader->has_lost_count &= leader->estimate.upsets != leader->followed_upsets;
    if (had_zero)
        admit(node, leader, context, false);
    const line clocks = leader->reading.clocks, own = node->own.now.clock;
    const double gap_s = (clocks.offset_s - (had_zero ? leader->zero_s : 0.0)) +
                         (newest->offset_s + newest->rate * leader->age_s - own.offset_s);
    own_clock_jump(&node->own, (line){had_zero ? gap_s : 0.0,
                                      clocks.rate + newest->rate * (1.0 + clocks.rate) - own.rate});
    leader->seen.gap = (line){had_zero ? 0.0 : gap_s, 0.0};
    leader->excess_variance = 0.0;
    // A step of a fraction of a sample is noise, and would spoil a calibration for nothing.
    const double time_step_s = dpa_peer_time_gap_s(leader, context);
    if (!had_zero || (node->time.transfers_time && fabs(time_step_s) > node->time.sample_s / 4.0)) {
        node->own.time_shift_s += time_step_s;
        node->phase_breaks += had_zero && !context->is_acquiring;
    }
    if (!had_zero)
        admit(node, leader, context, false);
    FOR_PEERS(other, node)
    {
        dpa_peer_tell(other, other == leader ? PEER_ADOPTED : PEER_RESET);
        other->seen.is_new = false;
    }
    leader->innovation = (line){0};
    dpa_anchor_copy(&node->mix.anchor, newest);
    dpa_keeper_join(&node->keeper, &node->offers[link].news);
    node->since_jump_s = 0.0;
    node->has_joined = true;
}

// Turns that the link has lost are put back at no cost. Otherwise its old zero, which may have
// been the right one, is given up.
static void mend(dpa_consensus *node, peer *other, const peer_context *context)
{
    const double slipped_s = dpa_peer_slipped_s(other, &node->time);
    if (slipped_s != 0.0) {
        node->phase_breaks += other->was_severed;
        dpa_peer_recount(other, slipped_s);
    } else {
        node->phase_breaks += peer_has_zero(other) && !context->is_acquiring;
        dpa_peer_zero(other, context);
    }
    dpa_peer_tell(other, PEER_ADOPTED);
}

static dispute_context disputes_of(const dpa_consensus *node, const census *all)
{
    return (dispute_context){
        .time = &node->time,
        .keeper = &node->keeper,
        .offers = node->offers,
        .followed = all->followed + all->held,
        .is_acquiring = node->state == DPA_ACQUIRING,
        .has_joined = node->has_joined,
        .is_thin = is_thin(node, all),
        .crossing_s = crossing_s(node, all),
        .since_jump_s = node->since_jump_s,
    };
}

static void settle_disputes(dpa_consensus *node, census *all, const peer_context *context)
{
    if (all->compared == all->followed)
        return;
    const dispute_context disputes = disputes_of(node, all);
    const ruling found = dpa_disputes_rule(node->peers, node->count, &disputes);
    if (found.kind == RULING_NONE)
        return;
    const epoch before = node->keeper.news.epoch;
    if (found.kind == RULING_MEND)
        mend(node, &node->peers[found.peer], context);
    else
        jump_to(node, found.peer, context);
    if (found.kind == RULING_JUMP_AND_LEAD)
        dpa_keeper_claim(&node->keeper, before);
    collect_offers(node);
    *all = take_census(node);
}

static void follow_keeper(dpa_consensus *node, const census *all, double elapsed_s)
{
    // Until rates agree no link can carry the beat, however long that takes.
    const bool is_mixing_rates =
        node->state == DPA_ACQUIRING && !is_thin(node, all) && all->followed == 0;
    const keeper_round round = {
        .elapsed_s = elapsed_s,
        .is_listening = all->compared > 0 && !is_mixing_rates,
        .slack_s = all->timeout_s,
        .patience_s = all->timeout_s + crossing_s(node, all),
    };
    dpa_keeper_step(&node->keeper, node->offers, node->count, &round);
    node->has_joined |= is_thin(node, all) && node->keeper.news.hops == 0;
}

// Array time comes with the beat. Before that, a newcomer's bursts can only be heard in the array's
// listening slots, so it takes the array's time as soon as it knows it roughly.
static void take_time(dpa_consensus *node, const census *all, const peer_context *context)
{
    for (size_t i = 0; i < node->count; i++) {
        const peer *other = &node->peers[i];
        const bool is_rough = all->followed == 0 && other->dates.stage == DATING_ONE_WAY &&
                              other->box.newest.state == DPA_LOCKED;
        if (is_rough || (node->offers[i].is_upstream && !node->has_joined && other->seen.is_new)) {
            node->own.time_shift_s += dpa_peer_time_gap_s(other, context);
            return;
        }
    }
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

static double slew_limit_per_s(const dpa_consensus *node, const census *all, bool follows_only)
{
    const double limit = LARGEST_SLEW_HZ_PER_S * node->time.hertz;
    if (node->state == DPA_ACQUIRING || (node->state == DPA_LOST && all->followed == 0))
        return 0.0;
    if (!follows_only)
        return limit;
    const double lag_s = (double)node->shape.radius * all->exchange_s + node->doubt.lead_s;
    const bool leads = node->keeper.news.hops == 0 && node->method != DPA_METHOD_LEADER;
    return leads ? at_most(2.0 * SLEW_DEG * node->time.degree_s / dpa_square(lag_s), limit) : 0.0;
}

// A new zero takes up the mean of its first gaps, so that loops close. Once the node has locked,
// only what sets the link apart from the node's others counts, so that the node stays where it is.
static void refine_zeros(dpa_consensus *node, const mix_round *round)
{
    const double most =
        REFINE_MESSAGES + REFINE_ROUNDS * node->time.round_s / node->time.interval_s;
    bool is_due = false;
    FOR_PEERS(other, node)
    is_due |= other->seen.is_new && other->refined < most;
    if (!is_due)
        return;
    double gaps_s = 0.0, total = 0.0;
    for (size_t i = 0; i < node->count; i++) {
        const double weight = node->parts[i].role == MIX_CLOCK ? node->parts[i].weight : 0.0;
        gaps_s += weight * node->peers[i].seen.gap.offset_s;
        total += weight;
    }
    const bool is_free = node->state == DPA_ACQUIRING && !round->follows_only;
    const double mean_s = total > 0.0 && !is_free ? gaps_s / total : 0.0;
    FOR_PEERS(other, node)
    if (other->state == PEER_FOLLOWED && other->seen.is_new && other->refined < most)
        dpa_peer_move_zero(other, (other->seen.gap.offset_s - mean_s) / (2.0 + other->refined++));
}

// Why no peer is followed: the trouble of the one that has got furthest.
static dpa_reason trouble_of_peers(const dpa_consensus *node)
{
    const peer *best = node->peers;
    FOR_PEERS(other, node)
    best = other->state > best->state ? other : best;
    if (node->count == 0 || best->state == PEER_SILENT)
        return DPA_REASON_NO_PILOT;
    if (best->state == PEER_UNHEARD)
        return DPA_REASON_NO_MESSAGES;
    if (best->state == PEER_UNTIMED)
        return DPA_REASON_NO_BURSTS;
    if (best->state == PEER_SETTLING && best->reading.is_fading)
        return DPA_REASON_PATHS;
    return peer_disagrees(best) ? DPA_REASON_DISPUTED : DPA_REASON_SETTLING;
}

static dpa_reason wait_to_lock(const dpa_consensus *node, const census *all)
{
    const double crossing = crossing_s(node, all);
    FOR_PEERS(other, node)
    if (other->state == PEER_UNTIMED && other->in_state_s < TIMING_GIVE_UP_S)
        return DPA_REASON_NO_BURSTS;
    // A keeper that was only just named may have rivals.
    const keeper *own = &node->keeper;
    if (!has_beat(&own->news) || own->news.age_s > all->timeout_s + crossing ||
        (own->news.epoch.count > 0 && own->in_epoch_s < crossing &&
         node->since_jump_s > own->in_epoch_s + crossing))
        return DPA_REASON_NO_KEEPER;
    // A link that never agrees must not hold the node up for good.
    const double settling_s = at_least(REFINE_ROUNDS * node->time.round_s, all->exchange_s);
    const bool is_whole =
        all->compared == all->followed || node->followed_s > settling_s + 2.0 * crossing;
    return is_whole && node->followed_s >= settling_s ? DPA_REASON_NONE : DPA_REASON_SETTLING;
}

// Two parts that locked apart have different slots, and hear each other's bursts only when muted.
static bool must_listen_for_bursts(const dpa_consensus *node)
{
    FOR_PEERS(other, node)
    if (other->state == PEER_UNTIMED && other->box.newest.state != DPA_ACQUIRING &&
        other->in_state_s > TIMING_GIVE_UP_S / 2.0 && other->in_state_s < TIMING_GIVE_UP_S)
        return true;
    return false;
}

static dpa_reason find_reason(const dpa_consensus *node, const census *all)
{
    const bool is_sending = dpa_state_sends(node->state), is_alone = all->followed + all->held == 0;
    const dispute_context disputes = disputes_of(node, all);
    if (all->compared > all->followed &&
        dpa_disputes_contradict(node->peers, node->count, &disputes))
        return DPA_REASON_DISPUTED;
    if (is_alone && !is_sending)
        return trouble_of_peers(node);
    if (!dpa_doubt_allows(&node->doubt, is_sending))
        return is_alone ? trouble_of_peers(node) : dpa_doubt_cause(&node->doubt);
    if (node->time.transfers_time && must_listen_for_bursts(node))
        return DPA_REASON_NO_BURSTS;
    if (node->state == DPA_ACQUIRING)
        return wait_to_lock(node, all);
    // Those who followed it may still be sending at its old phase.
    const double since_lock_s = uptime_s(node) - node->lock_time_s;
    return node->since_jump_s < at_most(2.0 * disputes.crossing_s, since_lock_s)
               ? DPA_REASON_SETTLING
               : DPA_REASON_NONE;
}

// Clocks that started together agree in time if each had had its present rate all along. A node
// that waited long for the others takes the time that the youngest of them gets that way.
static double first_time_shift_s(const dpa_consensus *node)
{
    double ahead_s = node->own.now.clock.rate * uptime_s(node);
    double youngest_s = uptime_s(node) - node->time.round_s / node->tolerance;
    FOR_PEERS(other, node)
    {
        const dpa_message *newest = &other->box.newest;
        if (other->state != PEER_FOLLOWED || !(newest->uptime_s < youngest_s))
            continue;
        youngest_s = newest->uptime_s;
        ahead_s = other->estimate.offset_s + other->dates.constant_s + newest->rate * youngest_s;
    }
    return ahead_s - node->own.now.clock.offset_s;
}

// Each link is dated with an error of its own, so a newcomer takes the mean.
static double joined_time_shift_s(const dpa_consensus *node, const peer_context *context)
{
    double gaps_s = 0.0, count = 0.0;
    FOR_PEERS(other, node)
    {
        if (other->state != PEER_FOLLOWED || other->box.newest.state != DPA_LOCKED)
            continue;
        gaps_s += dpa_peer_time_gap_s(other, context);
        count++;
    }
    return node->own.time_shift_s + gaps_s / at_least(count, 1.0);
}

static void set_state(dpa_consensus *node, const census *all, const peer_context *context)
{
    node->reason = find_reason(node, all);
    if (node->reason != DPA_REASON_NONE) {
        node->state = node->state == DPA_ACQUIRING ? DPA_ACQUIRING : DPA_LOST;
        return;
    }
    if (node->state == DPA_ACQUIRING) {
        node->lock_time_s = uptime_s(node);
        if (!node->time.transfers_time)
            node->own.time_shift_s =
                node->has_joined ? joined_time_shift_s(node, context) : first_time_shift_s(node);
    }
    node->state = all->followed > 0 ? DPA_LOCKED : DPA_HOLDOVER;
}

static void write_correction(dpa_consensus *node, line on_air, double error_deg, double slip_rad)
{
    node->correction = (dpa_correction){
        .sample = node->own.now.sample + node->lead_samples,
        .phase_rad = DPA_TWO_PI * node->carrier_hz * on_air.offset_s - slip_rad,
        .freq_hz = node->carrier_hz * on_air.rate,
        .array_offset_s = on_air.offset_s + node->own.time_shift_s,
        .rate = on_air.rate,
        .error_deg = error_deg,
        .state = node->state,
        .has_burst = node->correction.has_burst,
        .burst_sample = node->correction.burst_sample,
    };
    dpa_slots_schedule_burst(&node->slots, node->index, &node->correction);
    if (node->method == DPA_METHOD_SYNC_OFF)
        node->correction.phase_rad = node->correction.freq_hz = 0.0;
}

// Messages go out on a grid of array time, so that the two ends of a link report on one instant. On
// a thin graph each is passed on as the beat comes, so that news waits only at the keeper.
static bool is_message_due(dpa_consensus *node, const census *all)
{
    const keeper_news *news = &node->keeper.news;
    if (node->time.interval_s <= node->time.round_s)
        return true;
    if (is_thin(node, all) && has_beat(news) && news->hops > 0) {
        const double waited_s =
            seconds_between(&node->time, node->message.sample, node->own.now.sample);
        const bool is_fresh = news->beat_s != node->message.standing.beat_s;
        return waited_s >= (is_fresh ? 0.5 : 1.25) * node->time.interval_s;
    }
    const double array_time_s = ((double)node->own.now.sample + 0.5) * node->time.sample_s +
                                node->own.now.clock.offset_s + node->own.time_shift_s;
    const double slot = floor(array_time_s / node->time.interval_s);
    const bool is_due = slot != node->message_slot;
    node->message_slot = slot;
    return is_due;
}

static void write_message(dpa_consensus *node, const census *all, double slip_rad)
{
    const own_moment *now = &node->own.now;
    const anchor *terms = &node->mix.anchor;
    const keeper_news *news = &node->keeper.news;
    dpa_message *message = &node->message;
    message->sender = node->index;
    message->state = node->state;
    message->boot = node->boot;
    message->sample = now->sample;
    message->epoch = news->epoch.count;
    message->epoch_node = news->epoch.keeper;
    message->offset_s = now->clock.offset_s;
    message->rate = now->clock.rate;
    message->time_shift_s = node->own.time_shift_s;
    message->share = terms->share;
    message->mean_rate = terms->terms[MEAN_RATE];
    message->smooth_mean_rate = terms->terms[SMOOTH_MEAN_RATE];
    message->mean_step_s = terms->terms[MEAN_STEP];
    message->slip_rad = slip_rad;
    message->uptime_s = uptime_s(node);
    message->usual_age_s = node->usual_age_s;
    message->burst_sample =
        node->correction.has_burst ? node->correction.burst_sample : DPA_NO_BURST;
    message->standing = (dpa_message_standing){
        .is_present = true,
        .is_adrift = all->followed + all->held == 0,
        .is_waiting = all->held > 0,
        .hops = news->hops,
        .circle = node->mix.circle,
        .beat_s = news->beat_s,
        .news_age_s = at_most(news->age_s, 1e9),
        .spread_variance = at_most(node->doubt.spread_variance, 1.0),
        .path_variance = at_most(node->doubt.path_variance, 1.0),
        .circle_rate = now->circle_rate,
    };
    message->link_count = 0;
    FOR_PEERS(other, node)
    if (other->dates.is_two_way)
        message->link_count +=
            dpa_peer_report(other, &node->time, &message->links[message->link_count]);
}

static census step_peers(dpa_consensus *node, const dpa_link *estimates,
                         const peer_context *context, bool had_support)
{
    FOR_PEERS(other, node)
    {
        dpa_peer_step(other, context, estimates++);
        if (other->state == PEER_FOLLOWED && other->last_state < PEER_FOLLOWED)
            admit(node, other, context, had_support);
    }
    collect_offers(node);
    return take_census(node);
}

const dpa_correction *dpa_consensus_step(dpa_consensus *consensus, const dpa_link *links)
{
    dpa_consensus *const node = consensus;
    const double elapsed_s = advance(node, links->sample);
    const peer_context context = context_of(node, &node->all, elapsed_s);
    node->all = step_peers(node, links + 1, &context, node->all.followed > 0);
    census *all = &node->all;
    settle_disputes(node, all, &context);
    follow_keeper(node, all, elapsed_s);
    if (node->state == DPA_ACQUIRING && node->time.transfers_time)
        take_time(node, all, &context);

    const bool follows_only = choose_roles(node, all);
    const mix_round round = {
        .time = &node->time,
        .elapsed_s = elapsed_s,
        .spacing_s = all->spacing_s,
        .exchange_s = all->exchange_s,
        .follows_only = follows_only,
        .is_converging = node->state == DPA_ACQUIRING,
        .slew_per_s = slew_limit_per_s(node, all, follows_only),
        .rate_limit = node->rate_limit,
    };
    dpa_push_sum_weigh(&node->mix, node->peers, node->parts, node->count, &round);
    dpa_push_sum_step(&node->mix, &node->own.now, node->peers, node->parts, node->count, &round);
    refine_zeros(node, &round);
    own_clock_remember(&node->own, &node->time);

    const bool is_continuous = (node->followed_s > 0.0 || all->held > 0) &&
                               node->since_jump_s > 0.0 && node->method != DPA_METHOD_NO_LEARNING &&
                               elapsed_s < 1.5 * node->time.round_s;
    const clock_forecast ahead =
        node->model->step(node->model_state, node->own.now.clock, is_continuous);
    node->doubt.is_thin = is_thin(node, all);
    dpa_doubt_step(&node->doubt, node->peers, node->parts, node->count,
                   &(doubt_inputs){&round, &node->mix, &node->keeper.news,
                                   node->doubt.is_thin ? all->delay_s : all->exchange_s,
                                   node->own.now.clock.rate, ahead.variance_ratio});
    const double error_deg =
        node->doubt.is_known ? sqrt(node->doubt.variance) / node->time.degree_s : INFINITY;
    node->followed_s = all->followed > 0 ? node->followed_s + elapsed_s : 0.0;
    set_state(node, all, &context);
    write_correction(node, ahead.clock, error_deg, links->slip_rad);
    node->has_message = is_message_due(node, all);
    if (node->has_message) {
        if (!context.is_listening)
            dpa_push_sum_exchange(&node->mix, &node->own.now, node->peers, node->count, &round);
        write_message(node, all, links->slip_rad);
    }
    return &node->correction;
}

const dpa_message *dpa_consensus_message(const dpa_consensus *consensus)
{
    return consensus->has_message ? &consensus->message : NULL;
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
