// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What a console asks of one node, what the node answers, and their bytes. docs/formats.md gives
 * the layouts.
 */
#ifndef DPASYNC_BEAM_COMMAND_H
#define DPASYNC_BEAM_COMMAND_H

#include <dpasync/beam/code.h>
#include <dpasync/consensus.h>

DPA_BEGIN_DECLS

#define DPA_COMMAND_VERSION 1
#define DPA_COMMAND_MAX_BYTES 320
/** Programs that can talk to an array at once. Console k is the envelope's node `node_count + k`.
 */
#define DPA_CONSOLES 4
/** An array time that has always passed. */
#define DPA_NOW INT64_MIN

typedef enum {
    DPA_ASK, /**< Only for the report. */
    DPA_CALIBRATE,
    DPA_STEER,
    DPA_SOUND_BARE, /**< Send `code` with neither calibration nor steering. */
    DPA_SOUND_BEAM, /**< Send it with both, as the payload is. */
    DPA_SWITCH_METHOD,
    DPA_PLAY, /**< Start a programme that does not repeat. Only a station acts on it. */
} dpa_verb;

typedef struct {
    dpa_verb verb;
    uint16_t node;
    uint16_t console;
    uint64_t id;       /**< Repeated in the report. A command sent again keeps it. */
    int64_t at;        /**< The array time to act at, in samples. */
    double duration_s; /**< A code stops after this, and a method gives way to consensus. */
    dpa_weight weight;
    uint64_t boot;         /**< A calibration holds for this run of the node, */
    uint32_t phase_breaks; /**< and while its count of breaks is this. */
    dpa_method method;
    double amplitude; /**< The code's RMS, of full scale. */
    dpa_code code;
} dpa_command;

typedef struct {
    uint16_t node;
    uint16_t console;
    uint64_t id;
    bool is_accepted; /**< False if too many commands were waiting for their time. */
    dpa_state state;
    dpa_calibration_state calibration;
    uint64_t boot;
    int64_t array_sample; /**< The array time that the node is writing samples for. */
    uint32_t phase_breaks;
    bool has_sounded;        /**< Whether it has sent a bare code in this run, */
    uint32_t sounded_breaks; /**< and its count of breaks when it last began to. */
    double error_deg;
    uint64_t sent; /**< A station's samples of payload so far. */
} dpa_report;

/** For now, with a weight that changes nothing. */
dpa_command dpa_command_defaults(dpa_verb verb, size_t node);
bool dpa_command_check(const dpa_command *command, dpa_error *error);

/** Both write at most DPA_COMMAND_MAX_BYTES, and return how many. */
size_t dpa_command_encode(const dpa_command *command, uint8_t *bytes);
size_t dpa_report_encode(const dpa_report *report, uint8_t *bytes);
/** By their first bytes, which no state message has. */
bool dpa_is_command(const uint8_t *bytes, size_t size);
bool dpa_is_report(const uint8_t *bytes, size_t size);
/** What this accepts passes dpa_command_check. */
bool dpa_command_decode(const uint8_t *bytes, size_t size, dpa_command *command, dpa_error *error);
bool dpa_report_decode(const uint8_t *bytes, size_t size, dpa_report *report, dpa_error *error);

DPA_END_DECLS

#endif
