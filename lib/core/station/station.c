// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/station.h>

#include "../aim/aim.h"
#include "../half/keyer.h"
#include "../payload/source.h"
#include "journal.h"
#include "regridder.h"
#include "schedule.h"
#include "util/instants.h"

#include <dpasync/stall_guard.h>

#include <stdlib.h>
#include <string.h>

// Longer gaps are crossed in one step, since the node is behind already.
#define LONGEST_COAST_S 1.0

struct dpa_station {
    dpa_node *node;
    dpa_actuator *actuator;
    dpa_stall_guard *guard; // NULL without a radio
    journal log;
    schedule plan;
    keyer key;
    regridder filter;
    payload_source *source;
    aim *beam;
    dpa_aligner *aligner;       // NULL unless the array receives, or aims by reciprocity
    const dpa_aligned *aligned; // by it, in the last round
    dpa_packer *packer;         // NULL unless the array receives
    dpa_iq *regridded;
    size_t node_count;
    double *clock_gaps_s;
    double sample_rate_hz, own_pilot_hz;
    int64_t window, lead;

    bool has_started;
    int64_t start, next; // of the first window, and of the next
    int64_t coming;      // of the window that is being caught up with
    bool sends_gap;

    dpa_correction correction;
    dpa_stance stance;
    bool is_replaying; // so its stance is the log's
    dpa_radio_status radio;
};

const char *dpa_radio_fault_name(dpa_radio_fault fault)
{
    static const char *const names[] = {"overflow", "underflow", "time_error", "seq_error"};
    return (unsigned)fault < DPA_RADIO_FAULT_KINDS ? names[fault] : "unknown";
}

dpa_station_config dpa_station_defaults(size_t index)
{
    return (dpa_station_config){.node = dpa_node_defaults(index),
                                .actuator = dpa_actuator_defaults()};
}

static bool create_receiver(dpa_station *station, const dpa_array *array, size_t node,
                            dpa_error *error)
{
    if (!array->receives && array->beam != DPA_BEAM_RECIPROCITY)
        return true;
    station->aligner = dpa_aligner_create(array, error);
    station->packer = array->receives ? dpa_packer_create(array, node, error) : NULL;
    return station->aligner && (station->packer || !array->receives);
}

static bool create_parts(dpa_station *station, const dpa_array *array,
                         const dpa_station_config *config, dpa_error *error)
{
    station->node = dpa_node_create(array, &config->node, error);
    if (!station->node)
        return false;
    const size_t window = dpa_array_window(array);
    station->sample_rate_hz = array->sample_rate_hz;
    station->own_pilot_hz = array->carrier_hz + array->pilot_hz[config->node.index];
    station->window = (int64_t)window;
    station->lead = dpa_array_lead_samples(array);
    station->actuator = dpa_actuator_create(array, &config->actuator, error);
    station->guard = config->has_radio ? dpa_stall_guard_create(array, error) : NULL;
    station->source = dpa_source_create(array, config->node.index, config->takes_feed, error);
    station->beam = dpa_aim_create(array, &config->node, error);
    station->regridded = dpa_allocate(window, sizeof(dpa_iq), error);
    station->plan = dpa_schedule_of(array);
    station->key = (keyer){.own = dpa_turns_of(array, config->node.index)};
    station->clock_gaps_s = dpa_allocate(array->node_count, sizeof(double), error);
    for (; station->clock_gaps_s && station->node_count < array->node_count; station->node_count++)
        station->clock_gaps_s[station->node_count] = NAN;
    return station->regridded && station->clock_gaps_s && station->actuator &&
           (station->guard || !config->has_radio) && station->source && station->beam &&
           create_receiver(station, array, config->node.index, error) &&
           dpa_journal_init(&station->log, &config->journal, config->node.boot, error);
}

dpa_station *dpa_station_create(const dpa_array *array, const dpa_station_config *config,
                                dpa_error *error)
{
    dpa_station *station = dpa_allocate(1, sizeof *station, error);
    if (station && create_parts(station, array, config, error))
        return station;
    dpa_station_destroy(station);
    return NULL;
}

