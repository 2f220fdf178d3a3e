// SPDX-License-Identifier: GPL-3.0-or-later
#include "former.h"

#include "../payload/span.h"
#include "stream_filter.h"
#include "targets.h"

#include <stdlib.h>
#include <string.h>

#define WAITING_PER_TARGET 8
// A note for a later time than this is from before array time jumped.
#define LONGEST_WAIT_S 0.5
// Each target's own, and last the array's.
#define MOST_STREAMS (DPA_AIM_MAX_TARGETS + 1)

typedef struct {
    bool is_member;
    uint32_t run;
    dpa_iq taps[MOST_STREAMS][MOST_TAPS];
} filter_bank;

struct former {
    size_t node, target_count;
    double sample_rate_hz;
    band_plan band;
    tap_fit fit;
    uint32_t streams; // that some target gets
    size_t stream_of[DPA_AIM_MAX_TARGETS];
    stream_filter filters[MOST_STREAMS];

    beam_cast cast;
    uint32_t held; // targets whose channels have come
    channels targets[DPA_AIM_MAX_TARGETS], weights[DPA_AIM_MAX_TARGETS];
    dpa_aim_estimate estimates[DPA_AIM_MAX_TARGETS];
    filter_bank before, after;
    int64_t switch_at, now;

    size_t waiting_count;
    note waiting[]; // by arrival
};

former *dpa_former_create(const dpa_array *array, size_t node, dpa_error *error)
{
    const size_t count = aimed_count(array), window = dpa_array_window(array);
    former *self = dpa_allocate(1, sizeof *self + WAITING_PER_TARGET * count * sizeof(note), error);
    if (!self)
        return NULL;
    self->node = node;
    self->target_count = count;
    self->sample_rate_hz = array->sample_rate_hz;
    self->band = dpa_band_of(array);
    self->cast.served = served_targets(array);
    dpa_fit_prepare(&self->fit, &self->band, self->band.points, NULL);
    for (size_t target = 0; target < count; target++) {
        self->targets[target] = self->weights[target] = no_channels(array);
        self->stream_of[target] = aimed_target(array, target).programme ? target : count;
        self->streams |= (uint32_t)is_in(self->cast.served, target) << self->stream_of[target];
    }
    for (size_t stream = 0; stream <= count; stream++)
        if (is_in(self->streams, stream) &&
            !dpa_stream_filter_open(&self->filters[stream], &self->band,
                                    window + DPA_PAYLOAD_MARGIN(window), error)) {
            dpa_former_destroy(self);
            return NULL;
        }
    return self;
}

void dpa_former_destroy(former *self)
{
    for (size_t stream = 0; self && stream < MOST_STREAMS; stream++)
        dpa_stream_filter_close(&self->filters[stream]);
    free(self);
}

static void drop_first(former *self)
{
    memmove(self->waiting, self->waiting + 1, --self->waiting_count * sizeof *self->waiting);
}

void dpa_former_take(former *self, const note *given)
{
    if (given->index >= self->target_count || given->known >> self->target_count != 0)
        return;
    if (self->waiting_count == WAITING_PER_TARGET * self->target_count)
        drop_first(self);
    self->waiting[self->waiting_count++] = *given;
}

static bool has_channels(const former *self, uint32_t run)
{
    bool has_all = is_in(self->cast.members, self->node) && (self->cast.known & ~self->held) == 0;
    for (size_t target = 0; target < self->target_count; target++)
        has_all &=
            !is_in(self->cast.known, target) || (is_in(self->targets[target].nodes, self->node) &&
                                                 self->targets[target].runs[self->node] == run);
    return has_all;
}

static void make_filters(former *self, uint32_t run)
{
    const bool can_form =
        dpa_zero_force(self->targets, self->target_count, self->cast, self->weights);
    self->after = (filter_bank){.is_member = can_form && has_channels(self, run), .run = run};
    for (size_t target = 0; self->after.is_member && target < self->target_count; target++) {
        double complex taps[MOST_TAPS];
        dpa_iq *sum = self->after.taps[self->stream_of[target]];
        dpa_fit_taps(&self->fit, CHANNEL_OF(&self->weights[target], self->node), taps);
        for (size_t tap = 0; tap < self->band.tap_count; tap++)
            sum[tap] = (dpa_iq){sum[tap].re + (float)creal(taps[tap]),
                                sum[tap].im + (float)cimag(taps[tap])};
    }
}

// A channel that is new says how well the weights before it were doing.
static void adopt(former *self, const note *given)
{
    channels *table = &self->targets[given->index];
    const int64_t heard_before = table->heard_at;
    if (!dpa_note_read_channels(given, table))
        return;
    dpa_aim_estimate *estimate = &self->estimates[given->index];
    if (table->heard_at != heard_before || isnan(estimate->power_db))
        *estimate = dpa_estimate_target(self->targets, self->target_count, self->cast,
                                        self->weights, given->index);
    self->held |= 1U << given->index;
    self->cast.members = given->members;
    self->cast.known = given->known;
}

void dpa_former_step(former *self, dpa_span round, uint32_t run, bool is_on_time)
{
    if (self->switch_at != INT64_MIN)
        self->before = self->after;
    self->switch_at = INT64_MIN;
    self->now = round.first;
    const int64_t horizon = round.first + (int64_t)(LONGEST_WAIT_S * self->sample_rate_hz);
    for (; self->waiting_count > 0; drop_first(self)) {
        const int64_t at = self->waiting->time;
        if (is_on_time && at >= span_end(round) && at < horizon)
            break;
        adopt(self, self->waiting);
        self->switch_at = is_on_time && at < horizon ? later_of(at, round.first) : round.first;
    }
    if (self->switch_at != INT64_MIN)
        make_filters(self, run);
    if (self->before.run != run)
        self->before = (filter_bank){.run = run};
    if (self->after.run != run)
        self->after = self->before;
}

bool dpa_former_is_member(const former *self)
{
    return self->before.is_member || self->after.is_member;
}

void dpa_former_add(former *self, payload_source *source, const dpa_iq *payload, dpa_span span,
                    bool is_sending, dpa_iq *sum)
{
    const size_t cut =
        self->switch_at <= self->now
            ? 0
            : (size_t)earlier_of(later_of(self->switch_at - span.first, 0), (int64_t)span.count);
    for (size_t stream = 0; stream <= self->target_count; stream++) {
        stream_filter *filter = &self->filters[stream];
        if (!is_in(self->streams, stream))
            continue;
        dpa_stream_filter_take(filter, span,
                               stream == self->target_count
                                   ? payload
                                   : dpa_source_read_target(source, stream, span, is_sending));
        if (!is_sending || !sum)
            continue;
        dpa_stream_filter_add(filter, self->before.taps[stream], 0, cut, sum);
        dpa_stream_filter_add(filter, self->after.taps[stream], cut, span.count, sum);
    }
}

dpa_aim_status dpa_former_status(const former *self)
{
    dpa_aim_status status = {.member_count = size_of(self->cast.members),
                             .target_count = self->target_count};
    for (size_t target = 0; target < self->target_count; target++) {
        dpa_aim_estimate *estimate = &status.targets[target];
        *estimate = is_in(self->held, target) ? self->estimates[target]
                                              : (dpa_aim_estimate){.power_db = NAN, .sir_db = NAN};
        estimate->is_known = is_in(self->held, target);
        estimate->age_s =
            estimate->is_known
                ? (double)(self->now - self->targets[target].heard_at) / self->sample_rate_hz
                : NAN;
    }
    return status;
}
