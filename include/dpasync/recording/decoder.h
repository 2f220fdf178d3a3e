// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Turns a recording's bytes into samples with a full scale of 1, and notes damage on the way.
 */
#ifndef DPASYNC_RECORDING_DECODER_H
#define DPASYNC_RECORDING_DECODER_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

typedef enum {
    DPA_VALUE_SIGNED,
    DPA_VALUE_UNSIGNED, /**< Zero lies between two codes: 127.5 for one byte. */
    DPA_VALUE_OFFSET,   /**< Unsigned with zero on a code: 128 for one byte, as in WAV. */
    DPA_VALUE_FLOAT,
} dpa_value_kind;

typedef struct {
    dpa_value_kind kind;
    size_t value_bytes; /**< 1 to 4 for integers; 4 or 8 for floats. */
    bool big_endian;
    bool is_complex;
    size_t channel_count; /**< Interleaved: a frame holds one sample of each. */
    size_t channel;
    size_t
        spare_bits; /**< Unused at the top of a signed integer: 8 for 24 bits in the low 3 bytes. */
} dpa_encoding;

typedef enum {
    DPA_DAMAGE_NOT_FINITE, /**< NaN, infinite or beyond 1e15. Decoded as zero. */
    DPA_DAMAGE_ZEROS,      /**< 128 samples or more in a row. */
    DPA_DAMAGE_CLIPPING,   /**< 8 samples at full scale within 1024. */
    DPA_DAMAGE_KINDS,
} dpa_damage;

typedef struct dpa_decoder dpa_decoder;

dpa_decoder *dpa_decoder_create(const dpa_encoding *encoding, dpa_error *error);
void dpa_decoder_destroy(dpa_decoder *decoder);
size_t dpa_decoder_frame_bytes(const dpa_decoder *decoder);

/** Decodes `count` frames, of which the first lies at `position` on the recording's time line. */
void dpa_decoder_run(dpa_decoder *decoder, const void *frames, size_t count, int64_t position,
                     dpa_iq *samples);

/** Words for damage not yet reported and where it began, or NULL. Each kind is reported once. */
const char *dpa_decoder_next_damage(dpa_decoder *decoder, int64_t *position);

DPA_END_DECLS

#endif
