// SPDX-License-Identifier: GPL-3.0-or-later
// What nodes tell each other about channels, and its bytes.
#ifndef DPASYNC_CORE_AIM_NOTE_H
#define DPASYNC_CORE_AIM_NOTE_H

#include "uplink.h"
#include "zero_forcing.h"

typedef enum {
    NOTE_PRESENCE, // only the head
    NOTE_BURST,    // what the sender heard in sounding slot `index` of frame `time`
    NOTE_CALL,     // asks for the window from `time`, which has target `index` in it
    NOTE_SPECTRUM, // of that window
    NOTE_CHANNELS, // to target `index`, for the weights from `time` on
    NOTE_KINDS,
} note_kind;

// What every note says of its sender.
typedef struct {
    bool is_sending;
    uint32_t run;
    int64_t since;   // the array time at which that run began
    int64_t written; // the array time that it was writing samples for
} presence;

typedef struct {
    note_kind kind;
    dpa_note_route route;
    presence sender;
    size_t index;
    int64_t time;
    double noise; // of a burst
    // Of channels.
    uint32_t members, known, nodes;
    size_t reference;
    int64_t heard_at;
    uint32_t runs[DPA_AIM_MAX_NODES];

    size_t count;
    float complex values[MOST_BINS];
} note;

// Writes at most DPA_NOTE_MAX_BYTES, and returns how many. Values keep 16 bits of the largest.
size_t dpa_note_encode(const note *given, uint8_t *bytes);
// What this accepts is finite. Its indices and its count are for the caller to check.
bool dpa_note_decode(const uint8_t *bytes, size_t size, note *found);

note dpa_note_of_channels(const channels *table, size_t target);
// Into a table that has its sizes. False if the note's differ.
bool dpa_note_read_channels(const note *given, channels *table);

// Where a node's notes wait to be sent.
typedef struct {
    void *context;
    void (*post)(void *context, note *written);
} note_sink;

#endif
