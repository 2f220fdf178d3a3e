// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Steps all the nodes of an array in lock-step, and carries their messages.
 */
#ifndef DPASYNC_SIM_DRIVER_H
#define DPASYNC_SIM_DRIVER_H

#include <dpasync/sim/world.h>
#include <dpasync/station.h>

DPA_BEGIN_DECLS

typedef struct dpa_driver dpa_driver;

/** Of `world`, the network and its faults count. With NULL, every message is one round old. */
dpa_driver *dpa_driver_create(const dpa_array *array, const dpa_world *world, dpa_error *error);
void dpa_driver_destroy(dpa_driver *driver);

/**
 * Runs one round of every node, and writes each one's correction. `windows[i]` starts at sample
 * `first[i]` of node i. Where it is NULL, that node sits the round out and its correction is left.
 */
void dpa_driver_step(dpa_driver *driver, const dpa_iq *const *windows, const int64_t *first,
                     dpa_correction *corrections);
/** The same from tones: see dpa_node_step_tones. */
void dpa_driver_step_tones(dpa_driver *driver, const dpa_tone *const *tones,
                           dpa_correction *corrections);
/** Replaces a node with one that knows nothing, as after a restart. False without memory. */
bool dpa_driver_restart(dpa_driver *driver, size_t node);
const dpa_array *dpa_driver_array(const dpa_driver *driver);
/** For its status, and to transmit. A restart outdates it. */
dpa_station *dpa_driver_station(dpa_driver *driver, size_t node);
/** That station's node. */
dpa_node *dpa_driver_node(dpa_driver *driver, size_t node);

DPA_END_DECLS

#endif
