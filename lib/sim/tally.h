// SPDX-License-Identifier: GPL-3.0-or-later
// Phase error and coherent gain, summed instant by instant in memory that does not grow.
#ifndef DPASYNC_SIM_TALLY_H
#define DPASYNC_SIM_TALLY_H

#include <dpasync/sim/probe.h>

typedef struct tally tally;

// With `waits_for_all`, nothing counts until every node has first been on air.
tally *dpa_tally_create(size_t node_count, bool waits_for_all, dpa_error *error);
void dpa_tally_destroy(tally *sums);
void dpa_tally_restart(tally *sums);
// The node's next phase becomes its reference.
void dpa_tally_forget(tally *sums, size_t node);

// A muted node's phase is NaN. `rotation_rad` is the part of the nodes' mean phase that is not the
// oscillators' own.
void dpa_tally_add(tally *sums, double time_s, const double *phase_rad, double rotation_rad);
dpa_score dpa_tally_score(const tally *sums);
// The node's phase at the last instant, less the mean and less its value when scoring started.
double dpa_tally_deviation_rad(const tally *sums, size_t node);

#endif
