// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Says when to mute the payload because the transmitter has stalled.
 *
 * A transmitter that comes back may have another phase. The node sees that in its own pilot and
 * takes it off, but not at once.
 */
#ifndef DPASYNC_STALL_GUARD_H
#define DPASYNC_STALL_GUARD_H

#include <dpasync/consensus.h>

DPA_BEGIN_DECLS

typedef struct dpa_stall_guard dpa_stall_guard;

dpa_stall_guard *dpa_stall_guard_create(const dpa_array *array, dpa_error *error);
void dpa_stall_guard_destroy(dpa_stall_guard *guard);

/**
 * Takes dpa_node_own_pilot after each round that was received. A strong one that goes missing shows
 * a stall long before the radio reports it.
 */
void dpa_stall_guard_hear(dpa_stall_guard *guard, const dpa_link *own_pilot);

/** The radio reports an underflow, or a late or lost packet, at `sample`. It is now `now`. */
void dpa_stall_guard_report(dpa_stall_guard *guard, int64_t sample, int64_t now);

/** Whether that round's payload should be silence. */
bool dpa_stall_guard_mutes(const dpa_stall_guard *guard, const dpa_correction *correction);

DPA_END_DECLS

#endif
