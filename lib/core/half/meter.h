// SPDX-License-Identifier: GPL-3.0-or-later
// The first stage in half duplex: measures each pilot in the slots in which it can be heard.
//
// Phases that are a frame apart cannot tell a frequency from one that is a frame rate away. So each
// pilot's frequency is averaged within its slots, and it is reported only once that settles which.
#ifndef DPASYNC_CORE_HALF_METER_H
#define DPASYNC_CORE_HALF_METER_H

#include <dpasync/consensus.h>

typedef struct slot_meter slot_meter;

slot_meter *dpa_meter_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_meter_destroy(slot_meter *meter);

// As dpa_estimator_step, for a node whose last correction was `latest`. The round that ends a
// frame's pilot slots gives all of them, each with its age, and other rounds give none.
void dpa_meter_step(slot_meter *meter, const dpa_iq *window, int64_t first,
                    const dpa_correction *latest, dpa_tone *tones);

#endif
