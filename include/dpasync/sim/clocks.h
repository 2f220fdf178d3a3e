// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Simulated oscillators: one reference for each node's LO and sample clock.
 *
 * The same world always gives the same clocks, so the air, the probe and other processes can each
 * hold a copy. Times are seconds since the simulation's start.
 */
#ifndef DPASYNC_SIM_CLOCKS_H
#define DPASYNC_SIM_CLOCKS_H

#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

/** How many rounds before the latest instant asked for the clocks can still be read. */
#define DPA_CLOCKS_MEMORY_ROUNDS 4096

typedef struct dpa_clocks dpa_clocks;

/** `count` oscillators, with noise resolved to a quarter of `interval_s`. */
dpa_clocks *dpa_clocks_create(const dpa_world *world, size_t count, double interval_s,
                              dpa_error *error);
void dpa_clocks_destroy(dpa_clocks *clocks);

/** The node's clock less true time, at a true time. NaN if that is no longer remembered. */
double dpa_clocks_error_s(dpa_clocks *clocks, size_t node, double true_time_s);
/** The same, at the instant when the node's own clock reads `own_time_s`. */
double dpa_clocks_error_at_own_s(dpa_clocks *clocks, size_t node, double own_time_s);

DPA_END_DECLS

#endif
