// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Stage 4: puts the payload on the virtual clock, and adds the free-running pilot.
 */
#ifndef DPASYNC_CORRECTOR_H
#define DPASYNC_CORRECTOR_H

#include <dpasync/beam/code.h>
#include <dpasync/consensus.h>

DPA_BEGIN_DECLS

/** Payload samples that a round may need beyond the window's length. */
#define DPA_PAYLOAD_MARGIN(window) ((window) / 128 + 16)

/** A stretch of the payload, whose sample k belongs at array time k ÷ sample rate. */
typedef struct {
    int64_t first;
    size_t count;
} dpa_span;

/** What the radio itself adds to everything that it sends, from a round's first sample on. */
typedef struct {
    double phase_rad;
    double freq_hz;
} dpa_rotation;

/** What a beam asks of a round, beyond the phase and the delay that are in its correction. */
typedef struct {
    double gain;      /**< Of the payload. */
    size_t switch_at; /**< From this sample of the round on, the next two apply instead. */
    double switched_gain, switched_rad;
    const dpa_code *code; /**< Sent beside the payload, and muted with it. NULL for none. */
    dpa_code_placement code_placement;
    bool covers_slot; /**< A packet goes on through the listening slot. */
} dpa_shaping;

typedef struct dpa_corrector dpa_corrector;

/** Changes nothing. */
dpa_shaping dpa_shaping_defaults(void);

/** Without `resample`, the payload is only rotated, and stays on the node's own sample clock. */
dpa_corrector *dpa_corrector_create(const dpa_array *array, size_t node, bool resample,
                                    dpa_error *error);
void dpa_corrector_destroy(dpa_corrector *corrector);

/** Holds until the next call. The code is not copied. */
void dpa_corrector_shape(dpa_corrector *corrector, const dpa_shaping *shaping);

/** The payload that this round needs. Successive spans overlap by the interpolator's length. */
dpa_span dpa_corrector_span(const dpa_corrector *corrector, const dpa_correction *correction);

/**
 * Writes one round of samples, to go on air from `correction->sample`.
 *
 * `payload` holds the round's span, or is NULL for a plain carrier. It is limited to the room
 * that the pilot leaves, so that the two cannot clip. `hardware`, which may be NULL, is taken out
 * of both.
 */
void dpa_corrector_step(dpa_corrector *corrector, const dpa_correction *correction,
                        const dpa_iq *payload, const dpa_rotation *hardware, dpa_iq *tx);

DPA_END_DECLS

#endif