void dpa_station_destroy(dpa_station *station)
{
    if (!station)
        return;
    dpa_node_destroy(station->node);
    dpa_actuator_destroy(station->actuator);
    dpa_stall_guard_destroy(station->guard);
    dpa_journal_free(&station->log);
    dpa_source_destroy(station->source);
    dpa_aim_destroy(station->beam);
    dpa_aligner_destroy(station->aligner);
    dpa_packer_destroy(station->packer);
    free(station->regridded);
    free(station->clock_gaps_s);
    free(station);
}

dpa_node *dpa_station_node(dpa_station *station)
{
    return station->node;
}

bool dpa_station_receive(dpa_station *station, const dpa_message *message)
{
    dpa_journal_message(&station->log, station->coming, message);
    if (message->sender < station->node_count)
        station->clock_gaps_s[message->sender] =
            ((double)message->sample - (double)station->next) / station->sample_rate_hz;
    return dpa_node_receive(station->node, message);
}

dpa_report dpa_station_command(dpa_station *station, const dpa_command *command)
{
    // One that could not be logged would make the replay differ, so it is only answered.
    dpa_command taken = *command;
    if (!dpa_journal_has_room(&station->log))
        taken.verb = DPA_ASK;
    dpa_report report = dpa_node_command(station->node, &taken);
    report.is_accepted &= taken.verb == command->verb;
    report.calibration = dpa_station_status(station).calibration;
    report.sent = dpa_source_status(station->source).sent;
    if (report.is_accepted && command->verb == DPA_PLAY)
        dpa_source_play(station->source, command->at);
    if (report.is_accepted && command->verb != DPA_ASK)
        dpa_journal_command(&station->log, station->has_started ? &station->next : NULL, command);
    return report;
}

size_t dpa_station_feed(dpa_station *station, const uint8_t *bytes, size_t size, uint8_t *receipt)
{
    return dpa_source_feed(station->source, bytes, size, receipt);
}

void dpa_station_take_note(dpa_station *station, const uint8_t *bytes, size_t size)
{
    dpa_aim_take_note(station->beam, bytes, size);
}

size_t dpa_station_next_note(dpa_station *station, uint8_t *bytes)
{
    return dpa_aim_next_note(station->beam, bytes);
}

static void count_fault(dpa_station *station, dpa_radio_fault fault, dpa_span when)
{
    station->radio.faults[fault]++;
    dpa_journal_fault(&station->log, fault, when);
}

void dpa_station_report(dpa_station *station, dpa_radio_fault fault, const int64_t *sample)
{
    if (!station->guard || (unsigned)fault >= DPA_RADIO_FAULT_KINDS)
        return;
    const int64_t when = sample ? *sample : station->next;
    count_fault(station, fault, (dpa_span){when, 0});
    dpa_stall_guard_report(station->guard, when, station->next);
    dpa_schedule_report(&station->plan, sample);
}

static dpa_state shown_state(const dpa_station *station, dpa_state state)
{
    return station->stance.is_muted && dpa_state_sends(state) ? DPA_MUTED : state;
}

static bool is_half_duplex(const dpa_station *station)
{
    return station->key.own.frame.length > 0;
}

static void begin_round(dpa_station *station, int64_t first)
{
    if (!station->is_replaying)
        station->stance.is_covering = dpa_source_plan(
            station->source, first + station->window + station->lead, &station->correction);
    dpa_node_cover(station->node, station->stance.is_covering);
}

static void align(dpa_station *station, const dpa_iq *window)
{
    const dpa_reception heard = dpa_node_reception(station->node);
    station->aligned =
        dpa_aligner_step(station->aligner, window, &heard, dpa_node_levels(station->node));
    if (station->packer)
        dpa_packer_add(station->packer, station->aligned);
}

static const dpa_correction *end_round(dpa_station *station, int64_t first, const dpa_iq *window,
                                       const dpa_correction *correction)
{
    if (!station->has_started)
        station->start = first;
    station->has_started = true;
    station->next = first + station->window;
    if (station->aligner)
        align(station, window);
    bool is_muted = false;
    if (station->guard) {
        const bool is_too_late = !window && first < station->coming && !station->sends_gap;
        const bool is_sent = !is_too_late && dpa_schedule_round(&station->plan, correction->sample);
        is_muted = !is_sent || dpa_stall_guard_mutes(station->guard, correction);
    } else {
        station->plan.due = SEND_ROUND;
        station->plan.end = correction->sample + station->window;
    }
    const bool holds_back =
        !station->is_replaying &&
        dpa_aim_step(station->beam, station->node, correction, station->aligned, is_muted);
    // Without soundings its weight comes from a probe, whose code needs the payload's slot.
    is_muted |= holds_back && station->key.own.frame.counts[DPA_SLOT_SOUNDING] > 0;
    if (is_half_duplex(station))
        is_muted = dpa_state_sends(correction->state) !=
                   dpa_keyer_plan(&station->key, correction,
                                  dpa_state_sends(correction->state) && !is_muted);
    if (!station->is_replaying)
        station->stance.is_muted = is_muted || holds_back;
    station->correction = *correction;
    station->correction.state = shown_state(station, correction->state);
    dpa_journal_round(&station->log, first, window, &station->correction, station->stance);
    return &station->correction;
}

