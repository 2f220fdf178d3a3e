// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The whole live node: a dpa_node, and all that stands between it and a radio.
 *
 * Timed windows, messages, commands and the radio's reports go in. Timed rounds of samples,
 * messages, the radio's commands and status come out. For each window:
 *
 *     while (dpa_station_catch_up(station, first))
 *         send();
 *     dpa_station_receive(station, message);      // each that has come
 *     dpa_station_step(station, window, first);
 *     send();                                     // and pass on dpa_station_message
 *
 * where `send` calls dpa_station_transmit for as long as dpa_station_has_output.
 */
#ifndef DPASYNC_STATION_H
#define DPASYNC_STATION_H

#include <dpasync/actuator.h>
#include <dpasync/beam/aim.h>
#include <dpasync/node.h>
#include <dpasync/payload/feed.h>
#include <dpasync/receive/block.h>

DPA_BEGIN_DECLS

/** Samples that dpa_station_regrid reads on either side of a window. */
#define DPA_REGRID_MARGIN 16
/** A station gives up on a radio that has kept no burst going for this long. */
#define DPA_STATION_PATIENCE_S 5.0

typedef enum {
    DPA_RADIO_OVERFLOW,
    DPA_RADIO_UNDERFLOW,
    DPA_RADIO_LATE_PACKET,
    DPA_RADIO_LOST_PACKET,
    DPA_RADIO_FAULT_KINDS,
} dpa_radio_fault;

/** "overflow", "underflow", "time_error" or "seq_error", as gr-uhd has them. */
const char *dpa_radio_fault_name(dpa_radio_fault fault);

/** Told all that a station is given and decides, which is enough to replay it. Any may be NULL. */
typedef struct {
    void *context;
    /** The next entry of its log: see message_log.h. */
    void (*entry)(void *context, const uint8_t *bytes, size_t size);
    /** After that round's entries. `window` is NULL if the station had none. */
    void (*round)(void *context, int64_t first, const dpa_iq *window,
                  const dpa_correction *correction);
    /** Only an overflow has a length. */
    void (*fault)(void *context, dpa_radio_fault fault, dpa_span when);
} dpa_journal;

typedef struct {
    dpa_node_config node;
    /** Without a radio, gaps are crossed in one step, and nothing stalls or is steered. */
    bool has_radio;
    dpa_actuator_config actuator;
    dpa_journal journal;
    bool takes_feed; /**< It then holds a second of samples. */
} dpa_station_config;

/** One round of samples for the transmitter. */
typedef struct {
    int64_t first; /**< When it goes on air. */
    /** Only on a radio. The rounds of a burst follow each other without a gap. */
    bool starts_burst, ends_burst;
    bool is_silence;    /**< It pads a burst, and has neither pilot nor payload. */
    bool command_due;   /**< Write `dsp_freq_hz` to the TX digital oscillator, timed for `first`. */
    double dsp_freq_hz; /**< See dpa_actuation. */
    /**
     * The part of the round that a radio is given, and that starts or ends the burst. It is the
     * whole round but in half duplex, where the rest is zeros, and it may be empty.
     */
    dpa_span on_air;
} dpa_output;

typedef struct {
    double elapsed_s; /**< Since the first window, by the radio's clock. */
    double command_interval_s;
    uint64_t commands;
    uint64_t faults[DPA_RADIO_FAULT_KINDS];
    uint64_t bursts; /**< Each fault of the transmitter costs one more, at least. */
    /** Its own pilot's phase, less any jumps: the transmitter's against the receiver's. Or NaN. */
    double own_pilot_rad;
    bool has_failed; /**< See DPA_STATION_PATIENCE_S. It goes on trying. */
} dpa_radio_status;

/** Counts of the payload's samples, but for the two of packets. */
typedef struct {
    uint64_t sent;    /**< Those that were not zero. */
    uint64_t late;    /**< They came after their time. */
    uint64_t dropped; /**< They never came, or the node was muted for their packet. */
    uint64_t packets, missed_packets;
    bool is_fed;
    dpa_payload_verdict verdict;
} dpa_payload_status;

