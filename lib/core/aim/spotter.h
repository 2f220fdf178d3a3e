// SPDX-License-Identifier: GPL-3.0-or-later
// Spots a target's preamble in one node's samples, at any frequency that its oscillator may have.
#ifndef DPASYNC_CORE_AIM_SPOTTER_H
#define DPASYNC_CORE_AIM_SPOTTER_H

#include "band.h"

typedef struct spotter spotter;

// The samples of a target's preamble that are looked for, from its start.
size_t dpa_spotter_used(const dpa_array *array, size_t target);
bool dpa_spotter_check(const dpa_array *array, size_t target, dpa_error *error);

spotter *dpa_spotter_create(const dpa_array *array, size_t target, dpa_error *error);
void dpa_spotter_destroy(spotter *finder);

// The most samples that one search takes.
size_t dpa_spotter_block(const spotter *finder);
// Whether the preamble lies whole among the samples, and where it then starts.
bool dpa_spotter_find(spotter *finder, const dpa_iq *samples, size_t count, size_t *start);

#endif
