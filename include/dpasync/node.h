// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * One whole node: the four stages, composed.
 *
 * Each round: dpa_node_receive for every message that came, dpa_node_step on the next window,
 * then send dpa_node_message and what dpa_node_transmit writes.
 */
#ifndef DPASYNC_NODE_H
#define DPASYNC_NODE_H

#include <dpasync/beam/command.h>
#include <dpasync/corrector.h>

DPA_BEGIN_DECLS

typedef struct {
    size_t index;  /**< Which of the array's nodes this is. */
    uint64_t boot; /**< See dpa_consensus_create. */
    bool resample; /**< See dpa_corrector_create. */
} dpa_node_config;

/** Powers per sample, by the last window's pilots. Each is 0 if that window did not show it. */
typedef struct {
    double noise;
    double pilots; /**< All that the node follows, and its own. */
} dpa_levels;

typedef struct dpa_node dpa_node;

dpa_node_config dpa_node_defaults(size_t index);
dpa_node *dpa_node_create(const dpa_array *array, const dpa_node_config *config, dpa_error *error);
void dpa_node_destroy(dpa_node *node);

void dpa_node_set_method(dpa_node *node, dpa_method method);
bool dpa_node_receive(dpa_node *node, const dpa_message *message);
/**
 * Takes a command, to act on in the next round at the earliest. Corrections include the phase and
 * the delay of the weights. One that is for another node, or fails its check, is not accepted.
 */
dpa_report dpa_node_command(dpa_node *node, const dpa_command *command);
/**
 * From the next round on, whether a packet covers the listening slot that is nearest to what the
 * node sends. If it is sending, it keeps its payload on, sends no burst, and does not listen.
 */
void dpa_node_cover(dpa_node *node, bool is_covered);
/** The radio's LO has moved, and comes back with any phase. This counts as a phase break. */
void dpa_node_note_retune(dpa_node *node);

/**
 * Runs one round on the window that starts at sample `first` of the node's own clock. After lost
 * samples, go on a whole number of windows later: the node coasts over the gap.
 */
const dpa_correction *dpa_node_step(dpa_node *node, const dpa_iq *window, int64_t first);
/** The same from tones that were measured elsewhere: the node's own, then its neighbours'. */
const dpa_correction *dpa_node_step_tones(dpa_node *node, const dpa_tone *tones);
/** The same for a round whose samples were lost, where its correction is wanted all the same. */
const dpa_correction *dpa_node_coast(dpa_node *node, int64_t first);

const dpa_message *dpa_node_message(const dpa_node *node);
/** As dpa_corrector_span, for the last round. */
dpa_span dpa_node_payload_span(const dpa_node *node);
/** As dpa_corrector_step, for the last round. */
void dpa_node_transmit(dpa_node *node, const dpa_iq *payload, const dpa_rotation *hardware,
                       dpa_iq *tx);

dpa_status dpa_node_status(const dpa_node *node);
/** The node's own pilot, as its receiver heard it in the last round. */
const dpa_link *dpa_node_own_pilot(const dpa_node *node);
/** That pilot as it was last measured, before any filter. */
const dpa_tone *dpa_node_own_tone(const dpa_node *node);
/** For the last round's window. */
dpa_reception dpa_node_reception(const dpa_node *node);
dpa_levels dpa_node_levels(const dpa_node *node);
dpa_link_status dpa_node_link_status(const dpa_node *node, size_t link);

DPA_END_DECLS

#endif
