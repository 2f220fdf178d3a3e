// SPDX-License-Identifier: GPL-3.0-or-later
#include "keeper.h"

#include "../extremes.h"

static void enter(keeper *own, epoch next)
{
    own->news = (keeper_news){next, DPA_NO_KEEPER, 0.0, own->news.age_s, 0.0, {0}, {0}};
    own->stalled_s = own->in_epoch_s = 0.0;
}

keeper dpa_keeper_start(size_t node, size_t first_keeper)
{
    return (keeper){.node = (uint16_t)node,
                    .news = {.epoch = {0, (uint16_t)first_keeper}, .hops = DPA_NO_KEEPER}};
}

void dpa_keeper_join(keeper *own, const keeper_news *news)
{
    if (compare_epochs(news->epoch, own->news.epoch) != 0)
        enter(own, news->epoch);
    own->news = *news;
    own->news.hops = has_beat(news) ? news->hops + 1 : DPA_NO_KEEPER;
}

void dpa_keeper_claim(keeper *own, epoch other)
{
    const uint32_t count = own->news.epoch.count;
    enter(own, (epoch){(other.count > count ? other.count : count) + 1, own->node});
    own->news.hops = 0;
    own->news.age_s = 0.0;
}

static bool is_on_offer(const keeper *own, const keeper_offer *offer)
{
    return offer->is_followed && has_beat(&offer->news) &&
           compare_epochs(offer->news.epoch, own->news.epoch) == 0;
}

// A neighbour that has the beat through this node is neither nearer nor fresher, so no loop forms.
static bool is_a_way(const keeper *own, const keeper_offer *offer, double oldest_beat_s)
{
    return is_on_offer(own, offer) && offer->news.beat_s >= oldest_beat_s &&
           (offer->news.hops < own->news.hops || offer->news.beat_s > own->news.beat_s);
}

static void take_beat(keeper *own, keeper_offer *offers, size_t count, double oldest_beat_s)
{
    uint16_t hops = DPA_NO_KEEPER;
    for (const keeper_offer *offer = offers; offer < offers + count; offer++)
        if (offer->news.hops < hops && is_a_way(own, offer, oldest_beat_s))
            hops = offer->news.hops;
    if (hops >= DPA_NO_KEEPER - 1)
        return;
    keeper_news taken = own->news;
    taken.hops = hops + 1;
    taken.age_s = INFINITY;
    for (keeper_offer *offer = offers; offer < offers + count; offer++) {
        offer->is_upstream = offer->news.hops == hops && is_a_way(own, offer, oldest_beat_s);
        if (!offer->is_upstream)
            continue;
        taken.beat_s = at_least(offer->news.beat_s, taken.beat_s);
        taken.age_s = at_most(offer->news.age_s, taken.age_s);
    }
    own->stalled_s = taken.beat_s > own->news.beat_s ? 0.0 : own->stalled_s;
    own->news = taken;
}

static epoch higher(epoch a, epoch b)
{
    return compare_epochs(a, b) > 0 ? a : b;
}

static epoch lower(epoch a, epoch b)
{
    return compare_epochs(a, b) < 0 ? a : b;
}

// Of parts that can be joined, the highest leads.
static bool is_outranked(const keeper *own, const keeper_offer *offer)
{
    return offer->is_compared && offer->news.contested_s > 0.0 &&
           compare_epochs(offer->news.rival, own->news.epoch) > 0;
}

// Of parts that cannot, the lowest goes on, since the others were cut off from it. All that lies
// between them may be a node that none of them hears, and it can only tell them.
static bool is_junior(const keeper *own, const keeper_offer *offer)
{
    const bool will_join_us =
        offer->is_of_a_part &&
        (offer->is_compared || compare_epochs(offer->news.epoch, own->news.epoch) < 0);
    return offer->has_messages && !will_join_us && offer->news.rival.count > 0 &&
           compare_epochs(offer->news.senior, own->news.epoch) < 0;
}

// A part holds back as one, and so does a keeper that has only other parts to follow.
static void follow_contest(keeper *own, const keeper_offer *offers, size_t count,
                           const keeper_round *round)
{
    keeper_news *news = &own->news;
    epoch rival = news->rival, senior = {UINT32_MAX, 0};
    double own_part_s = -1.0, followed_s = 0.0;
    for (const keeper_offer *offer = offers; offer < offers + count; offer++) {
        const keeper_news *theirs = &offer->news;
        const double left_s = at_most(theirs->contested_s, round->patience_s);
        if (is_outranked(own, offer) || is_junior(own, offer))
            news->contested_s = at_least(left_s, news->contested_s);
        own_part_s = is_on_offer(own, offer) ? at_least(left_s, own_part_s) : own_part_s;
        followed_s = offer->is_followed ? at_least(left_s, followed_s) : followed_s;
        rival = is_outranked(own, offer) ? higher(theirs->rival, rival) : rival;
        rival = offer->is_compared || offer->is_of_a_part ? higher(theirs->epoch, rival) : rival;
        senior = offer->is_of_a_part ? lower(theirs->epoch, senior) : senior;
    }
    news->contested_s = at_least(own_part_s < 0.0 ? followed_s : own_part_s, news->contested_s);
    news->rival = news->contested_s > 0.0 ? rival : (epoch){0};
    news->senior = senior;
}

void dpa_keeper_step(keeper *own, keeper_offer *offers, size_t count, const keeper_round *round)
{
    own->in_epoch_s += round->elapsed_s;
    own->news.age_s += round->elapsed_s;
    own->news.contested_s = round->has_rival
                                ? round->patience_s
                                : at_least(own->news.contested_s - round->elapsed_s, 0.0);
    own->stalled_s = round->is_listening ? own->stalled_s + round->elapsed_s : 0.0;
    for (keeper_offer *offer = offers; offer < offers + count; offer++) {
        offer->is_upstream = false;
        if (offer->is_followed && has_beat(&offer->news) &&
            compare_epochs(offer->news.epoch, own->news.epoch) > 0)
            enter(own, offer->news.epoch);
    }
    double newest_s = 0.0;
    for (const keeper_offer *offer = offers; offer < offers + count; offer++)
        if (is_on_offer(own, offer))
            newest_s = at_least(offer->news.beat_s, newest_s);
    follow_contest(own, offers, count, round);
    if (own->news.epoch.keeper != own->node) {
        take_beat(own, offers, count, newest_s - round->slack_s);
        if (own->stalled_s > round->patience_s)
            dpa_keeper_claim(own, own->news.epoch);
    } else if (round->is_listening) {
        // A keeper that has restarted goes on from the beat that the others remember.
        own->news.beat_s = at_least(own->news.beat_s, newest_s) + round->elapsed_s;
        own->news.hops = 0;
        own->news.age_s = own->stalled_s = 0.0;
    }
}
