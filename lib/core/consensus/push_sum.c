// SPDX-License-Identifier: GPL-3.0-or-later
// Push-sum on virtual clocks, and the anchor that ties their mean to the oscillators'.
//
// Old messages are mixed with the node's own state of the same age. That makes each exchange the
// paper's iteration exactly, however long it takes, while the link offsets in it are still fresh.
#include "state.h"

#include <dpasync/mixing.h>

// Once locked, of the rate consensus step in a round. All of it would let the carrier wander.
#define RATE_STEP 0.05
// The weights leak towards 1, so that dead listeners cannot drain them, and the anchor's means
// forget, at this multiple of the anchor's gain: the anchor is then critically damped.
#define LEAK_PER_ANCHOR_GAIN 4.0
// A second, faster consensus on the mean rate takes out what is left of each node's own.
#define SMOOTHING_PER_LEAK 10.0
// A link loses weight beyond this multiple of the best link's variance.
#define NOISY 6.0
// A share below this many leaks is being kept up by the leak alone.
#define DRAINED_LEAKS 6.0

enum { GAP, RATE_GAP, CLOCK_TERMS };
enum { MEAN_RATE, SMOOTH_MEAN_RATE, MEAN_STEP, ANCHOR_TERMS };

typedef struct {
    double clock[CLOCK_TERMS], anchor[ANCHOR_TERMS];
    double clock_weight, anchor_weight;
} terms;

static bool is_converging(const dpa_consensus *consensus)
{
    return consensus->state == DPA_ACQUIRING || consensus->regrouped_rounds > 0.0;
}

static bool is_mixed(const dpa_consensus *consensus, const neighbour *link)
{
    return is_active(link) || dpa_admission_mixes_rate(consensus, link);
}

static void add(terms *sum, const double *clock, double clock_weight, const virtual_clock *sender,
                double anchor_weight)
{
    const double anchor[] = {sender->mean_rate, sender->smooth_mean_rate, sender->mean_step_s};
    dpa_mix_add(sum->clock, &sum->clock_weight, clock, CLOCK_TERMS, clock_weight);
    dpa_mix_add(sum->anchor, &sum->anchor_weight, anchor, ANCHOR_TERMS, anchor_weight);
}

static void finish(terms *sum)
{
    dpa_mix_finish(sum->clock, CLOCK_TERMS, sum->clock_weight);
    dpa_mix_finish(sum->anchor, ANCHOR_TERMS, sum->anchor_weight);
}

// Our own state as old as the messages in use. Its `anchor_weight` is our share then.
static terms own_past(dpa_consensus *consensus, size_t mixed_count)
{
    const virtual_clock *now = &consensus->clock;
    terms own = {0};
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_mixed(consensus, link))
            continue;
        const virtual_clock *then = &link->own_then;
        const double since_s = (double)(now->sample - then->sample) * consensus->sample_s;
        const double clock[] = {then->offset_s + then->rate * since_s - now->offset_s,
                                then->rate - now->rate};
        add(&own, clock, 1.0, then, then->share / (double)mixed_count);
    }
    finish(&own);
    return own;
}

static double variance_of(const neighbour *link)
{
    return link->gap_variance + link->flutter_variance;
}

// Less than 1 for a link that is much noisier than the best, or that keeps disagreeing with the
// rest.
static double trust(const neighbour *link, double least_variance, double least_square_gap)
{
    const double usual = NOISY * fmax(least_square_gap, least_variance);
    const double by_noise = fmin(NOISY * least_variance / variance_of(link), 1.0);
    return link->mean_square_gap > usual ? fmin(by_noise, sqrt(usual / link->mean_square_gap))
                                         : by_noise;
}

// Weight drains from a node that hears none of those who hear it. Yet it is the one node that
// cannot give way, so its listeners must not lose sight of it.
static double undrained(const dpa_consensus *consensus, double share, double largest_share)
{
    const double drained = DRAINED_LEAKS * LEAK_PER_ANCHOR_GAIN * consensus->anchor_gain;
    return share < drained ? fmax(share, largest_share * (1.0 - share / drained) / 2.0) : share;
}

