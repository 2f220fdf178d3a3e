// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker.h"

// A sounding that fits this much worse than usual had a second sender in it,
#define MISFIT_MARGIN 4.0
// unless they go on doing so.
#define MISFIT_GROWTH 1.2
#define LEAST_MISFIT 1e-4
// A sounding less like the last may be of a stranger, and needs the next to agree.
#define LEAST_LIKENESS 0.8
// Once the target has moved more, an absent node's old channel is worthless.
#define LEAST_ANCHOR_LIKENESS 0.95

static bool fits(target_tracker *self, double misfit)
{
    const double usual = self->usual_misfit > 0.0 ? self->usual_misfit : misfit;
    self->usual_misfit = fmax(fmin(misfit, MISFIT_GROWTH * usual), LEAST_MISFIT);
    return misfit <= MISFIT_MARGIN * usual;
}

static bool is_confirmed(target_tracker *self, const channels *sounded, const channels *latest)
{
    double complex factor[MOST_POINTS];
    const bool is_believed = self->has_preamble ||
                             dpa_channels_compare(latest, sounded, factor) > LEAST_LIKENESS ||
                             dpa_channels_compare(&self->doubted, sounded, factor) > LEAST_LIKENESS;
    self->doubted = *sounded;
    self->doubted.nodes = is_believed ? 0 : sounded->nodes;
    return is_believed;
}

// The shared phase is free. Keeping it spares the target's receiver a jump.
static void keep_phase(channels *now, const channels *before)
{
    double complex factor[MOST_POINTS], turned = 0.0;
    dpa_channels_compare(before, now, factor);
    for (size_t point = 0; point < now->point_count; point++)
        turned += factor[point];
    const double complex back = phasor(-carg(turned) / DPA_TWO_PI);
    for (size_t i = 0; i < now->node_count * now->point_count; i++)
        now->values[i] *= back;
}

// A node that missed the sounding keeps its channel, for as long as the others' stay as they were.
static void carry_absent(target_tracker *self, channels *now)
{
    channels *anchor = &self->anchor;
    double complex factor[MOST_POINTS];
    if ((anchor->nodes & ~now->nodes) == 0 ||
        dpa_channels_compare(anchor, now, factor) < LEAST_ANCHOR_LIKENESS) {
        *anchor = *now;
        return;
    }
    for (size_t node = 0; node < now->node_count; node++) {
        const bool is_absent = is_in(anchor->nodes & ~now->nodes, node);
        const bool is_new = is_in(now->nodes, node) &&
                            (!is_in(anchor->nodes, node) || anchor->runs[node] != now->runs[node]);
        for (size_t point = 0; point < now->point_count; point++) {
            if (is_absent)
                CHANNEL_OF(now, node)[point] = CHANNEL_OF(anchor, node)[point] * factor[point];
            else if (is_new)
                CHANNEL_OF(anchor, node)
            [point] = factor[point] != 0.0 ? CHANNEL_OF(now, node)[point] / factor[point] : 0.0;
        }
        now->runs[node] = anchor->runs[node] = is_absent ? anchor->runs[node] : now->runs[node];
    }
    now->nodes = anchor->nodes |= now->nodes;
}

bool dpa_tracker_take(target_tracker *self, const channels *sounded, double misfit,
                      channels *latest)
{
    if (!fits(self, misfit) || !is_confirmed(self, sounded, latest))
        return false;
    // Another node may have planned until now.
    if (self->anchor.nodes == 0 || self->anchor.heard_at != latest->heard_at)
        self->anchor = *latest;
    channels now = *sounded;
    keep_phase(&now, latest);
    carry_absent(self, &now);
    self->anchor.heard_at = now.heard_at;
    *latest = now;
    return true;
}
