// SPDX-License-Identifier: GPL-3.0-or-later
// The pilots that a node of a large, sparse array hears but does not follow.
//
// Rendering each of them for each listener would take the square of the nodes. So all pilots are
// summed once a round, each by its true clock, and a listener takes that sum less the pilots that
// it follows, turned by its own oscillator. Strangers then reach all listeners alike: by no
// reflection, and past every fault but death.
#ifndef DPASYNC_SIM_RENDER_CROWD_H
#define DPASYNC_SIM_RENDER_CROWD_H

#include "sim/scene/scene.h"

typedef struct crowd crowd;

// Whether the listener has so many strangers that it should hear them this way.
bool dpa_crowd_suits(const dpa_array *array, size_t listener);

// The scene must have its array, and outlive the crowd. Release it with free().
crowd *dpa_crowd_create(const scene *room, dpa_error *error);
// Writes the window that the listener receives in that span, which is one of its rounds.
void dpa_crowd_receive(crowd *all, size_t listener, const moment span[2], dpa_iq *window);

#endif
