// SPDX-License-Identifier: GPL-3.0-or-later
#include "push_sum.h"

#include "../extremes.h"
#include "util/scramble.h"

// Of the rate's step in a round. The links' rate errors do not cancel round a loop, so all of it
// would make the carrier wander.
#define RATE_STEP 0.05
// A link loses weight beyond this multiple of the best link's variance.
#define NOISY 4.0

push_sum dpa_push_sum_start(const dpa_array *array, size_t node, double lambda2)
{
    return (push_sum){
        .node = node,
        .anchor =
            dpa_anchor_start(array->node_count, dpa_array_listener_count(array, node), lambda2),
        .own_weight = 1.0,
        .exchange_sample = INT64_MIN / 2,
    };
}

// The excess that a link's gap must have, to be blamed on that link. It takes two others to outvote
// one, and only one can be blamed: a node that distrusted all who disagree would split the array.
static double blameless_excess(const peer *peers, const mix_part *parts, size_t count)
{
    double largest = 0.0, second = 0.0;
    size_t mixed = 0;
    for (size_t i = 0; i < count; i++) {
        const double excess = parts[i].role == MIX_NOT ? 0.0 : peers[i].excess_variance;
        second = at_least(at_most(excess, largest), second);
        largest = at_least(excess, largest);
        mixed += parts[i].role != MIX_NOT;
    }
    return mixed > 2 ? NOISY * second : INFINITY;
}

static double variance_of(const peer *other, double blameless)
{
    return other->reading.noise.offset_variance + other->innovation_variance +
           at_least(other->excess_variance - blameless, 0.0);
}

static uint32_t mark_of(size_t node)
{
    return (uint32_t)scramble(node + 1);
}

void dpa_push_sum_weigh(push_sum *mix, const peer *peers, mix_part *parts, size_t count,
                        const mix_round *round)
{
    double least_variance = INFINITY, largest_share = mix->anchor.share, members = 1.0;
    // Unequal weights would let in what the clocks do between messages, so that counts for all.
    double between = INFINITY, oldest_s = 0.0;
    for (size_t i = 0; i < count; i++)
        if (parts[i].role != MIX_NOT)
            oldest_s = at_least(at_least(peers[i].age_s, peers[i].box.spacing_s), oldest_s);
    const double blameless = blameless_excess(peers, parts, count);
    uint32_t circle = mark_of(mix->node);
    for (size_t i = 0; i < count; i++) {
        parts[i].weight = 0.0;
        if (parts[i].role == MIX_NOT)
            continue;
        parts[i].weight = variance_of(&peers[i], blameless);
        least_variance = at_most(parts[i].weight, least_variance);
        between = at_most(wander(peers[i].reading.noise, oldest_s), between);
        largest_share = at_least(peers[i].box.newest.share, largest_share);
        circle += mark_of(peers[i].node);
        members++;
    }
    bool is_plain = !round->follows_only && members > 1.0, is_shared = true;
    double total = mix->own_weight = round->follows_only && members > 1.0 ? 0.0 : mix->anchor.share;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].role == MIX_NOT)
            continue;
        const dpa_message *newest = &peers[i].box.newest;
        // A noisy oscillator parts those who mix it in from those who do not.
        const double own_between =
            members < (double)mix->anchor.node_count
                ? at_least(wander(peers[i].reading.noise, oldest_s) / NOISY, between)
                : between;
        const double trust =
            at_most(NOISY * (least_variance + between) / (parts[i].weight + own_between), 1.0);
        is_plain &= trust == 1.0;
        is_shared &= newest->standing.circle == circle;
        parts[i].weight =
            trust * (round->follows_only
                         ? 1.0
                         : dpa_anchor_undrained(&mix->anchor, newest->share, largest_share));
        total += parts[i].weight;
    }
    mix->circle = is_plain ? circle : 0;
    mix->is_closed = is_plain && is_shared;
    mix->own_weight = mix->is_closed ? 1.0 / members : mix->own_weight / total;
    mix->unevenness = dpa_square(mix->own_weight) - 1.0 / members;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].role != MIX_NOT)
            parts[i].weight = mix->is_closed ? mix->own_weight : parts[i].weight / total;
        mix->unevenness += dpa_square(parts[i].weight);
    }
}

// A node that hears no messages must be able to count on the rest of its circle standing still.
static bool is_circle_waiting(const push_sum *mix, const peer *peers, const mix_part *parts,
                              size_t count)
{
    for (size_t i = 0; i < count && mix->is_closed; i++)
        if (parts[i].role != MIX_NOT &&
            (peers[i].state == PEER_HELD || peers[i].box.newest.standing.is_waiting))
            return true;
    return false;
}

