// SPDX-License-Identifier: GPL-3.0-or-later
#include "inbox.h"

#include "../extremes.h"

#include <string.h>

#define TIMEOUT_ROUNDS 30.0
#define TIMEOUT_SPACINGS 6.0
#define SPACING_MEMORY 16.0
#define LARGEST_EPOCH_STEP 1000000U
#define LARGEST_OFFSET_S 1e10
#define LARGEST_SLIP_RAD 1e9
#define LARGEST_LEVEL 1e30

void dpa_inbox_init(inbox *box, const dpa_array *array, size_t listener)
{
    *box = (inbox){.listener = (uint16_t)listener,
                   .node_count = array->node_count,
                   .rate_limit = 1.001 * largest_rate(array),
                   .spacing_s = timebase_of(array).interval_s};
}

static const dpa_message_link *find_report(const inbox *box, const dpa_message *message)
{
    for (size_t i = 0; i < message->link_count && i < DPA_MESSAGE_MAX_LINKS; i++)
        if (message->links[i].node == box->listener)
            return &message->links[i];
    return NULL;
}

static bool is_within(double value, double limit)
{
    return value >= 0.0 && value <= limit;
}

static bool is_believable_report(const dpa_message_link *report)
{
    return fabs(report->offset_s) < LARGEST_OFFSET_S &&
           fabs(report->absorbed_s) < LARGEST_OFFSET_S &&
           fabs(report->rate) < 4.0 * DPA_MAX_TOLERANCE && is_within(report->flutter, 4.0) &&
           !(fabs(report->one_way_s) > LARGEST_OFFSET_S) &&
           is_within(report->level, LARGEST_LEVEL) && is_within(report->variance, 1.0);
}

static bool is_believable_standing(const inbox *box, const dpa_message_standing *standing)
{
    return is_within(standing->beat_s, LARGEST_OFFSET_S) &&
           is_within(standing->news_age_s, LARGEST_OFFSET_S) &&
           is_within(standing->contested_s, LARGEST_OFFSET_S) &&
           is_within(standing->spread_variance, 1.0) && is_within(standing->path_variance, 1.0) &&
           fabs(standing->circle_rate) <= 4.0 * DPA_MAX_TOLERANCE + box->rate_limit;
}

static bool is_believable(const inbox *box, const timebase *time, const dpa_message *message,
                          uint32_t epoch)
{
    const double rate_limit = box->rate_limit;
    return (unsigned)message->state <= DPA_LOST && fabs(message->offset_s) < LARGEST_OFFSET_S &&
           fabs(message->time_shift_s) < LARGEST_OFFSET_S && fabs(message->rate) <= rate_limit &&
           fabs(message->mean_rate) <= rate_limit &&
           fabs(message->smooth_mean_rate) <= rate_limit &&
           fabs(message->mean_step_s) <= 360.0 * time->degree_s && message->share > 0.0 &&
           message->share <= 2.0 * (double)box->node_count &&
           is_within(message->uptime_s, LARGEST_OFFSET_S) &&
           is_within(message->usual_age_s, LONGEST_AGE_S) &&
           fabs((double)message->sample) < 0x1p61 &&
           (message->burst_sample == DPA_NO_BURST ||
            fabs((double)message->burst_sample) < 0x1p61) &&
           fabs(message->slip_rad) < LARGEST_SLIP_RAD && message->epoch_node < box->node_count &&
           (uint64_t)message->epoch <= (uint64_t)epoch + LARGEST_EPOCH_STEP &&
           is_believable_standing(box, &message->standing);
}

double dpa_inbox_silence_s(const inbox *box, const timebase *time, int64_t now)
{
    return box->accepted > 0 ? seconds_between(time, box->arrival_sample, now) : INFINITY;
}

double dpa_inbox_timeout_s(const inbox *box, const timebase *time)
{
    return at_least(TIMEOUT_SPACINGS * box->spacing_s, TIMEOUT_ROUNDS * time->round_s);
}

static void keep(inbox *box, const dpa_message *message, const dpa_message_link *report)
{
    memcpy(&box->newest, message, offsetof(dpa_message, links));
    box->newest.standing = message->standing;
    box->newest.link_count = report != NULL;
    if (report)
        box->newest.links[0] = *report;
    box->accepted++;
}

inbox_verdict dpa_inbox_put(inbox *box, const timebase *time, const dpa_message *message,
                            int64_t now, uint32_t epoch)
{
    const dpa_message_link *report = find_report(box, message);
    if (!is_believable(box, time, message, epoch) || (report && !is_believable_report(report))) {
        box->invalid++;
        return INBOX_REFUSED;
    }
    const double step_s = seconds_between(time, box->newest.sample, message->sample);
    const double silence_s = dpa_inbox_silence_s(box, time, now);
    const bool is_same_run = message->boot == box->newest.boot;
    const bool is_in_order = is_same_run ? step_s > 0.0 : message->boot > box->newest.boot;
    if (silence_s < LONGEST_AGE_S &&
        (!is_in_order || (is_same_run && step_s > silence_s + LONGEST_AGE_S))) {
        ++*(is_in_order ? &box->invalid : &box->stale);
        return INBOX_REFUSED;
    }
    const bool is_next = box->accepted > 0 && is_same_run && is_in_order;
    const bool has_restarted = box->accepted > 0 && !is_next;
    if (is_next) {
        box->missed += (uint64_t)at_least(rint(step_s / time->interval_s) - 1.0, 0.0);
        const double spacing_s = dpa_clamp(silence_s, time->interval_s, 4.0 * box->spacing_s);
        box->spacing_s += (spacing_s - box->spacing_s) / SPACING_MEMORY;
    }
    keep(box, message, report);
    box->arrival_sample = now;
    return has_restarted ? INBOX_SENDER_RESTARTED : INBOX_ACCEPTED;
}
