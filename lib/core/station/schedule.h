// SPDX-License-Identifier: GPL-3.0-or-later
// When a station's transmitter is on air.
//
// A radio reads a burst's time once, and an RFNoC radio that falls behind stays behind. So every
// fault ends the burst, and the next starts after a pause in which the radio can drain. Nobody
// knows how much it holds: a burst that is late in its turn is ended too, with a longer pause.
#ifndef DPASYNC_CORE_STATION_SCHEDULE_H
#define DPASYNC_CORE_STATION_SCHEDULE_H

#include <dpasync/station.h>

// What is still to be sent for the last round, in this order.
typedef enum {
    SEND_NOTHING,
    SEND_ROUND,
    SEND_FIRST_ROUND,
    SEND_CLOSING, // a round of silence that ends the burst,
    SEND_OPENING, // and one that starts the next, after the pause
} schedule_due;

// Times are in samples.
typedef struct {
    double sample_rate_hz;
    int64_t window, lead, unheard_limit;

    bool has_started, is_broken;
    schedule_due due;
    int64_t start, end; // of the burst, as far as it has been planned
    int64_t closing;
    int64_t pause;

    bool is_troubled;
    int64_t troubled_since;

    bool has_strong_pilot;
    int64_t heard_at, deaf_until;
    double slip_rad, own_amplitude;
} schedule;

schedule dpa_schedule_of(const dpa_array *array);

// `sample` is NULL if the radio does not say when.
void dpa_schedule_report(schedule *plan, const int64_t *sample);
// After each round that was received. True if the own pilot is lost in something at least as loud,
// such as the node's own sounding code. That is no sign of a stall, so the round is not heard.
bool dpa_schedule_is_drowned(schedule *plan, const dpa_tone *own_pilot);
// After each of the others.
void dpa_schedule_hear(schedule *plan, const dpa_link *own_pilot);
// Nothing was received up to that sample.
void dpa_schedule_note_gap(schedule *plan, int64_t end);

// Sets `due` for the round that would go on air from `first`, and returns whether it does.
bool dpa_schedule_round(schedule *plan, int64_t first);
// Takes what is due.
dpa_output dpa_schedule_next(schedule *plan);
// No burst has lasted for DPA_STATION_PATIENCE_S.
bool dpa_schedule_has_failed(const schedule *plan);

#endif
