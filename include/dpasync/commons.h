// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What the nodes of one array can share if one thread runs them all, as in a simulation: the study
 * of the graph, and scratch memory. A node gives the same bits with or without it.
 */
#ifndef DPASYNC_COMMONS_H
#define DPASYNC_COMMONS_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

typedef struct dpa_commons dpa_commons;

/** Set it as that array's `commons` before creating the nodes, and destroy it after them. */
dpa_commons *dpa_commons_create(const dpa_array *array, dpa_error *error);
void dpa_commons_destroy(dpa_commons *commons);

DPA_END_DECLS

#endif
