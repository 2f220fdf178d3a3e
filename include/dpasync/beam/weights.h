// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The weights that put a beam on the probe, and those that move it from there.
 */
#ifndef DPASYNC_BEAM_WEIGHTS_H
#define DPASYNC_BEAM_WEIGHTS_H

#include <dpasync/beam/command.h>
#include <dpasync/beam/solver.h>

DPA_BEGIN_DECLS

/** Both, one after the other. */
dpa_weight dpa_weight_join(dpa_weight first, dpa_weight second);

/**
 * What the way to the probe does to each node, from readings of bare codes that were all heard.
 * Gains are against the strongest node, and delays about the mean.
 *
 * The phase that all share is free. It is kept as near to that of the paths `before` as it can be,
 * which spares the payload's receiver a jump. With NULL, it is zero.
 */
void dpa_find_paths(const dpa_reading *readings, size_t count, const dpa_weight *before,
                    dpa_weight *paths);

/** Each node's weight for DPA_CALIBRATE. To `equalise` turns every node down to the weakest. */
void dpa_undo_paths(const dpa_weight *paths, size_t count, bool equalise, dpa_weight *weights);

/** A place, in the frame of the array's `position_m`. */
typedef struct {
    double xyz[3];     /**< In metres, or else a unit vector. */
    bool is_direction; /**< Infinitely far that way. */
} dpa_target;

/**
 * Each node's weight for DPA_STEER, to move the beam from a probe at x, y, z to the target through
 * free space. Fails unless every position is known.
 */
bool dpa_steer(const dpa_array *array, const double *probe_m, dpa_target target,
               dpa_weight *weights, dpa_error *error);

/**
 * The coherent gain at the target, of nodes that the probe hears with those amplitudes. NaN unless
 * every position is known.
 */
double dpa_gain_at(const dpa_array *array, const double *probe_m, dpa_target target,
                   const dpa_iq *amplitudes);

DPA_END_DECLS

#endif
