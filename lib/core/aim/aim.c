// SPDX-License-Identifier: GPL-3.0-or-later
#include "aim.h"

#include "../payload/span.h"
#include "former.h"
#include "listener.h"
#include "planner.h"
#include "sounding.h"
#include "targets.h"

#include <stdlib.h>
#include <string.h>

// Notes beyond one of each kind for each target. When they do not fit, the oldest is lost.
#define SPARE_NOTES 4
// A node that stops sending says so this often, in case a note is lost.
#define FAREWELLS 3
// With one weight from a probe: a node that comes to a calibrated array waits for its own, until it
// has heard of none for this long.
#define CALIBRATED_MEMORY_S 1.0
// If it has sent for longer than this, it was there before the calibration, and was left out.
#define NEWCOMER_S 0.02

typedef struct {
    size_t size;
    uint8_t bytes[DPA_NOTE_MAX_BYTES];
} posted_note;

struct aim {
    size_t node, node_count;
    uint64_t boot;
    double sample_rate_hz;
    int64_t window;
    dpa_timetable slots;
    roster nodes;
    presence own;
    bool has_run, holds_back;
    int64_t announced; // when the last note went to all, by our clock
    unsigned farewells;

    bool has_heard_calibrated;
    int64_t calibrated_heard, sent_uncalibrated;

    planner *plans; // these three only if the array aims,
    former *filters;
    dpa_iq *formed;
    listener *ears; // and these two with reciprocity
    sounding_burst burst;

    size_t first_note, note_count, note_room;
    posted_note notes[];
};

static void take(aim *self, const note *given)
{
    const size_t from = given->route.from;
    if (!self->plans) {
        self->has_heard_calibrated = true;
        self->calibrated_heard = self->nodes.clock;
        return;
    }
    const bool is_from_node = from < self->node_count;
    const bool is_newest =
        !is_from_node || dpa_roster_hear(&self->nodes, from, &given->sender,
                                         self->own.is_sending && from != self->node);
    const bool is_planned = is_from_node && from == dpa_roster_planner(&self->nodes);
    if (given->kind == NOTE_CHANNELS && is_from_node && !(is_planned && is_newest))
        return;
    if (given->kind != NOTE_CHANNELS || from != self->node)
        dpa_planner_take(self->plans, &self->nodes, given);
    if (given->kind == NOTE_CHANNELS && is_planned)
        dpa_former_take(self->filters, given);
    if (given->kind == NOTE_CALL && self->ears && self->own.is_sending)
        dpa_listener_take_call(self->ears, given);
}

void dpa_aim_take_note(aim *self, const uint8_t *bytes, size_t size)
{
    note given;
    if (dpa_note_decode(bytes, size, &given) && given.route.from != self->node &&
        (given.route.to == self->node || given.route.to >= DPA_TO_LISTENERS))
        take(self, &given);
}

// A node takes its own notes as the others do, rounding and all.
static void post(void *context, note *written)
{
    aim *self = context;
    written->route.from = self->node;
    written->sender = self->own;
    posted_note encoded;
    encoded.size = dpa_note_encode(written, encoded.bytes);
    const size_t to = written->route.to;
    if (to != self->node) {
        self->notes[(self->first_note + self->note_count) % self->note_room] = encoded;
        if (self->note_count < self->note_room)
            self->note_count++;
        else
            self->first_note = (self->first_note + 1) % self->note_room;
    }
    if (to >= DPA_TO_LISTENERS)
        self->announced = self->nodes.clock;
    if ((to == self->node || to == DPA_TO_EVERY_NODE) &&
        dpa_note_decode(encoded.bytes, encoded.size, written))
        take(self, written);
}

size_t dpa_aim_next_note(aim *self, uint8_t *bytes)
{
    if (self->note_count == 0)
        return 0;
    const posted_note *next = &self->notes[self->first_note];
    self->first_note = (self->first_note + 1) % self->note_room;
    self->note_count--;
    memcpy(bytes, next->bytes, next->size);
    return next->size;
}

static bool create_parts(aim *self, const dpa_array *array, dpa_error *error)
{
    const size_t window = (size_t)self->window;
    self->plans = dpa_planner_create(array, error);
    self->filters = dpa_former_create(array, self->node, error);
    self->formed = dpa_allocate(window + DPA_PAYLOAD_MARGIN(window), sizeof(dpa_iq), error);
    if (!self->plans || !self->filters || !self->formed)
        return false;
    if (array->beam != DPA_BEAM_RECIPROCITY)
        return true;
    self->ears = dpa_listener_create(array, self->node, (note_sink){self, post}, error);
    return self->ears && dpa_sounding_open(&self->burst, array, error);
}

