// SPDX-License-Identifier: GPL-3.0-or-later
// After the network has failed for everyone while the pilots went on, no zero and no cycle is in
// doubt: the clocks have only drifted. So the nodes simply mix again, muted until their gaps have
// closed. On a slow network that is several times quicker than settling it by epochs.
#include "admission.h"

#include "../timing.h"

// Within this, a regrouping node takes the array to be together again.
#define TOGETHER_DEG 12.0

static bool can_resume(const neighbour *link)
{
    return is_clear(link) && link->lost_only_messages && link->state != DPA_ACQUIRING;
}

static bool should_start(dpa_consensus *consensus)
{
    bool has_cause = false;
    FOR_NEIGHBOURS (link, consensus) {
        if (is_active(link) || (is_clear(link) && link->state == DPA_LOCKED))
            return false;
        has_cause |=
            can_resume(link) && (consensus->state == DPA_LOST ||
                                 fabs(link->gap_s) > dpa_link_gap_limit_s(consensus, link));
    }
    return has_cause && consensus->state != DPA_ACQUIRING;
}

bool dpa_regroup_step(dpa_consensus *consensus)
{
    FOR_NEIGHBOURS (link, consensus) {
        if (link->status.use == DPA_LINK_NO_MESSAGES)
            link->lost_only_messages |= link->was_active;
        if (!link->is_zeroed || link->suspect_rounds > 0.0 || link->status.use == DPA_LINK_NO_PILOT)
            link->lost_only_messages = false;
    }
    if (consensus->regrouped_rounds == 0.0 && !should_start(consensus))
        return false;
    bool is_together = true;
    consensus->active_count = 0;
    FOR_NEIGHBOURS (link, consensus) {
        if (link->is_heard)
            link->status.use = can_resume(link) ? DPA_LINK_ACTIVE : DPA_LINK_SETTLING;
        if (!is_active(link))
            continue;
        consensus->active_count++;
        link->last_active_sample = consensus->clock.sample;
        is_together &= fabs(link->gap_s) < seconds_of_degrees(consensus, TOGETHER_DEG) &&
                       dpa_link_rate_agrees(consensus, link, link->rate_gap, READMITTED_RATE_HZ);
    }
    // It takes an exchange to hear from everyone, and mixing slows as the hops squared.
    const double rounds = ++consensus->regrouped_rounds;
    if ((is_together && rounds > wait_rounds(consensus, VERDICT_ROUNDS, 1.0)) ||
        rounds > wait_rounds(consensus, VERDICT_ROUNDS,
                             8.0 + 4.0 * dpa_square((double)consensus->hops))) {
        consensus->regrouped_rounds = 0.0;
        FOR_NEIGHBOURS (link, consensus)
            link->lost_only_messages = false;
    }
    return true;
}
