// SPDX-License-Identifier: GPL-3.0-or-later
#include "anchor.h"

#include "../extremes.h"

#include <dpasync/mixing.h>

#define LARGEST_GAIN 5e-4
// The anchor must be this much slower than mixing, or it rings.
#define SLOWNESS 100.0
// The weights leak towards 1, so that dead listeners cannot drain them, and the means forget, at
// this multiple of the gain: the anchor is then critically damped.
#define LEAK_PER_GAIN 4.0
// A second, faster consensus on the mean rate takes out what is left of each node's own.
#define SMOOTHING_PER_LEAK 10.0
// A share below this many leaks is being kept up by the leak alone.
#define DRAINED_LEAKS 6.0

anchor dpa_anchor_start(size_t node_count, size_t listener_count, double lambda2)
{
    return (anchor){.node_count = node_count,
                    .listener_count = listener_count,
                    .gain = fmax(fmin((1.0 - lambda2) / SLOWNESS, LARGEST_GAIN), 1e-7),
                    .weight = 1.0,
                    .share = dpa_mix_share(1.0, listener_count)};
}

// Weight drains from a node that hears none of those who hear it. Yet it is the one node that
// cannot give way, so its listeners must not lose sight of it.
double dpa_anchor_undrained(const anchor *own, double share, double largest_share)
{
    const double drained = DRAINED_LEAKS * LEAK_PER_GAIN * own->gain;
    return share < drained ? fmax(share, largest_share * (1.0 - share / drained) / 2.0) : share;
}

void dpa_anchor_add(anchor_sum *sum, const dpa_message *message, double counted_share)
{
    const double terms[] = {message->mean_rate, message->smooth_mean_rate, message->mean_step_s};
    dpa_mix_add(sum->terms, &sum->term_weight, terms, ANCHOR_TERMS, counted_share);
    sum->weight += message->share;
}

static double leaked(double mixed, double input, double leak)
{
    return mixed + at_most(leak, 1.0) * (input - mixed);
}

void dpa_anchor_mix(anchor *own, anchor_sum sum, double rate, double step_s, double pace)
{
    dpa_mix_add(sum.terms, &sum.term_weight, own->terms, ANCHOR_TERMS, own->share);
    dpa_mix_finish(sum.terms, ANCHOR_TERMS, sum.term_weight);
    const double leak = LEAK_PER_GAIN * own->gain * pace;
    own->weight = at_most(leaked(sum.weight + own->share, 1.0, leak), (double)own->node_count);
    own->share = dpa_mix_share(own->weight, own->listener_count);
    const double input = leak / own->weight;
    own->terms[MEAN_RATE] = leaked(sum.terms[MEAN_RATE], rate, input);
    own->terms[SMOOTH_MEAN_RATE] =
        leaked(sum.terms[SMOOTH_MEAN_RATE], own->terms[MEAN_RATE], SMOOTHING_PER_LEAK * input);
    own->terms[MEAN_STEP] = leaked(sum.terms[MEAN_STEP], step_s, input);
}

void dpa_anchor_copy(anchor *own, const dpa_message *message)
{
    own->terms[MEAN_RATE] = message->mean_rate;
    own->terms[SMOOTH_MEAN_RATE] = message->smooth_mean_rate;
    own->terms[MEAN_STEP] = message->mean_step_s;
}