const dpa_iq *dpa_station_regrid(dpa_station *station, const dpa_iq *window, double late)
{
    if (late == 0.0)
        return window;
    dpa_regrid(&station->filter, station->regridded, window, (size_t)station->window, late);
    return station->regridded;
}

const dpa_correction *dpa_station_step(dpa_station *station, const dpa_iq *window, int64_t first)
{
    begin_round(station, first);
    window = dpa_actuator_recentre(station->actuator, window, first);
    const dpa_correction *correction = dpa_node_step(station->node, window, first);
    if (station->guard &&
        !dpa_schedule_is_drowned(&station->plan, dpa_node_own_tone(station->node))) {
        dpa_stall_guard_hear(station->guard, dpa_node_own_pilot(station->node));
        dpa_schedule_hear(&station->plan, dpa_node_own_pilot(station->node));
    }
    return end_round(station, first, window, correction);
}

const dpa_correction *dpa_station_step_tones(dpa_station *station, const dpa_tone *tones)
{
    begin_round(station, tones->sample);
    return end_round(station, tones->sample, NULL, dpa_node_step_tones(station->node, tones));
}

const dpa_correction *dpa_station_coast(dpa_station *station, int64_t first)
{
    begin_round(station, first);
    return end_round(station, first, NULL, dpa_node_coast(station->node, first));
}

// A radio that is still sending ignores time stamps, so a gap that is shorter than the lead has to
// be filled. A longer one has run the radio dry.
static void open_gap(dpa_station *station, int64_t end)
{
    const int64_t length = end - station->next;
    station->sends_gap = length <= station->lead;
    dpa_schedule_note_gap(&station->plan, end);
    count_fault(station, DPA_RADIO_OVERFLOW, (dpa_span){station->next, (size_t)length});
    if ((double)length > LONGEST_COAST_S * station->sample_rate_hz)
        station->next = end;
}

bool dpa_station_catch_up(dpa_station *station, int64_t first)
{
    const bool is_news = first != station->coming;
    station->coming = first;
    if (!station->guard || !station->has_started)
        return false;
    if (first > station->next && is_news)
        open_gap(station, first);
    if (first <= station->next)
        return false;
    dpa_station_coast(station, station->next);
    return true;
}

// An entry belongs to the window at `first`, or to a lost round that is next before it.
static bool follow(dpa_station *station, const dpa_log_entry *entry, int64_t first)
{
    const bool is_this_round = entry->first == first;
    const bool is_lost_round =
        !is_this_round && station->has_started && entry->first == station->next;
    if (entry->boot != 0)
        return true;
    if (entry->coasted) {
        if (is_lost_round)
            dpa_station_coast(station, entry->first);
        return is_lost_round;
    }
    if (entry->is_command)
        dpa_station_command(station, &entry->command);
    else if (entry->is_stance)
        station->stance = entry->stance;
    else
        dpa_station_receive(station, &entry->message);
    return is_this_round || (is_lost_round && (entry->is_command || entry->is_stance));
}

bool dpa_station_replay(dpa_station *station, dpa_log_reader *log, const dpa_iq *window,
                        int64_t first, dpa_error *error)
{
    dpa_log_entry entry;
    station->is_replaying = true;
    for (dpa_error cause;; log->bytes += entry.size, log->size -= entry.size) {
        if (!dpa_log_decode(log->bytes, log->size, &entry, &cause))
            return dpa_fail(error, "is damaged: %s", cause.text);
        log->is_cut_short = entry.size == 0 && log->size > 0;
        if (entry.size == 0 || entry.first > first)
            break;
        if (!follow(station, &entry, first))
            return dpa_fail(error, "does not match the rounds of its recording");
    }
    dpa_station_step(station, window, first);
    return true;
}

