// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What to expect of an array in a still room, before it is run.
 */
#ifndef DPASYNC_OUTLOOK_H
#define DPASYNC_OUTLOOK_H

#include <dpasync/consensus.h>

DPA_BEGIN_DECLS

typedef struct {
    double q1_s, q2_per_s;  /**< Of each oscillator. */
    double snr_db;          /**< Of a neighbour's pilot, per sample. */
    double message_delay_s; /**< The mean. */
    double message_loss;    /**< The fraction lost. */
} dpa_conditions;

typedef enum {
    DPA_WILL_LOCK,
    DPA_MAY_MUTE, /**< A node's estimate of its error will pass `max_error` now and then. */
    DPA_CANNOT_LOCK,
} dpa_prospect;

typedef struct {
    dpa_prospect prospect;
    double error_deg;       /**< RMS over the nodes. */
    double worst_error_deg; /**< Of the node that has most, and so mutes first. */
    size_t worst_node;
    dpa_reason limit; /**< What that node's error mostly comes from. */
    double lock_time_s;
    size_t depth;           /**< The most hops from one node to another. */
    double depth_floor_deg; /**< The floor for the lead, plus the depth times a message's age. */
    size_t keeper;          /**< The node that keeps time first. */
    bool is_thin;           /**< Whether nodes follow only the neighbours nearer the keeper. */
} dpa_outlook;

bool dpa_array_outlook(const dpa_array *array, const dpa_conditions *conditions,
                       dpa_outlook *outlook, dpa_error *error);

/**
 * The longest packet that the link filters can bridge, and after which no node would be near
 * `max_error`. Without slots, DPA_LONGEST_PACKET_S. 0 if there is none, or no memory.
 */
double dpa_array_longest_packet_s(const dpa_array *array, const dpa_conditions *conditions);

DPA_END_DECLS

#endif
