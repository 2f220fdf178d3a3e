// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Where pilots can go, with every oscillator at its worst. docs/array-file.md gives the rules.
 */
#ifndef DPASYNC_PLAN_H
#define DPASYNC_PLAN_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

/** Of the sample rate, either side of the carrier. A radio's filters roll off beyond it. */
#define DPA_FLAT_FRACTION 0.4
/** Two pilots this far apart see a −15 dB reflection, 30 ns late, alike to half a degree. */
#define DPA_RECIPROCAL_HZ 750e3

/** The room that pilots have. Edges and reaches count from the carrier. */
typedef struct {
    double bin_hz;           /**< What one window resolves. */
    double carrier_error_hz; /**< How far from its nominal frequency a node may send. */
    double drift_hz;         /**< And may be heard, since both ends can be off. */
    double inner_edge_hz;    /**< Here a pilot can touch the payload, or DC if there is none. */
    double flat_reach_hz;
    double sampled_reach_hz; /**< Beyond it a pilot can come within a bin of its aliased image. */
    double band_reach_hz;    /**< Beyond it a pilot or its image can leave the band. */
} dpa_room;

/** For an array that may occupy `lowest_hz` to `highest_hz`. ±INFINITY is no limit. */
dpa_room dpa_plan_room(const dpa_array *array, double lowest_hz, double highest_hz);

typedef enum {
    DPA_NEAR_CENTRE, /**< The payload, or DC. */
    DPA_NEAR_PILOT,
    DPA_NEAR_IMAGE,
    DPA_BEYOND_SAMPLED,
    DPA_BEYOND_BAND,
    DPA_BEYOND_FLAT,
} dpa_pilot_trouble;

typedef struct {
    dpa_pilot_trouble trouble;
    bool is_fatal; /**< Otherwise it works, but only just. */
    size_t node;
    size_t other;    /**< Whose pilot or image is near. */
    double short_hz; /**< How much more room would put it right, if something is near. */
} dpa_pilot_finding;

/** Judges the pilots that are not NaN. Writes at most three findings a pilot, and counts them.
 * With `findings` NULL, it counts only the gaps that are narrow. */
size_t dpa_plan_check(const dpa_room *room, const double *pilot_hz, size_t count,
                      dpa_pilot_finding *findings);

/**
 * Chooses each of the array's `pilot_hz` that is NaN, and writes them all to `planned_hz`. The same
 * array always gets the same pilots. False if they do not fit: `planned_hz` is then the tightest
 * layout, which shows how much room they need.
 */
bool dpa_plan_pilots(const dpa_array *array, const dpa_room *room, double *planned_hz);

DPA_END_DECLS

#endif
