// SPDX-License-Identifier: GPL-3.0-or-later
// A user's clock model in place of a method's filter, or a mixing rule in place of its weights.
#ifndef DPASYNC_PAPER_PLUGGED_H
#define DPASYNC_PAPER_PLUGGED_H

#include "network.h"

typedef struct {
    dpa_plugins plugins; /**< A copy, so that each thread has its own failure. */
    size_t nodes;
    double gap_variance;
    char *clock_memory, *mixing_memory;
    dpa_plugin_clock *answers; /**< Each node's last. */
    dpa_plugin_member *members;
    double *weights;
    paper_node *sent;
} paper_plugged;

/** Whether the method has a place for what the settings plug in. */
PAPER_INTERNAL bool paper_plugged_check(const dpa_study_settings *settings, dpa_error *error);
/** False if memory ran out. Free it either way. */
PAPER_INTERNAL bool paper_plugged_init(paper_plugged *plugged, const dpa_study_settings *settings);
PAPER_INTERNAL void paper_plugged_free(paper_plugged *plugged);
PAPER_INTERNAL void paper_plugged_start(paper_plugged *plugged);
/** In place of `paper_method.send`. A failure is left in `plugins`. */
PAPER_INTERNAL void paper_plugged_send(paper_plugged *plugged, paper_columns columns,
                                       size_t iteration);
/** In place of paper_network_mix. Likewise. */
PAPER_INTERNAL void paper_plugged_mix(paper_plugged *plugged, const paper_network *network,
                                      paper_columns columns, size_t iteration);

#endif
