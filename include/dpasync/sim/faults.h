// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Faults that a simulated array can be put through.
 */
#ifndef DPASYNC_SIM_FAULTS_H
#define DPASYNC_SIM_FAULTS_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

#define DPA_MAX_FAULTS 32

/** What happens to `nodes`, or on the links from `nodes` to `others`, and what `value` means. */
typedef enum {
    /** Off. It then restarts with new LO phases, and its oscillator `value` (a fraction) away. */
    DPA_FAULT_DEAD,
    DPA_FAULT_FADE,           /**< Pilots are not heard. */
    DPA_FAULT_SPLIT,          /**< Nothing passes between `nodes` and the rest, either way. */
    DPA_FAULT_MESSAGE_LOSS,   /**< This fraction is lost. */
    DPA_FAULT_MESSAGE_REPEAT, /**< This fraction arrives again, later. */
    DPA_FAULT_MESSAGE_JITTER, /**< Each is up to this many seconds later, and may be overtaken. */
    DPA_FAULT_BAD_STATE,      /**< Messages carry values that are not finite, or out of range. */
    DPA_FAULT_JAMMER,         /**< A tone `value` dB above the pilot, and `offset_hz` from it. */
    DPA_FAULT_IMPULSES,       /**< `value` a second at each of `nodes`, each 60 dB above a pilot. */
    DPA_FAULT_PHASE_JUMP,     /**< The links' phase jumps by `value` degrees. */
    DPA_FAULT_RATE_STEP,      /**< The oscillator steps by this fraction, for good. */
    DPA_FAULT_RATE_RAMP,      /**< It ramps by this fraction a second. */
    DPA_FAULT_NOISE,          /**< Its q1 and q2 are multiplied by this. */
    DPA_FAULT_PATH_DRIFT, /**< The path turns by `value` degrees a second, both ways, and stays. */
    DPA_FAULT_KINDS,
} dpa_fault_kind;

typedef struct {
    dpa_fault_kind kind;
    double start_s;    /**< In true time. */
    double duration_s; /**< INFINITY for good. */
    dpa_node_set nodes;
    dpa_node_set others; /**< Left empty, it is everyone. */
    double value;
    double offset_hz;
} dpa_fault;

/** The name that array files use: "dead", "message_loss", and so on. */
const char *dpa_fault_name(dpa_fault_kind kind);
bool dpa_fault_check(const dpa_fault *fault, dpa_error *error);

static inline bool dpa_fault_is_on(const dpa_fault *fault, double time_s)
{
    return time_s >= fault->start_s && time_s < fault->start_s + fault->duration_s;
}

/** Whether the fault is one of the link from `sender` to `listener`, whenever it is on. */
bool dpa_fault_touches(const dpa_fault *fault, size_t sender, size_t listener);

DPA_END_DECLS

#endif
