// SPDX-License-Identifier: GPL-3.0-or-later
// A node's ears for reciprocity: it writes a note of each burst and of each target that it hears.
#ifndef DPASYNC_CORE_AIM_LISTENER_H
#define DPASYNC_CORE_AIM_LISTENER_H

#include "note.h"

#include <dpasync/receive/aligner.h>

typedef struct listener listener;

listener *dpa_listener_create(const dpa_array *array, size_t node, note_sink sink,
                              dpa_error *error);
void dpa_listener_destroy(listener *self);

// Spectra go to the node that plans, and only that one looks for preambles: in the uplink, and in
// the payload's slot too while the array `is_silent`.
void dpa_listener_hear(listener *self, const dpa_aligned *heard, size_t planner_node,
                       bool is_silent);
void dpa_listener_take_call(listener *self, const note *call);

#endif
