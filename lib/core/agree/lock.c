// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the node can vouch for its phase, and if not, why.
#include "stage.h"

// A link whose bursts have not been heard in this long is done without.
#define TIMING_GIVE_UP_S 4.0

// Why no peer is followed: the trouble of the one that has got furthest.
static dpa_reason trouble_of_peers(const dpa_consensus *node)
{
    const peer *best = node->peers;
    FOR_PEERS (other, node)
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
    FOR_PEERS (other, node)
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
    FOR_PEERS (other, node)
        if (other->state == PEER_UNTIMED && other->box.newest.state != DPA_ACQUIRING &&
            other->in_state_s > TIMING_GIVE_UP_S / 2.0 && other->in_state_s < TIMING_GIVE_UP_S)
            return true;
    return false;
}

dpa_reason dpa_lock_reason(const dpa_consensus *node, const census *all)
{
    const bool is_sending = dpa_state_sends(node->state), is_alone = all->followed + all->held == 0;
    const dispute_context disputes = disputes_of(node, all);
    if (node->framing.is_silent)
        return DPA_REASON_NO_BURSTS;
    if (node->keeper.news.contested_s > 0.0 ||
        (all->compared > all->followed &&
         dpa_disputes_contradict(node->peers, node->count, &disputes)))
        return DPA_REASON_DISPUTED;
    if (is_alone && !is_sending)
        return trouble_of_peers(node);
    if (!dpa_doubt_allows(&node->doubt, is_sending))
        return is_alone ? trouble_of_peers(node) : dpa_doubt_cause(&node->doubt);
    if (node->time.transfers_time && node->framing.name == 0 && must_listen_for_bursts(node))
        return DPA_REASON_NO_BURSTS;
    if (node->state == DPA_ACQUIRING)
        return wait_to_lock(node, all);
    // Those who followed it may still be sending at its old phase.
    const double since_lock_s = uptime_s(node) - node->lock_time_s;
    return node->since_jump_s < at_most(2.0 * disputes.crossing_s, since_lock_s)
               ? DPA_REASON_SETTLING
               : DPA_REASON_NONE;
}
