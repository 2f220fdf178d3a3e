// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Coded sequences that tell senders apart and carry their time: sums of tones that repeat.
 *
 * Codes that were planned together share no tone, and keep clear of the payload and the pilots.
 * So they stay orthogonal at any delay, and can be sent while both go on.
 */
#ifndef DPASYNC_BEAM_CODE_H
#define DPASYNC_BEAM_CODE_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

#define DPA_CODE_MIN_TONES 8
#define DPA_CODE_MAX_TONES 48
#define DPA_CODE_MIN_PERIOD 32
#define DPA_CODE_MAX_PERIOD 262144

typedef struct {
    uint32_t period; /**< In samples. Delay is told up to a whole number of them. */
    uint32_t tone_count;
    int32_t bins[DPA_CODE_MAX_TONES]; /**< Each tone's cycles in a period. */
} dpa_code;

/** The room for codes, either side of the carrier. */
typedef struct {
    double inner_hz; /**< The payload's edge. */
    double outer_hz;
} dpa_code_band;

/** Writes `count` codes, the same on any host. Fails if a period so short leaves too few tones. */
bool dpa_code_plan(const dpa_array *array, dpa_code_band band, size_t period, size_t count,
                   dpa_code *codes, dpa_error *error);
bool dpa_code_check(const dpa_code *code, dpa_error *error);
/** A tone's phase at the start of a period. */
double dpa_code_phase_rad(int32_t bin);

/** How a code lies on some samples. */
typedef struct {
    double amplitude; /**< RMS. Peaks are about three times that. */
    double position;  /**< Of the first sample in the code, in samples. */
    double rate;      /**< Each sample moves on by 1 + this. */
    double phase_rad; /**< A rotation of the whole, at the first sample. */
    double step_rad;
} dpa_code_placement;

void dpa_code_add(const dpa_code *code, dpa_code_placement placement, dpa_iq *samples,
                  size_t count);

DPA_END_DECLS

#endif
