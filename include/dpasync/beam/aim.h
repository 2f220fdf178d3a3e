// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A beam that the nodes form themselves, from the channel to each target: by reciprocity, or from
 * probes where there are several targets. Every target gets its payload and none of the others'.
 *
 * The nodes tell each other what they hear in notes. A station writes and takes them, and its owner
 * carries them. docs/formats.md gives their layouts.
 */
#ifndef DPASYNC_BEAM_AIM_H
#define DPASYNC_BEAM_AIM_H

#include <dpasync/envelope.h>
#include <dpasync/payload/packets.h>

DPA_BEGIN_DECLS

/** One target's channels, from every node, must fit in a note. */
#define DPA_AIM_MAX_NODES 16
#define DPA_AIM_MAX_TARGETS 8
#define DPA_NOTE_VERSION 1
#define DPA_NOTE_MAX_BYTES (DPA_ENVELOPE_MAX_BYTES - DPA_ENVELOPE_OVERHEAD_BYTES)

/** A radio outside the array. What it points to must outlive every node and copy. */
typedef struct dpa_aim_target {
    bool is_avoided;
    const dpa_programme *programme; /**< Its own payload, or NULL for the array's. */
    unsigned payload_id;            /**< As the array's, for its own. */
    /** What its packets start with, at the array's rate. Without one, it takes a turn. */
    const dpa_iq *preamble;
    size_t preamble_length;
} dpa_aim_target;

/** Whether the array has such a beam. Otherwise each node has one weight, from a probe. */
bool dpa_array_aims(const dpa_array *array);
/** For an array that has passed dpa_array_check. FFTW plans here, if there are preambles. */
bool dpa_aim_check(const dpa_array *array, dpa_error *error);
/**
 * The part of frame 0 in which a target sends. Its count is 0 for one that takes no turn. In an
 * array that names no targets, it is the whole uplink.
 */
dpa_span dpa_aim_turn(const dpa_array *array, size_t target);

typedef struct {
    size_t from; /**< Numbered as the envelope numbers senders. */
    size_t to;   /**< A node, or one of the next two. */
} dpa_note_route;

#define DPA_TO_EVERY_NODE 0xFFFFU
#define DPA_TO_LISTENERS 0xFFFEU

/** False if the bytes are no note. */
bool dpa_note_route_of(const uint8_t *bytes, size_t size, dpa_note_route *route);
bool dpa_note_is_for(const dpa_array *array, dpa_note_route route, size_t node);

/** How one node reached a probe, with no weight applied. */
typedef struct {
    dpa_weight path; /**< Its gain is 0 if it was not heard. */
    uint64_t boot;   /**< As in a command to calibrate. */
    uint32_t phase_breaks;
} dpa_probed_path;

/** Writes a console's note of each node's path to one target, and returns its size, or 0. */
size_t dpa_note_of_paths(const dpa_array *array, size_t target, const dpa_probed_path *paths,
                         uint8_t *bytes, dpa_error *error);

/** What a node can tell of a target: how its latest channel would take the weights before it. */
typedef struct {
    bool is_known;
    double age_s;    /**< Of that channel. */
    double power_db; /**< Of its payload, or all payloads if it is avoided, over one node's. */
    double sir_db; /**< Its payload over the others'. If it is avoided, theirs over what it gets. */
    /** What each node adds to its payload there, in the middle of the band, in any one unit. */
    dpa_iq arrivals[DPA_AIM_MAX_NODES];
} dpa_aim_estimate;

typedef struct {
    size_t member_count; /**< The nodes in the beam. */
    size_t target_count; /**< 0 unless the array aims. */
    dpa_aim_estimate targets[DPA_AIM_MAX_TARGETS];
} dpa_aim_status;

DPA_END_DECLS

#endif
