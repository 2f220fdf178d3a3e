// SPDX-License-Identifier: GPL-3.0-or-later
#include "disputes.h"

#include "../extremes.h"
#include "../timing.h"

// In crossings of the array. A part that has not come over by then cannot hear ours.
#define UPSTREAM_CROSSINGS 4.0

static int epoch_order(const dispute_context *context, size_t i)
{
    return compare_epochs(context->offers[i].news.epoch, context->keeper->news.epoch);
}

// For how long neither end has changed its epoch.
static double unchanged_s(const peer *other, const dispute_context *context)
{
    return at_most(other->in_epoch_s, context->keeper->in_epoch_s);
}

static double disputed_s(const peer *other, const dispute_context *context)
{
    return other->state == PEER_DISPUTED ? at_most(other->in_state_s, unchanged_s(other, context))
                                         : 0.0;
}

static bool holds_back(const peer *other)
{
    return other->box.newest.standing.contested_s > 0.0;
}

// A part that holds back may be waiting for the very newcomer that wants to join it.
static bool can_be_joined(const peer *other)
{
    const dpa_state state = other->box.newest.state;
    return state == DPA_LOCKED ||
           (state == DPA_LOST && holds_back(other) && !peer_is_adrift(other));
}

// Whether a node with nothing better could take its clock.
static bool can_lead(const peer *other, const dispute_context *context, size_t i)
{
    if (!peer_is_compared(other) || other->state == PEER_FOLLOWED)
        return false;
    const bool is_locked =
        context->is_acquiring ? can_be_joined(other) : other->box.newest.state == DPA_LOCKED;
    const keeper_news *news = &context->offers[i].news;
    const bool has_news = has_beat(news) && news->age_s < context->crossing_s;
    if (context->is_acquiring) // On a thin graph the array forms round the keeper.
        return is_locked || (has_news && (context->is_thin || context->has_joined));
    return (is_locked || has_news) && other->box.newest.state != DPA_ACQUIRING;
}

// The best is the one whose clock is nearest the others', in case a link has changed. One that has
// its zero goes first, since it brings the calibration back.
static double unfitness(const peer *peers, size_t count, const dispute_context *context, size_t i)
{
    const peer *other = &peers[i];
    const timebase *time = context->time;
    double cost = (peer_has_zero(other) ? 0.0 : 4.0) + (peer_is_adrift(other) ? 2.0 : 0.0) +
                  (peer_has_moved(other) ? 1.0 : 0.0) + (epoch_order(context, i) < 0 ? 0.5 : 0.0) +
                  sqrt(other->reading.path_variance) / (COHERENT_DEG * time->degree_s);
    for (size_t k = 0; k < count; k++) {
        if (!can_lead(&peers[k], context, k))
            continue;
        const line apart = line_less(peers[k].seen.gap, other->seen.gap);
        cost += !dpa_peer_rate_fits(other, time, apart.rate) ||
                (peer_has_zero(other) && peer_has_zero(&peers[k]) &&
                 !dpa_peer_gap_fits(other, time, apart.offset_s, other->cycle_s));
    }
    return cost;
}

static ruling jump_to_best(const peer *peers, size_t count, const dispute_context *context)
{
    size_t best = count;
    double least = INFINITY;
    for (size_t i = 0; i < count; i++) {
        if (!can_lead(&peers[i], context, i))
            continue;
        const double cost = unfitness(peers, count, context, i);
        // Of equals, the one just heard from, so that a lost message holds nothing up.
        if (cost < least || (cost == least && peers[i].seen.is_new && !peers[best].seen.is_new)) {
            least = cost;
            best = i;
        }
    }
    if (best == count || !peers[best].seen.is_new)
        return (ruling){0};
    const peer *other = &peers[best];
    // Links that return together are all heard first.
    const bool is_ripe = other->state == PEER_DISPUTED ||
                         (other->state == PEER_DOUBTED &&
                          context->time->interval_s >= VERDICT_ROUNDS * context->time->round_s);
    if (context->is_acquiring)
        return (ruling){RULING_JUMP, best};
    if (!is_ripe || (!peer_has_zero(other) && other->in_state_s < context->crossing_s))
        return (ruling){0};
    return (ruling){RULING_JUMP, best};
}

static bool is_opponent(const peer *other)
{
    return other->state == PEER_DISPUTED && !peer_is_adrift(other) && peer_has_zero(other);
}

static size_t count_opponents(const peer *peers, size_t count)
{
    size_t opponents = 0;
    for (const peer *other = peers; other < peers + count; other++)
        opponents += is_opponent(other);
    return opponents;
}

// If a dispute is our own jump come back, the loop's zeros no longer add up, and another is no use.
static bool has_just_jumped(const dispute_context *context)
{
    return context->since_jump_s <= UPSTREAM_CROSSINGS * context->lap_s;
}

