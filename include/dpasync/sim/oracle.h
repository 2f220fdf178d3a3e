// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The floor for oscillators of any kind.
 */
#ifndef DPASYNC_SIM_ORACLE_H
#define DPASYNC_SIM_ORACLE_H

#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

/**
 * The RMS phase error, between two true times, of nodes that each predict their own antenna over
 * the lead from its true and noiseless past. NaN for bad settings, or without memory.
 */
double dpa_oracle_deg(const dpa_array *array, const dpa_world *world, double from_s, double to_s);

DPA_END_DECLS

#endif