const dpa_message *dpa_station_message(const dpa_station *station)
{
    return dpa_node_message(station->node);
}

size_t dpa_station_block(dpa_station *station, uint8_t *bytes)
{
    return station->packer ? dpa_packer_next(station->packer, bytes) : 0;
}

const dpa_correction *dpa_station_correction(const dpa_station *station)
{
    return &station->correction;
}

static bool owes_opening(const dpa_station *station)
{
    return is_half_duplex(station) && station->plan.has_started && !station->key.is_open;
}

bool dpa_station_has_output(const dpa_station *station)
{
    return station->plan.due != SEND_NOTHING || owes_opening(station);
}

dpa_span dpa_station_payload_span(const dpa_station *station)
{
    return dpa_node_payload_span(station->node);
}

// In half duplex, the keyer decides where within the schedule's rounds a burst starts and ends.
static dpa_output next_keyed(dpa_station *station)
{
    schedule *plan = &station->plan;
    keyer *key = &station->key;
    if (plan->due == SEND_CLOSING) {
        dpa_schedule_next(plan);
        if (key->is_open)
            return dpa_keyer_closing(key);
    }
    if (!key->is_open) {
        const bool has_round = plan->due == SEND_ROUND || plan->due == SEND_FIRST_ROUND;
        dpa_keyer_open(key, later_of(plan->end - (has_round ? station->window : 0), key->next + 1));
        if (plan->due == SEND_OPENING)
            dpa_schedule_next(plan);
        if (station->guard)
            return dpa_keyer_opening(key);
    }
    return (dpa_output){.first = dpa_schedule_next(plan).first};
}

dpa_output dpa_station_transmit(dpa_station *station, const dpa_iq *payload, dpa_iq *tx)
{
    dpa_output output =
        is_half_duplex(station) ? next_keyed(station) : dpa_schedule_next(&station->plan);
    if (output.starts_burst) {
        dpa_actuator_start_burst(station->actuator, output.first);
        station->radio.bursts++;
    }
    if (output.is_silence) {
        memset(tx, 0, (size_t)station->window * sizeof *tx);
        return output;
    }
    const dpa_actuation actuation = dpa_actuator_step(station->actuator, &station->correction);
    const dpa_span span = dpa_station_payload_span(station);
    const bool is_sending = dpa_state_sends(station->correction.state);
    payload = dpa_source_read(station->source, payload, span, is_sending);
    payload = dpa_aim_form(station->beam, station->source, payload, span, is_sending);
    dpa_node_transmit(station->node, payload, &actuation.rotation, tx);
    if (is_half_duplex(station))
        dpa_keyer_cut(&station->key, &output, tx);
    output.command_due = actuation.command_due;
    output.dsp_freq_hz = actuation.dsp_freq_hz;
    station->radio.commands += actuation.command_due;
    return output;
}

void dpa_station_count_late(dpa_station *station, size_t samples)
{
    dpa_source_count_late(station->source, samples);
}

dpa_payload_status dpa_station_payload_status(const dpa_station *station)
{
    return dpa_source_status(station->source);
}

dpa_status dpa_station_status(const dpa_station *station)
{
    dpa_status status = dpa_node_status(station->node);
    dpa_aim_explain(station->beam, &status);
    status.state = shown_state(station, status.state);
    return status;
}

dpa_aim_status dpa_station_aim_status(const dpa_station *station)
{
    return dpa_aim_report(station->beam);
}

double dpa_station_clock_gap_s(const dpa_station *station, size_t node)
{
    return node < station->node_count ? station->clock_gaps_s[node] : NAN;
}

dpa_radio_status dpa_station_radio_status(const dpa_station *station)
{
    dpa_radio_status status = station->radio;
    status.elapsed_s = (double)(station->next - station->start) / station->sample_rate_hz;
    const dpa_link *own = dpa_node_own_pilot(station->node);
    status.own_pilot_rad =
        own->snr > 0.0 ? DPA_TWO_PI * station->own_pilot_hz * own->offset_s : NAN;
    status.has_failed = dpa_schedule_has_failed(&station->plan);
    status.command_interval_s = dpa_actuator_command_interval_s(station->actuator);
    return status;
}
