// SPDX-License-Identifier: GPL-3.0-or-later
// Phase error and coherent gain, summed instant by instant in memory that does not grow.
#ifndef DPASYNC_SIM_SCORE_TALLY_H
#define DPASYNC_SIM_SCORE_TALLY_H

#include <dpasync/sim/probe.h>

typedef struct tally tally;

// With `waits_for_all`, nothing counts until every node has first been on air.
tally *dpa_tally_create(size_t node_count, bool waits_for_all, dpa_error *error);
void dpa_tally_destroy(tally *sums);
void dpa_tally_restart(tally *sums);
// Until the next restart, the node's phase counts from this, and no constant is taken out.
void dpa_tally_fix(tally *sums, size_t node, double reference_rad);
// Unless it is fixed, the node's next phase becomes its reference.
void dpa_tally_forget(tally *sums, size_t node);
// How strong the node is when it sends. It starts at 1. A node at 0 is no part of the beam.
void dpa_tally_weigh(tally *sums, size_t node, double amplitude);

// A muted node's phase is NaN. `rotation_rad` is the part of the nodes' mean phase that is not the
// oscillators' own.
void dpa_tally_add(tally *sums, double time_s, const double *phase_rad, double rotation_rad);
dpa_score dpa_tally_score(const tally *sums);
// The node's phase at the last instant, less the mean and less its value when scoring started.
double dpa_tally_deviation_rad(const tally *sums, size_t node);

#endif