aim *dpa_aim_create(const dpa_array *array, const dpa_node_config *config, dpa_error *error)
{
    if (!dpa_aim_check(array, error))
        return NULL;
    const bool aims = dpa_array_aims(array);
    if (aims && !config->resample) {
        dpa_fail(error, "an array that aims at targets must resample its payload onto array time");
        return NULL;
    }
    const size_t room = aims ? NOTE_KINDS * aimed_count(array) + SPARE_NOTES : 1;
    aim *self = dpa_allocate(1, sizeof *self + room * sizeof(posted_note), error);
    if (!self)
        return NULL;
    *self = (aim){.node = config->index,
                  .node_count = array->node_count,
                  .boot = config->boot,
                  .sample_rate_hz = array->sample_rate_hz,
                  .window = (int64_t)dpa_array_window(array),
                  .slots = dpa_timetable_of(array),
                  .nodes = dpa_roster_of(array),
                  .note_room = room};
    if (!aims || create_parts(self, array, error))
        return self;
    dpa_aim_destroy(self);
    return NULL;
}

void dpa_aim_destroy(aim *self)
{
    if (!self)
        return;
    dpa_planner_destroy(self->plans);
    dpa_former_destroy(self->filters);
    dpa_listener_destroy(self->ears);
    dpa_sounding_close(&self->burst);
    free(self->formed);
    free(self);
}

static void announce(aim *self, size_t to, bool is_news)
{
    if (!is_news && self->nodes.clock - self->announced <= self->nodes.interval)
        return;
    self->farewells -= !self->own.is_sending;
    post(self, &(note){.kind = NOTE_PRESENCE, .route.to = to});
}

static bool awaits_probe(aim *self, const dpa_status *status, bool is_sending)
{
    if (status->calibration != DPA_CALIBRATION_NONE) {
        self->own.is_sending = true;
        announce(self, DPA_TO_LISTENERS, false);
        return false;
    }
    const bool waits = self->has_heard_calibrated &&
                       (double)(self->nodes.clock - self->calibrated_heard) <
                           CALIBRATED_MEMORY_S * self->sample_rate_hz &&
                       (double)self->sent_uncalibrated < NEWCOMER_S * self->sample_rate_hz;
    self->sent_uncalibrated += is_sending && !waits ? self->window : 0;
    return waits;
}

static void update_presence(aim *self, uint32_t run, bool is_sending)
{
    const bool is_new_run = is_sending && (!self->has_run || run != self->own.run);
    const bool is_news = is_new_run || is_sending != self->own.is_sending;
    if (is_new_run) {
        self->has_run = true;
        self->own.run = run;
        self->own.since = self->nodes.now;
    }
    self->own.is_sending = is_sending;
    self->own.written = self->nodes.now;
    self->nodes.nodes[self->node] = self->own;
    self->nodes.heard[self->node] = self->nodes.clock;
    self->farewells = is_sending ? FAREWELLS : self->farewells;
    if (self->farewells > 0)
        announce(self, DPA_TO_EVERY_NODE, is_news);
}

bool dpa_aim_step(aim *self, const dpa_node *node, const dpa_correction *correction,
                  const dpa_aligned *heard, bool is_stalled)
{
    const dpa_status status = dpa_node_status(node);
    const bool is_sending = dpa_state_sends(correction->state) && !is_stalled;
    self->nodes.clock += self->window;
    if (!self->plans)
        return self->holds_back = awaits_probe(self, &status, is_sending);
    const uint32_t run = dpa_run_of(self->boot, status.phase_breaks);
    self->nodes.now = array_sample_at(correction->sample, correction, self->sample_rate_hz);
    update_presence(self, run, is_sending);
    const size_t planner_node = dpa_roster_planner(&self->nodes);
    if (self->ears && heard && is_sending)
        dpa_listener_hear(self->ears, heard, planner_node, self->holds_back);
    if (planner_node == self->node)
        dpa_planner_step(self->plans, &self->nodes, (note_sink){self, post});
    dpa_former_step(self->filters, (dpa_span){self->nodes.now, (size_t)self->window}, run,
                    dpa_state_sends(correction->state));
    return self->holds_back = !dpa_former_is_member(self->filters);
}

// In half duplex, whether the corrector would blank all of it.
static bool is_blanked(const aim *self, dpa_span span)
{
    const int64_t past = self->ears ? modulo(span.first, self->slots.period) : 0;
    return self->ears && past + (int64_t)span.count < self->slots.length;
}

const dpa_iq *dpa_aim_form(aim *self, payload_source *source, const dpa_iq *payload, dpa_span span,
                           bool is_sending)
{
    if (!self->plans)
        return payload;
    memset(self->formed, 0, span.count * sizeof *self->formed);
    dpa_slot slot;
    const bool sounds = self->ears && dpa_sounding_slot(&self->burst.frame, self->node_count,
                                                        self->node, span, &slot);
    dpa_former_add(self->filters, source, payload, span, is_sending,
                   sounds || is_blanked(self, span) ? NULL : self->formed);
    if (sounds)
        dpa_sounding_add(&self->burst, slot, span, self->formed);
    return self->formed;
}

void dpa_aim_explain(const aim *self, dpa_status *status)
{
    if (self->plans)
        status->calibration =
            dpa_former_is_member(self->filters) ? DPA_CALIBRATION_VALID : DPA_CALIBRATION_NONE;
    if (self->holds_back && dpa_state_sends(status->state))
        status->reason = self->ears ? DPA_REASON_NO_TARGET : DPA_REASON_NO_WEIGHT;
}

dpa_aim_status dpa_aim_report(const aim *self)
{
    return self->plans ? dpa_former_status(self->filters) : (dpa_aim_status){0};
}
