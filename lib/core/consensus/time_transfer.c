// SPDX-License-Identifier: GPL-3.0-or-later
// Turns bursts into the whole offset between two clocks. Pilots then keep it up to date.
//
// Messages say when each burst left, and the finder when it came. Several that agree give the
// offset less the path's delay. The other end has the same with the offset's sign reversed, so the
// two together give the delay; a one-way link takes it from the nodes' positions.
#include "state.h"

#define AGREEING_BURSTS 4
#define AGREEING_SAMPLES 0.3
// A neighbour that never reports back does not hear us, whatever the array file says.
#define TWO_WAY_PATIENCE_S 3.0

bool dpa_consensus_wants_bursts(const dpa_consensus *consensus, size_t index)
{
    if (consensus->slots.burst_length == 0 || index >= consensus->neighbour_count)
        return false;
    const neighbour *link = &consensus->neighbours[index];
    return link->timing.stage == UNTIMED && link->status.estimate.settled &&
           link->status.messages > 0;
}

void dpa_consensus_hear_burst(dpa_consensus *consensus, size_t index, int64_t sample,
                              double fraction)
{
    if (index >= consensus->neighbour_count)
        return;
    link_timing *timing = &consensus->neighbours[index].timing;
    const dpa_link *estimate = &consensus->neighbours[index].status.estimate;
    const double since_s = (double)(sample - estimate->sample) * consensus->sample_s;
    const size_t slot = timing->arrival_count++ % KEPT_BURSTS;
    timing->arrivals[slot] = sample;
    timing->arrival_offsets_s[slot] =
        fraction * consensus->sample_s + estimate->offset_s + estimate->rate * since_s;
    timing->has_news = true;
}

void dpa_timing_hear_departure(link_timing *timing, int64_t sample)
{
    if (sample == DPA_NO_BURST ||
        (timing->departure_count > 0 &&
         sample == timing->departures[(timing->departure_count - 1) % KEPT_BURSTS]))
        return;
    timing->departures[timing->departure_count++ % KEPT_BURSTS] = sample;
    timing->has_news = true;
}

static size_t kept(size_t count)
{
    return count < KEPT_BURSTS ? count : KEPT_BURSTS;
}

// What the link's offset lacks, if a pair of arrival and departure is one burst.
static double constant_s(const dpa_consensus *consensus, const link_timing *timing, size_t pair)
{
    const size_t arrival = pair % kept(timing->arrival_count);
    const size_t departure = pair / kept(timing->arrival_count);
    return (double)(timing->departures[departure] - timing->arrivals[arrival]) *
               consensus->sample_s -
           timing->arrival_offsets_s[arrival];
}

// Bursts are sent at uneven times, so only the right pairing makes several agree.
static bool match_bursts(const dpa_consensus *consensus, link_timing *timing)
{
    const size_t pairs = kept(timing->arrival_count) * kept(timing->departure_count);
    double most = AGREEING_BURSTS - 1;
    for (size_t pair = 0; pair < pairs; pair++) {
        const double guess_s = constant_s(consensus, timing, pair);
        double agreeing = 0.0, errors_s = 0.0;
        for (size_t other = 0; other < pairs; other++) {
            const double error_s = constant_s(consensus, timing, other) - guess_s;
            const bool agrees = fabs(error_s) < AGREEING_SAMPLES * consensus->sample_s;
            agreeing += agrees;
            errors_s += agrees ? error_s : 0.0;
        }
        if (agreeing > most) {
            most = agreeing;
            timing->one_way_constant_s = guess_s + errors_s / agreeing;
        }
    }
    return most >= AGREEING_BURSTS;
}

static void set_delay(neighbour *link, double delay_s, timing_stage stage)
{
    link->clock_constant_s = link->timing.one_way_constant_s + delay_s;
    link->status.delay_s = stage == TIMED ? delay_s : NAN;
    link->timing.stage = stage;
    link->is_dated = false;
}

void dpa_timing_step(const dpa_consensus *consensus, neighbour *link)
{
    link_timing *timing = &link->timing;
    if (timing->stage == UNTIMED && timing->has_news && match_bursts(consensus, timing)) {
        timing->one_way_sample = consensus->clock.sample;
        set_delay(link, link->flight_s, link->path ? TIMED_ONE_WAY : TIMED);
    }
    timing->has_news = false;
    if (timing->stage != TIMED_ONE_WAY)
        return;
    const dpa_link *estimate = &link->status.estimate;
    if (has_reported_back(link) && estimate->settled) {
        const double ago_s =
            message_age_s(consensus, link) + link->report.age_rounds * consensus->round_s;
        const double ours_s =
            estimate->offset_s - estimate->rate * ago_s + timing->one_way_constant_s;
        set_delay(link, -(ours_s + link->report.one_way_s) / 2.0, TIMED);
    } else if ((double)(consensus->clock.sample - timing->one_way_sample) * consensus->sample_s >
               TWO_WAY_PATIENCE_S) {
        set_delay(link, link->flight_s, TIMED);
    }
}