// The gap now, less what earlier exchanges have closed of it since the message was sent.
static line gap_to_close(push_sum *mix, const own_moment *own, const sighting *seen,
                         const timebase *time)
{
    if (seconds_between(time, mix->exchange_sample, seen->sample) > time->interval_s / 2.0) {
        mix->exchange_sample = seen->sample;
        mix->mixed_before = own->mixed;
    }
    line gap = seen->gap;
    gap.rate = mix->is_closed ? seen->circle_rate_gap : gap.rate;
    line_add(&gap, seen->mixed, 1.0);
    return line_less(line_after(gap, seen->ago_s), mix->mixed_before);
}

static line close_gaps(push_sum *mix, const own_moment *own, const peer *peers, mix_part *parts,
                       size_t count, const mix_round *round)
{
    const bool is_waiting = is_circle_waiting(mix, peers, parts, count);
    const double mean_step_s =
        mix->own_weight > 0.0 && mix->own_weight < 1.0 && !round->follows_only
            ? mix->anchor.terms[MEAN_STEP] / (1.0 - mix->own_weight)
            : 0.0;
    line step = {0};
    mix->step_s = 0.0;
    for (size_t i = 0; i < count; i++) {
        const bool moves_clock = parts[i].role == MIX_CLOCK && !is_waiting;
        if (parts[i].role != MIX_NOT && peers[i].seen.is_new) {
            const line gap = gap_to_close(mix, own, &peers[i].seen, round->time);
            parts[i].gap_s = gap.offset_s;
            step.rate += parts[i].weight * gap.rate;
            step.offset_s += moves_clock ? parts[i].weight * (gap.offset_s - mean_step_s) : 0.0;
        }
        parts[i].gap_s = moves_clock ? parts[i].gap_s : 0.0;
        mix->step_s += parts[i].weight * parts[i].gap_s;
    }
    if (!round->is_converging && !round->follows_only && !mix->is_closed)
        step.rate *= at_most(RATE_STEP * round->exchange_s / round->time->round_s, 1.0);
    // While several exchanges are on their way at once, full steps would let them drift apart.
    const double pace =
        round->follows_only
            ? 1.0
            : at_most(2.0 * round->spacing_s / (round->exchange_s + round->spacing_s), 1.0);
    return (line){pace * step.offset_s, pace * step.rate};
}

void dpa_push_sum_step(push_sum *mix, own_moment *own, const peer *peers, mix_part *parts,
                       size_t count, const mix_round *round)
{
    own->mixed = line_after(own->mixed, round->elapsed_s);
    mix->mixed_before = line_after(mix->mixed_before, round->elapsed_s);
    const line step = close_gaps(mix, own, peers, parts, count, round);
    line_add(&own->mixed, step, 1.0);
    line_add(&own->clock, step, 1.0);
    double link_rates = 0.0, members = 1.0;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].role == MIX_NOT)
            continue;
        line_add(&own->clock, peers[i].innovation, parts[i].weight);
        link_rates += peers[i].reading.clocks.rate;
        members++;
    }
    // A closed circle knows its mean rate exactly, and all of it slews alike.
    const double mean_rate = mix->is_closed ? own->clock.rate - link_rates / members
                                            : mix->anchor.terms[SMOOTH_MEAN_RATE];
    const double exchange_s = mix->is_closed ? round->time->interval_s : round->exchange_s;
    const double limit = round->may_slew ? round->slew_limit_per_s : 0.0;
    const double slew_per_s = dpa_clamp(mix->anchor.gain * mean_rate / exchange_s, -limit, limit);
    own->clock.rate = dpa_clamp(own->clock.rate - slew_per_s * round->elapsed_s, -round->rate_limit,
                                round->rate_limit);
    mix->slewed = line_after(mix->slewed, round->elapsed_s);
    mix->slewed.rate -= slew_per_s * round->elapsed_s;
    own->circle = mix->circle;
    own->circle_rate = own->clock.rate - link_rates / members;
}

void dpa_push_sum_exchange(push_sum *mix, const own_moment *own, const peer *peers, size_t count,
                           const mix_round *round)
{
    anchor_sum sum = {0};
    double largest_share = mix->anchor.share;
    for (const peer *other = peers; other < peers + count; other++)
        if (peer_is_compared(other))
            largest_share = at_least(other->box.newest.share, largest_share);
    for (const peer *other = peers; other < peers + count; other++)
        if (other->state >= PEER_SETTLING && other->state != PEER_HELD)
            dpa_anchor_add(
                &sum, &other->box.newest,
                other->state != PEER_FOLLOWED
                    ? 0.0
                    : dpa_anchor_undrained(&mix->anchor, other->box.newest.share, largest_share));
    const double quarter_turn_s = 90.0 * round->time->degree_s;
    if (sum.weight > 0.0)
        dpa_anchor_mix(&mix->anchor, sum, own->clock.rate,
                       dpa_clamp(mix->step_s, -quarter_turn_s, quarter_turn_s),
                       at_most(2.0 * round->time->interval_s / round->exchange_s, 1.0));
}
