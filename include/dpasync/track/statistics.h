// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A followed tone's Allan deviation and mean frequency, from a stream of rounds in fixed memory.
 */
#ifndef DPASYNC_TRACK_STATISTICS_H
#define DPASYNC_TRACK_STATISTICS_H

#include <dpasync/track/follower.h>

DPA_BEGIN_DECLS

#define DPA_LONGEST_ALLAN_LAG (1 << 18)

/** The overlapping Allan deviation. No difference spans two stretches or uses a missing round. */
typedef struct dpa_allan dpa_allan;

dpa_allan *dpa_allan_create(const size_t *lags, size_t lag_count, dpa_error *error);
void dpa_allan_destroy(dpa_allan *allan);
/** Indices must rise. */
void dpa_allan_add(dpa_allan *allan, const dpa_track_round *rounds, size_t count);
/** In rad a round, at `lags[which]`. NaN if `*differences` is 0. */
double dpa_allan_deviation(const dpa_allan *allan, size_t which, uint64_t *differences);

/**
 * Sums the filtered phase at the last round of each stretch; fed backwards, at the first.
 *
 * The difference of the two sums over `rounds` is the mean rate. That is a least-squares slope for
 * a steady tone in noise, and the change of phase from end to end for one that wanders.
 * Start from all zeros but `noise`.
 */
typedef struct {
    dpa_noise noise;
    double phase_sum_rad;
    double rounds; /**< The stretches' summed length. */
    bool has_stretch;
    int64_t stretch, index;
    double origin_rad; /**< Kept out of `belief`, for precision. */
    dpa_gaussian belief;
} dpa_stretch_ends;

void dpa_stretch_ends_add(dpa_stretch_ends *ends, const dpa_track_round *rounds, size_t count);
/** Ends the last stretch. */
void dpa_stretch_ends_finish(dpa_stretch_ends *ends);

DPA_END_DECLS

#endif
