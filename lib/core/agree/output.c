// SPDX-License-Identifier: GPL-3.0-or-later
// What a round gives: the correction, and the message.
#include "stage.h"

#define LAG_PER_LEAD 0.05

// A step in the payload's phase splashes onto the pilots in the node's own receiver, and noisier
// pilots make larger steps. A long lead magnifies the steps, but hardly notices a little lag.
static line smoothed(const dpa_consensus *node, line wanted)
{
    const double lag_rounds = LAG_PER_LEAD * (double)node->lead_samples / (double)node->time.window;
    const int64_t last = node->correction.sample - node->lead_samples;
    if (lag_rounds <= 1.0 || !dpa_state_sends(node->correction.state) ||
        node->own.now.sample - last != node->time.window)
        return wanted;
    const double miss_s = wanted.offset_s - line_after(node->on_air, node->time.round_s).offset_s;
    return (line){wanted.offset_s - miss_s * (1.0 - 1.0 / lag_rounds), wanted.rate};
}

void dpa_output_correction(dpa_consensus *node, line on_air, double error_deg, double slip_rad)
{
    on_air = node->on_air = smoothed(node, on_air);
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
        .seeks_frame = node->framing.is_silent,
    };
    if (node->framing.name != 0)
        dpa_turns_schedule_burst(&node->framing.own, &node->correction);
    else if (!node->holds_bursts)
        dpa_slots_schedule_burst(&node->slots, node->index, &node->correction);
    if (node->method == DPA_METHOD_SYNC_OFF)
        node->correction.phase_rad = node->correction.freq_hz = 0.0;
}

// Messages go out on a grid of array time, so that the two ends of a link report on one instant. On
// a thin graph each is passed on as the beat comes, so that news waits only at the keeper.
bool dpa_output_is_due(dpa_consensus *node, const census *all)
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
    // In half duplex the grid starts as the pilots have been measured.
    const turns *own = &node->framing.own;
    const int64_t wait = own->frame.length > 0 ? own->frame.starts[DPA_SLOT_BURST] : 0;
    const double array_time_s =
        ((double)(node->own.now.sample - wait) + 0.5) * node->time.sample_s +
        node->own.now.clock.offset_s + node->own.time_shift_s;
    const double slot = floor(array_time_s / node->time.interval_s);
    const bool is_due = slot != node->message_slot;
    node->message_slot = slot;
    return is_due;
}

void dpa_output_message(dpa_consensus *node, const census *all, double slip_rad)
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
        .contested_s = news->contested_s,
        .rival_epoch = news->rival.count,
        .rival_node = news->rival.keeper,
        .senior_epoch = news->senior.count,
        .senior_node = news->senior.keeper,
        .moves = node->moves,
        .frame = node->framing.name,
        .highest_frame = dpa_framing_highest(node),
    };
    message->link_count = 0;
    FOR_PEERS (other, node)
        if (other->dates.is_two_way)
            message->link_count +=
                dpa_peer_report(other, &node->time, &message->links[message->link_count]);
}