// Its `anchor_weight` is the node's new weight.
static terms mix(dpa_consensus *consensus, terms own)
{
    double least_variance = INFINITY, least_square_gap = INFINITY,
           largest_share = own.anchor_weight;
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_active(link))
            continue;
        least_variance = fmin(least_variance, variance_of(link));
        least_square_gap = fmin(least_square_gap, link->mean_square_gap);
        largest_share = fmax(largest_share, link->clock.share);
    }
    terms sum = {0};
    double weight = own.anchor_weight;
    dpa_mix_add(sum.clock, &sum.clock_weight, own.clock, CLOCK_TERMS, weight);
    dpa_mix_add(sum.anchor, &sum.anchor_weight, own.anchor, ANCHOR_TERMS, weight);
    FOR_NEIGHBOURS (link, consensus) {
        if (!is_mixed(consensus, link))
            continue;
        const double clock[] = {is_active(link) ? link->gap_s : own.clock[GAP], link->rate_gap};
        const bool is_judged = is_active(link) && !is_converging(consensus);
        const double factor = is_judged ? trust(link, least_variance, least_square_gap) : 1.0;
        const double share = undrained(consensus, link->clock.share, largest_share);
        add(&sum, clock, factor * share, &link->clock, share);
        weight += link->clock.share;
    }
    finish(&sum);
    sum.anchor_weight = weight;
    return sum;
}

// The rate to take off in one exchange.
static double anchor_pull(const dpa_consensus *consensus)
{
    const double limit = LARGEST_SLEW_HZ_PER_S / consensus->carrier_hz * consensus->round_s *
                         consensus->exchange_rounds;
    return dpa_clamp(consensus->anchor_gain * consensus->clock.smooth_mean_rate, -limit, limit);
}

// Moves `*value` by `pace` of the way to `mixed`, after leaking `leak` of `input` into that.
static void relax(double *value, double mixed, double input, double leak, double pace)
{
    *value += pace * (mixed + fmin(leak, 1.0) * (input - mixed) - *value);
}

// The leader baseline. Returns false if the node has lost its way to the leader.
static bool follow_leader(dpa_consensus *consensus)
{
    FOR_NEIGHBOURS (link, consensus)
        if (link->status.node == consensus->towards_leader && is_active(link)) {
            consensus->clock.offset_s += link->gap_s;
            consensus->clock.rate += link->rate_gap;
            return true;
        }
    return consensus->index == 0;
}

void dpa_push_sum_step(dpa_consensus *consensus)
{
    if (consensus->method == DPA_METHOD_LEADER && consensus->state != DPA_ACQUIRING &&
        follow_leader(consensus))
        return;
    virtual_clock *clock = &consensus->clock;
    const double exchange_rounds = consensus->exchange_rounds;
    size_t mixed_count = 0;
    FOR_NEIGHBOURS (link, consensus)
        mixed_count += is_mixed(consensus, link);
    if (mixed_count == 0) {
        if (consensus->state == DPA_HOLDOVER) // the rest of the array is still slewing
            clock->rate -= anchor_pull(consensus) / exchange_rounds;
        return;
    }
    const terms own = own_past(consensus, mixed_count);
    const terms mixed = mix(consensus, own);

    // Messages several rounds old make that many iterations run interleaved. Moving only part of
    // the way in each round keeps them from drifting apart.
    const double pace = 4.0 / (exchange_rounds + 3.0);
    const double rate_step =
        is_converging(consensus) ? 1.0 : fmin(RATE_STEP * exchange_rounds, 1.0);
    const double rate_move =
        own.clock[RATE_GAP] + rate_step * (mixed.clock[RATE_GAP] - own.clock[RATE_GAP]);
    clock->offset_s += pace * (mixed.clock[GAP] - clock->mean_step_s);
    clock->rate = dpa_clamp(clock->rate + pace * (rate_move - anchor_pull(consensus)),
                            -consensus->rate_limit, consensus->rate_limit);

    const double leak = LEAK_PER_ANCHOR_GAIN * consensus->anchor_gain;
    relax(&consensus->weight, mixed.anchor_weight, 1.0, leak, pace);
    consensus->weight = fmin(consensus->weight, (double)consensus->node_count);
    const double input = leak / consensus->weight;
    const double step_limit_s = 0.25 / consensus->carrier_hz;
    relax(&clock->mean_rate, mixed.anchor[MEAN_RATE], clock->rate, input, pace);
    relax(&clock->smooth_mean_rate, mixed.anchor[SMOOTH_MEAN_RATE], clock->mean_rate,
          SMOOTHING_PER_LEAK * input, pace);
    relax(&clock->mean_step_s, mixed.anchor[MEAN_STEP],
          dpa_clamp(mixed.clock[GAP] - own.clock[GAP], -step_limit_s, step_limit_s), input, pace);
    clock->share = dpa_mix_share(consensus->weight, consensus->listener_count);
}