static ruling rule_on(const peer *peers, size_t count, const dispute_context *context, size_t i)
{
    const peer *other = &peers[i];
    const keeper_news *theirs = &context->offers[i].news;
    const double waited_s = disputed_s(other, context);
    const int order = epoch_order(context, i);
    if (!peer_disagrees(other) || !other->seen.is_new || !has_beat(theirs) || peer_is_adrift(other))
        return (ruling){0};
    if (context->is_acquiring && !context->has_joined)
        return (ruling){
            can_be_joined(other) && waited_s > context->crossing_s ? RULING_JUMP : RULING_NONE, i};
    if (other->box.newest.state == DPA_ACQUIRING && !context->is_acquiring)
        return (ruling){0};
    // A peer that we followed has jumped, and we go with it. Otherwise its epoch may yet come by
    // links that agree.
    if (order > 0)
        return (ruling){other->last_state == PEER_FOLLOWED || waited_s > context->crossing_s
                            ? RULING_JUMP
                            : RULING_NONE,
                        i};
    if (order < 0)
        return (ruling){waited_s > UPSTREAM_CROSSINGS * context->crossing_s ? RULING_JUMP_AND_LEAD
                                                                            : RULING_NONE,
                        i};
    if (waited_s < context->crossing_s + at_least(theirs->age_s, context->keeper->news.age_s))
        return (ruling){0};
    if (count_opponents(peers, count) > context->followed && !has_just_jumped(context))
        return jump_to_best(peers, count, context);
    const bool can_mend = dpa_peer_rate_fits(other, context->time, other->seen.gap.rate) &&
                          (other->seen.is_clear || dpa_peer_slipped_s(other, context->time) != 0.0);
    return (ruling){can_mend ? RULING_MEND : RULING_NONE, i};
}

// A jump must not go round a one-way loop for ever, so the keeper gives way only to a peer that has
// stood against it, or to two.
static bool is_keeper_outvoted(const peer *peers, size_t count, const dispute_context *context)
{
    if (has_just_jumped(context))
        return false;
    for (const peer *other = peers; other < peers + count; other++)
        if (is_opponent(other) && other->dates.is_two_way)
            return true;
    return count_opponents(peers, count) > 1;
}

ruling dpa_disputes_rule(const peer *peers, size_t count, const dispute_context *context)
{
    const bool is_keeper = context->keeper->news.hops == 0;
    const bool is_founder = is_keeper && context->is_thin && context->is_acquiring;
    const bool is_alone = context->followed == 0 && (!is_keeper || context->is_acquiring ||
                                                     is_keeper_outvoted(peers, count, context));
    const bool is_to_join = context->is_thin && context->is_acquiring && !context->has_joined;
    if ((is_alone || is_to_join) && !is_founder)
        return jump_to_best(peers, count, context);
    for (size_t i = 0; i < count; i++) {
        const bool outranks =
            is_founder && peers[i].seen.is_new && can_lead(&peers[i], context, i) &&
            (epoch_order(context, i) > 0 ||
             (!peer_has_zero(&peers[i]) && peers[i].box.newest.state == DPA_LOCKED &&
              context->offers[i].news.age_s > context->keeper->in_epoch_s));
        const ruling found =
            outranks ? (ruling){RULING_JUMP, i} : rule_on(peers, count, context, i);
        if (found.kind != RULING_NONE)
            return found;
    }
    return (ruling){0};
}

static bool is_contradicting(const peer *other)
{
    return other->state == PEER_DISPUTED && other->box.newest.state != DPA_ACQUIRING;
}

// For a peer to hear of our epoch, and to say what it makes of it.
static double reply_s(const peer *other, const dispute_context *context)
{
    return 2.0 * (peer_delay_s(other, context->time) + other->box.spacing_s) +
           VERDICT_ROUNDS * context->time->round_s;
}

// For how long a part goes on sending against a peer that disputes its clock.
static double forbearance_s(const peer *other, const dispute_context *context, int order)
{
    // With nobody to hold this node, those who follow it are no better off.
    if (context->followed == 0 || order > 0)
        return 0.0;
    if (order == 0)
        return INFINITY;
    // A lower epoch that hears ours soon says that it holds back, and then needs time to come over.
    return holds_back(other) ? 2.0 * context->crossing_s : reply_s(other, context);
}

static bool is_far(const peer *other, const dispute_context *context)
{
    return !peer_has_zero(other) ||
           fabs(dpa_peer_counted_gap_s(other)) > COHERENT_DEG * context->time->degree_s;
}

static bool is_rival(const peer *other, const dispute_context *context, int order)
{
    if (context->is_acquiring) // It must lock before any peer can come over to it.
        return false;
    if (other->state == PEER_DISPUTED)
        return disputed_s(other, context) > forbearance_s(other, context, order) &&
               is_far(other, context);
    if (order == 0 || context->is_coasting) // Its own estimate says for how long it may.
        return false;
    // The peer has not come over, so nothing holds the two parts together. The higher holds back
    // first. If it goes on sending, it cannot hear the lower.
    const double waited_s = unchanged_s(other, context) - reply_s(other, context);
    const bool is_near = peer_is_compared(other) && !is_far(other, context);
    if (order < 0) // Our epoch may be on its way round, and a peer that we only hear can lead us.
        return !holds_back(other) &&
               (is_near ? other->dates.is_two_way && waited_s > context->crossing_s / 2.0
                        : waited_s > 0.0);
    const bool is_about_to_lead = peer_is_compared(other) && !peer_has_zero(other);
    return other->box.newest.state == DPA_LOCKED && !is_near &&
           (is_about_to_lead || waited_s > context->crossing_s);
}

bool dpa_disputes_show_a_rival(const peer *peers, size_t count, const dispute_context *context)
{
    const keeper_offer *first = NULL;
    for (size_t i = 0; i < count; i++) {
        const keeper_offer *offer = &context->offers[i];
        if (!offer->is_of_a_part)
            continue;
        first = first ? first : offer;
        // Until it can join them, a newcomer is all that can tell two parts of each other.
        if ((context->is_acquiring && context->followed == 0 &&
             compare_epochs(offer->news.epoch, first->news.epoch) != 0) ||
            is_rival(&peers[i], context, epoch_order(context, i)))
            return true;
    }
    return false;
}

bool dpa_disputes_contradict(const peer *peers, size_t count, const dispute_context *context)
{
    for (size_t i = 0; i < count && context->followed == 0; i++)
        if (is_contradicting(&peers[i]))
            return true;
    return count_opponents(peers, count) > context->followed;
}