/** What is left of a log, after its header. */
typedef struct {
    const uint8_t *bytes;
    size_t size;
    bool is_cut_short; /**< It has been read to its end, which is within an entry. */
} dpa_log_reader;

typedef struct dpa_station dpa_station;

dpa_station_config dpa_station_defaults(size_t index);
dpa_station *dpa_station_create(const dpa_array *array, const dpa_station_config *config,
                                dpa_error *error);
void dpa_station_destroy(dpa_station *station);
/** For its links and its method. What is handed straight to the node is not in the journal. */
dpa_node *dpa_station_node(dpa_station *station);

/** For the window that dpa_station_catch_up was last given. */
bool dpa_station_receive(dpa_station *station, const dpa_message *message);
/** As dpa_node_command. */
dpa_report dpa_station_command(dpa_station *station, const dpa_command *command);
/** Takes what dpa_feeder_next wrote. Returns the size of the `receipt` that is due, or 0. */
size_t dpa_station_feed(dpa_station *station, const uint8_t *bytes, size_t size, uint8_t *receipt);
/** Takes any bytes, and passes over all but a note that is for this node. */
void dpa_station_take_note(dpa_station *station, const uint8_t *bytes, size_t size);
/** After a round, until it returns 0: writes a note to carry, of at most DPA_NOTE_MAX_BYTES. */
size_t dpa_station_next_note(dpa_station *station, uint8_t *bytes);
/** The transmitter reports a fault, at `*sample`. NULL if it does not say when. */
void dpa_station_report(dpa_station *station, dpa_radio_fault fault, const int64_t *sample);

/**
 * After an overflow, a radio's samples fall between their old instants. Takes a window whose
 * samples are `late` by up to half a sample either way, and returns it on time, until the next
 * call.
 */
const dpa_iq *dpa_station_regrid(dpa_station *station, const dpa_iq *window, double late);
/** Coasts through one round that the radio lost before `first`. False once none is left. */
bool dpa_station_catch_up(dpa_station *station, int64_t first);
/**
 * As dpa_node_step, dpa_node_step_tones and dpa_node_coast. While the transmitter is in trouble, or
 * the node waits for its weight in a beam, a state that would send becomes DPA_MUTED.
 */
const dpa_correction *dpa_station_step(dpa_station *station, const dpa_iq *window, int64_t first);
const dpa_correction *dpa_station_step_tones(dpa_station *station, const dpa_tone *tones);
const dpa_correction *dpa_station_coast(dpa_station *station, int64_t first);
/**
 * Runs a recorded window again, after all that the log holds up to it, lost rounds included. The
 * station must have no radio, and its journal gets the corrections. False if the log is at fault.
 */
bool dpa_station_replay(dpa_station *station, dpa_log_reader *log, const dpa_iq *window,
                        int64_t first, dpa_error *error);

/** As dpa_node_message. */
const dpa_message *dpa_station_message(const dpa_station *station);
/** As dpa_packer_next, if the array receives. Call it after each round, until it returns 0. */
size_t dpa_station_block(dpa_station *station, uint8_t *bytes);
/** The last round's. */
const dpa_correction *dpa_station_correction(const dpa_station *station);
bool dpa_station_has_output(const dpa_station *station);
/** As dpa_node_payload_span, for the next output. */
dpa_span dpa_station_payload_span(const dpa_station *station);
/**
 * Writes the next output's samples. `payload` holds the span. With NULL, the station sends what it
 * is fed, or else the array's programme, or else a carrier.
 */
dpa_output dpa_station_transmit(dpa_station *station, const dpa_iq *payload, dpa_iq *tx);
/** So many samples of a payload came too late for dpa_station_transmit. */
void dpa_station_count_late(dpa_station *station, size_t samples);

dpa_status dpa_station_status(const dpa_station *station);
dpa_payload_status dpa_station_payload_status(const dpa_station *station);
dpa_aim_status dpa_station_aim_status(const dpa_station *station);
dpa_radio_status dpa_station_radio_status(const dpa_station *station);
/** That node's clock less ours, less the age of its last message. NaN before the first. */
double dpa_station_clock_gap_s(const dpa_station *station, size_t node);

DPA_END_DECLS

#endif
