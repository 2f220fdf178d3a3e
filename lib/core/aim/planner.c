// SPDX-License-Identifier: GPL-3.0-or-later
#include "planner.h"

#include "targets.h"
#include "tracker.h"
#include "two_way.h"
#include "util/instants.h"

#include <stdlib.h>
#include <string.h>

// Soundings of one target whose spectra may be on their way at once.
#define GATHERINGS 4
// Channels are sent again so often, for a node that has lost them.
#define REPEAT_INTERVALS 2
// Of the time that notes take: what is allowed for the next.
#define AGE_MARGIN 1.25
// Nodes round array time differently.
#define JOINING_SAMPLES 2

typedef struct {
    int64_t first;   // of the window
    int64_t started; // when its first spectrum came, by our clock
    uplink_spectra heard;
} gathering;

typedef struct {
    channels latest;
    bool is_news;
    int64_t sent; // by our clock
    target_tracker tracker;
    gathering gatherings[GATHERINGS];
} planned_target;

struct planner {
    size_t node_count, target_count, bin_count;
    uint32_t needed; // targets without which nothing may be sent
    int64_t window;
    dpa_timetable slots;
    dpa_frame frame;
    two_way *exchanges; // these two only with reciprocity
    uplink_solver *uplink;
    beam_cast cast; // as last sent
    planned_target targets[];
};

planner *dpa_planner_create(const dpa_array *array, dpa_error *error)
{
    const size_t count = aimed_count(array);
    planner *self = dpa_allocate(1, sizeof *self + count * sizeof(planned_target), error);
    if (!self)
        return NULL;
    const bool listens = array->beam == DPA_BEAM_RECIPROCITY;
    *self = (planner){
        .node_count = array->node_count,
        .target_count = count,
        .bin_count = listens ? dpa_uplink_of(array).bins.count : 0,
        .needed = ((1U << count) - 1) & ~(listens ? served_targets(array) : 0),
        .window = (int64_t)dpa_array_window(array),
        .slots = dpa_timetable_of(array),
        .frame = dpa_frame_of(array),
        .exchanges = listens ? dpa_two_way_create(array, error) : NULL,
        .uplink = listens ? dpa_uplink_create(array, error) : NULL,
    };
    for (size_t target = 0; target < count; target++) {
        self->targets[target].latest = no_channels(array);
        self->targets[target].tracker.has_preamble = aimed_target(array, target).preamble != NULL;
    }
    if (!listens || (self->exchanges && self->uplink))
        return self;
    dpa_planner_destroy(self);
    return NULL;
}

void dpa_planner_destroy(planner *self)
{
    if (!self)
        return;
    dpa_two_way_destroy(self->exchanges);
    dpa_uplink_destroy(self->uplink);
    free(self);
}

static void take_burst(planner *self, const roster *nodes, const note *given)
{
    const size_t listener = given->route.from;
    if (given->index >= DPA_SOUNDING_SLOTS || given->count != self->targets->latest.point_count ||
        fabs((double)given->time * (double)self->frame.length) > 0x1p61)
        return;
    const size_t sender = dpa_frame_sounder(self->node_count, given->time, (int64_t)given->index);
    const int64_t start =
        dpa_frame_slot(&self->frame, given->time, DPA_SLOT_SOUNDING, (int64_t)given->index).start;
    if (sender == listener || !is_in(dpa_roster_present(nodes), sender) ||
        start < later_of(nodes->nodes[sender].since, given->sender.since))
        return;
    burst_reading reading = {.noise = given->noise};
    for (size_t point = 0; point < given->count; point++)
        reading.values[point] = given->values[point];
    dpa_two_way_hear(self->exchanges, listener, sender, given->time, &reading);
}

static void take_spectrum(planner *self, const roster *nodes, const note *given)
{
    if (given->count != self->bin_count || given->time < given->sender.since)
        return;
    gathering *all = self->targets[given->index].gatherings, *place = all;
    for (gathering *each = all; each < all + GATHERINGS; each++) {
        if (each->heard.nodes != 0 && each->first == given->time) {
            place = each;
            break;
        }
        if (place->heard.nodes != 0 && (each->heard.nodes == 0 || each->started < place->started))
            place = each;
    }
    if (place->heard.nodes == 0 || place->first != given->time) {
        place->first = given->time;
        place->started = nodes->clock;
        place->heard.nodes = 0;
    }
    place->heard.nodes |= 1U << given->route.from;
    memcpy(place->heard.spectra[given->route.from], given->values,
           given->count * sizeof *given->values);
}

void dpa_planner_take(planner *self, const roster *nodes, const note *given)
{
    const bool is_from_console = given->route.from >= self->node_count;
    if (given->kind == NOTE_CHANNELS && given->index < self->target_count &&
        is_from_console <= !self->exchanges) {
        planned_target *target = &self->targets[given->index];
        target->is_news |= dpa_note_read_channels(given, &target->latest) && is_from_console;
        target->latest.heard_at = is_from_console ? nodes->now : target->latest.heard_at;
    }
    if (!self->exchanges || is_from_console || !given->sender.is_sending ||
        given->sender.run != nodes->nodes[given->route.from].run)
        return;
    dpa_two_way_note_run(self->exchanges, given->route.from, given->sender.run);
    if (given->kind == NOTE_BURST)
        take_burst(self, nodes, given);
    else if (given->kind == NOTE_SPECTRUM && given->index < self->target_count)
        take_spectrum(self, nodes, given);
}

