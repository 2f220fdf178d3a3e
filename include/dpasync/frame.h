// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The frame of a half-duplex array: who sends and who listens, at each instant of array time.
 *
 *     | pilot | pilot | ... | burst | sounding | sounding | uplink | payload ............ |
 *
 * A frame starts at every multiple of its length. Each node sends its pilot in half of the pilot
 * slots, and no two in the same half, so everyone hears everyone. The nodes take turns in the burst
 * slot, for time transfer. Only `beam: reciprocity` has sounding slots. All lengths are in samples.
 */
#ifndef DPASYNC_FRAME_H
#define DPASYNC_FRAME_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

#define DPA_MAX_PILOT_SLOTS 13
#define DPA_SOUNDING_SLOTS 2

typedef enum {
    DPA_SLOT_PILOT,
    DPA_SLOT_BURST,
    DPA_SLOT_SOUNDING,
    DPA_SLOT_UPLINK,
    DPA_SLOT_PAYLOAD,
    DPA_SLOT_KINDS,
} dpa_slot_kind;

/** "pilot", "burst", "sounding", "uplink" or "payload". */
const char *dpa_slot_kind_name(dpa_slot_kind kind);

typedef struct {
    int64_t length; /**< 0 in full duplex. */
    /** The slots of each kind: where the first starts, how long each is, and how many there are. */
    int64_t starts[DPA_SLOT_KINDS], lengths[DPA_SLOT_KINDS], counts[DPA_SLOT_KINDS];
    /** At a slot's start and at its end, where a switch settles and another slot may be heard. */
    int64_t head, tail;
} dpa_frame;

typedef struct {
    dpa_slot_kind kind;
    int64_t index;      /**< Among its frame's slots of that kind. */
    int64_t frame;      /**< Counted from array time 0. */
    int64_t start, end; /**< In array time. */
} dpa_slot;

/**
 * Sets what half duplex implies, once the nodes are known: time transfer, a frame length if there
 * is none, and listening slots that last until the payload's. In full duplex it changes nothing.
 */
void dpa_frame_complete(dpa_array *array);
bool dpa_frame_check(const dpa_array *array, dpa_error *error);
dpa_frame dpa_frame_of(const dpa_array *array);

dpa_slot dpa_frame_slot(const dpa_frame *frame, int64_t number, dpa_slot_kind kind, int64_t index);
dpa_slot dpa_frame_slot_at(const dpa_frame *frame, int64_t array_sample);
/** Bit k is set if that radio sends in pilot slot k. See dpa_array_radio. */
uint32_t dpa_frame_pilot_slots(const dpa_frame *frame, size_t radio);
/** The one node that sends in a sounding slot. In time, every pair has both slots of a frame. */
size_t dpa_frame_sounder(size_t node_count, int64_t frame, int64_t index);

DPA_END_DECLS

#endif
