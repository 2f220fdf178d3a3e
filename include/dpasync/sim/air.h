// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What each simulated node receives: pilots, their images, DC and noise.
 */
#ifndef DPASYNC_SIM_AIR_H
#define DPASYNC_SIM_AIR_H

#include <dpasync/estimator.h>
#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

typedef struct dpa_air dpa_air;

dpa_air *dpa_air_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_air_destroy(dpa_air *air);

/** Writes the node's next window. Ask for each node's in turn. */
void dpa_air_receive(dpa_air *air, size_t node, dpa_iq *window);
/**
 * Instead of the window, what an estimator at the Cramér-Rao bound would report from it, for long
 * runs. Tones do not leak into each other here, and a jammer counts only within its pilot's bin.
 */
void dpa_air_measure(dpa_air *air, size_t node, dpa_tone *tones);
/** The true time at which the node's next window starts. */
double dpa_air_next_time_s(dpa_air *air, size_t node);

DPA_END_DECLS

#endif