static void sound(planner *self, const roster *nodes, planned_target *target, gathering *done)
{
    const uint32_t present = dpa_roster_present(nodes);
    const size_t usual = target->latest.nodes ? target->latest.reference : self->node_count;
    channels ratios, found = target->latest;
    dpa_two_way_solve(self->exchanges, present, dpa_roster_planner(nodes), &ratios);
    if (is_in(ratios.nodes & ~done->heard.nodes, usual))
        return;
    done->heard.nodes &= ratios.nodes;
    found.reference = dpa_uplink_reference(self->uplink, &done->heard, usual);
    found.heard_at = done->first;
    const double misfit = dpa_uplink_solve(self->uplink, &done->heard, &found);
    if (isnan(misfit))
        return;
    dpa_two_way_apply(&ratios, &found);
    target->is_news |= dpa_tracker_take(&target->tracker, &found, misfit, &target->latest);
}

// Takes the latest sounding that is whole or has waited long enough, and drops those before it.
static void take_soundings(planner *self, const roster *nodes, planned_target *target)
{
    const uint32_t present = dpa_roster_present(nodes);
    const int64_t patience = 2 * self->window + llrint(AGE_MARGIN * nodes->age);
    gathering *all = target->gatherings, *done = NULL;
    for (gathering *each = all; each < all + GATHERINGS; each++)
        if (each->heard.nodes != 0 && (!done || each->first > done->first) &&
            ((present & ~each->heard.nodes) == 0 || nodes->clock - each->started > patience))
            done = each;
    if (!done)
        return;
    if (2 * size_of(done->heard.nodes & present) > size_of(present))
        sound(self, nodes, target, done);
    for (gathering *each = all; each < all + GATHERINGS; each++)
        each->heard.nodes = each->first > done->first ? each->heard.nodes : 0;
}

// Brings the channels of restarted nodes into their new runs. Returns the nodes that are in theirs.
static uint32_t heal(const planner *self, const roster *nodes, planned_target *target)
{
    channels *table = &target->latest;
    uint32_t current = 0;
    for (size_t node = 0; node < self->node_count; node++) {
        double complex change[MOST_POINTS];
        const uint32_t run = nodes->nodes[node].run;
        if (!is_in(table->nodes & dpa_roster_present(nodes), node))
            continue;
        if (table->runs[node] != run && self->exchanges &&
            dpa_two_way_change(self->exchanges, node, table->runs[node], change)) {
            for (size_t point = 0; point < table->point_count; point++)
                CHANNEL_OF(table, node)[point] *= change[point];
            table->runs[node] = run;
            target->is_news = true;
        }
        current |= (uint32_t)(table->runs[node] == run) << node;
    }
    return current;
}

// Late enough for every node to have the note, and just before a stretch of payload. In half
// duplex a node that joins must know before the frame starts.
static int64_t switching_time(const planner *self, const roster *nodes, bool has_joiner)
{
    const int64_t earliest = nodes->now + 2 * self->window + llrint(AGE_MARGIN * nodes->age);
    const int64_t offset = has_joiner && self->frame.length
                               ? -JOINING_SAMPLES
                               : self->slots.length - self->slots.guard;
    return self->slots.period ? round_up(earliest - offset, self->slots.period) + offset : earliest;
}

void dpa_planner_step(planner *self, const roster *nodes, note_sink sink)
{
    beam_cast cast = {.members = dpa_roster_present(nodes)};
    for (size_t index = 0; index < self->target_count; index++) {
        planned_target *target = &self->targets[index];
        if (self->uplink)
            take_soundings(self, nodes, target);
        if (target->latest.nodes == 0)
            continue;
        cast.known |= 1U << index;
        cast.members &= heal(self, nodes, target);
    }
    if ((self->needed & ~cast.known) != 0)
        cast.members = 0;
    const bool is_recast = cast.members != self->cast.members || cast.known != self->cast.known;
    const int64_t at = switching_time(self, nodes, (cast.members & ~self->cast.members) != 0);
    self->cast = cast;
    for (size_t index = 0; index < self->target_count; index++) {
        planned_target *target = &self->targets[index];
        const bool is_due = nodes->clock - target->sent >= REPEAT_INTERVALS * nodes->interval;
        if (!is_in(cast.known, index) || !(target->is_news || is_recast || is_due))
            continue;
        note written = dpa_note_of_channels(&target->latest, index);
        written.time = at;
        written.members = cast.members;
        written.known = cast.known;
        target->is_news = false;
        target->sent = nodes->clock;
        sink.post(sink.context, &written);
    }
}
