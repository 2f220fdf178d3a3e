// SPDX-License-Identifier: GPL-3.0-or-later
// A station's part in the beam beyond one weight: its notes, its filters and its sounding bursts,
// and whether it must hold its payload back for want of a weight.
#ifndef DPASYNC_CORE_AIM_AIM_H
#define DPASYNC_CORE_AIM_AIM_H

#include "../payload/source.h"

#include <dpasync/beam/aim.h>
#include <dpasync/receive/aligner.h>

typedef struct aim aim;

aim *dpa_aim_create(const dpa_array *array, const dpa_node_config *config, dpa_error *error);
void dpa_aim_destroy(aim *self);

void dpa_aim_take_note(aim *self, const uint8_t *bytes, size_t size);
size_t dpa_aim_next_note(aim *self, uint8_t *bytes);

// Once a round, after the node's step. `heard` is NULL unless the station aligns what it receives.
// `is_stalled` if the radio cannot send. Returns whether to hold the payload back.
bool dpa_aim_step(aim *self, const dpa_node *node, const dpa_correction *correction,
                  const dpa_aligned *heard, bool is_stalled);
// What goes to the corrector in place of the round's payload, which came from `source`.
const dpa_iq *dpa_aim_form(aim *self, payload_source *source, const dpa_iq *payload, dpa_span span,
                           bool is_sending);

// Amends the node's.
void dpa_aim_explain(const aim *self, dpa_status *status);
dpa_aim_status dpa_aim_report(const aim *self);

#endif
