// SPDX-License-Identifier: GPL-3.0-or-later
// A node's filters, one for each payload: made from the planner's channels, and changed at the
// array time that it names.
#ifndef DPASYNC_CORE_AIM_FORMER_H
#define DPASYNC_CORE_AIM_FORMER_H

#include "../payload/source.h"
#include "note.h"

typedef struct former former;

former *dpa_former_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_former_destroy(former *self);

void dpa_former_take(former *self, const note *given);
// Before the round that covers that span of array time, in that run of the node. Without
// `is_on_time` the span means nothing, and no note waits.
void dpa_former_step(former *self, dpa_span round, uint32_t run, bool is_on_time);
// Whether the node has a part in the beam during that round.
bool dpa_former_is_member(const former *self);
// Adds the filtered payloads: the array's, which is given, and the targets' own.
void dpa_former_add(former *self, payload_source *source, const dpa_iq *payload, dpa_span span,
                    bool is_sending, dpa_iq *sum);
dpa_aim_status dpa_former_status(const former *self);

#endif
