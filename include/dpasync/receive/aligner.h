// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Puts what one node receives on array time and at array phase, without pilots or DC.
 *
 * It undoes what the corrector does to a payload, so the nodes' streams differ only as those of one
 * receiver with many antennas would. A station has one if its array receives, or aims
 * by reciprocity.
 */
#ifndef DPASYNC_RECEIVE_ALIGNER_H
#define DPASYNC_RECEIVE_ALIGNER_H

#include <dpasync/node.h>

DPA_BEGIN_DECLS

/** About a round of samples at the array's rate. While the node is locked, they leave no gap. */
typedef struct {
    int64_t first; /**< In array time. */
    size_t count;  /**< 0 unless the node is locked. */
    const dpa_iq *samples;
    /** False where a sample was lost, or its slot is not kept, or the array deafened it. */
    const bool *is_valid;
    double noise_power; /**< Per sample, of the noise that is left in them. */
    int64_t start;      /**< The array time of the node's first window. */
} dpa_aligned;

/** What is kept, either side of the carrier. */
typedef struct {
    double pass_hz;    /**< The payload's band, and what oscillators can move it by. */
    double stop_hz;    /**< Nothing is left beyond it. */
    size_t decimation; /**< One sample in this many holds it all. */
} dpa_receive_band;

/** With no payload bandwidth, it is the room inside the pilots. */
dpa_receive_band dpa_receive_band_of(const dpa_array *array);

typedef struct dpa_aligner dpa_aligner;

/** FFTW plans here, so create and destroy from one thread at a time. */
dpa_aligner *dpa_aligner_create(const dpa_array *array, dpa_error *error);
void dpa_aligner_destroy(dpa_aligner *aligner);

/**
 * Takes the window that ends at `heard->sample`, or NULL if the radio lost it. The result lags it
 * by a round or two, and holds until the next call.
 *
 * In half duplex only the uplink is kept and, with `beam: reciprocity`, the sounding slots. So are
 * the payload slots, if a target has a preamble, whether or not the node itself sent in them.
 */
const dpa_aligned *dpa_aligner_step(dpa_aligner *aligner, const dpa_iq *window,
                                    const dpa_reception *heard, dpa_levels levels);

DPA_END_DECLS

#endif
