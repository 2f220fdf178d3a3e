// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the neighbours' bursts in a node's received samples, to a small fraction of a sample.
#ifndef DPASYNC_CORE_LISTENING_FINDER_H
#define DPASYNC_CORE_LISTENING_FINDER_H

#include <dpasync/consensus.h>

typedef struct burst_finder burst_finder;

burst_finder *dpa_finder_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_finder_destroy(burst_finder *finder);
// Searches for the bursts that `consensus` still wants, and tells it of each. While it wants none,
// this costs nothing.
void dpa_finder_step(burst_finder *finder, const dpa_iq *window, int64_t first,
                     dpa_consensus *consensus);

#endif
