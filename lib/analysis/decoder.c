// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/recording/decoder.h>

#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

enum { ZERO_RUN = 128, CLIPPED_SAMPLES = 8, CLIPPED_WITHIN = 1024, MAX_CHANNELS = 65535 };
enum { INSPECTED_TOGETHER = 256 };
// Beyond this a sum of squares overflows a float, and no radio writes such a value.
static const float LARGEST_VALUE = 1e15F;

/** Suspect samples that lie close together. */
typedef struct {
    int64_t first, count;
} cluster;

struct dpa_decoder {
    dpa_encoding encoding;
    float rail;
    cluster zeros, clipped;
    int64_t found_at[DPA_DAMAGE_KINDS];
    bool found[DPA_DAMAGE_KINDS], reported[DPA_DAMAGE_KINDS];
};

static size_t sample_bytes(const dpa_encoding *encoding)
{
    return encoding->value_bytes * (encoding->is_complex ? 2 : 1);
}

static double code_size(const dpa_encoding *encoding)
{
    return ldexp(1.0, 1 - 8 * (int)encoding->value_bytes + (int)encoding->spare_bits);
}

static float zero_shift(const dpa_encoding *encoding)
{
    return encoding->kind == DPA_VALUE_UNSIGNED ? (float)(0.5 * code_size(encoding)) : 0.0F;
}

dpa_decoder *dpa_decoder_create(const dpa_encoding *encoding, dpa_error *error)
{
    const size_t bytes = encoding->value_bytes;
    const bool is_float = encoding->kind == DPA_VALUE_FLOAT;
    if (is_float ? bytes != 4 && bytes != 8 : bytes < 1 || bytes > 4) {
        dpa_fail(error, "cannot decode %s of %zu bytes", is_float ? "floats" : "integers", bytes);
        return NULL;
    }
    if (encoding->spare_bits &&
        (encoding->kind != DPA_VALUE_SIGNED || encoding->spare_bits >= 8 * bytes)) {
        dpa_fail(error, "cannot decode values with %zu spare bits", encoding->spare_bits);
        return NULL;
    }
    if (encoding->channel_count > MAX_CHANNELS || encoding->channel >= encoding->channel_count) {
        dpa_fail(error, "no channel %zu among %zu", encoding->channel, encoding->channel_count);
        return NULL;
    }
    dpa_decoder *decoder = dpa_allocate(1, sizeof *decoder, error);
    if (!decoder)
        return NULL;
    decoder->encoding = *encoding;
    decoder->rail = is_float ? 1.0F : (float)(1.0 - code_size(encoding)) + zero_shift(encoding);
    return decoder;
}

void dpa_decoder_destroy(dpa_decoder *decoder)
{
    free(decoder);
}

size_t dpa_decoder_frame_bytes(const dpa_decoder *decoder)
{
    return sample_bytes(&decoder->encoding) * decoder->encoding.channel_count;
}

static inline uint32_t load_word(const uint8_t *from, size_t bytes, bool big_endian)
{
    uint32_t word = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < bytes; i++)
        word |= (uint32_t)from[i] << 8 * (big_endian ? bytes - 1 - i : i);
    return word;
}

static inline float load_value(const uint8_t *from, size_t bytes, bool big_endian, bool is_float,
                               uint32_t sign_flip)
{
    if (bytes == 8) {
        const uint64_t high = load_word(from + (big_endian ? 0 : 4), 4, big_endian);
        const uint64_t bits = high << 32 | load_word(from + (big_endian ? 4 : 0), 4, big_endian);
        double value;
        memcpy(&value, &bits, sizeof value);
        return fabs(value) <= LARGEST_VALUE ? (float)value : NAN;
    }
    const uint32_t word = load_word(from, bytes, big_endian);
    if (is_float) {
        float value;
        memcpy(&value, &word, sizeof value);
        return value;
    }
    return (float)(int32_t)((uint32_t)((uint64_t)word << (32 - 8 * bytes)) ^ sign_flip) * 0x1p-31F;
}

/** Inlined with constant `bytes`, `big_endian` and `is_float`, so each layout has its own loop. */
static inline __attribute__((always_inline)) void convert_as(const dpa_encoding *encoding,
                                                             const uint8_t *from, size_t count,
                                                             dpa_iq *samples, size_t bytes,
                                                             bool big_endian, bool is_float)
{
    const size_t stride = sample_bytes(encoding) * encoding->channel_count;
    const uint32_t flip = encoding->kind == DPA_VALUE_SIGNED ? 0 : 0x80000000U;
    const float shift = zero_shift(encoding);
    const bool is_complex = encoding->is_complex;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *at = from + i * stride;
        samples[i].re = load_value(at, bytes, big_endian, is_float, flip) + shift;
        samples[i].im =
            is_complex ? load_value(at + bytes, bytes, big_endian, is_float, flip) + shift : 0.0F;
    }
}

static void convert(const dpa_encoding *encoding, const uint8_t *from, size_t count, dpa_iq *to)
{
    const size_t bytes = encoding->value_bytes;
    const bool is_float = encoding->kind == DPA_VALUE_FLOAT;
    if (bytes == 4 && is_float &&
        encoding->big_endian == (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) && encoding->is_complex &&
        encoding->channel_count == 1)
        memcpy(to, from, count * sizeof *to);
    else if (bytes == 1)
        convert_as(encoding, from, count, to, 1, false, false);
    else if (bytes == 2 && !encoding->big_endian)
        convert_as(encoding, from, count, to, 2, false, false);
    else if (bytes == 4 && is_float && !encoding->big_endian)
        convert_as(encoding, from, count, to, 4, false, true);
    else
        convert_as(encoding, from, count, to, bytes, encoding->big_endian, is_float);
}

static void note(dpa_decoder *decoder, dpa_damage kind, int64_t position)
{
    if (!decoder->found[kind])
        decoder->found_at[kind] = position;
    decoder->found[kind] = true;
}

static bool is_clipped(const dpa_decoder *decoder, float larger, float smaller)
{
    if (decoder->encoding.kind != DPA_VALUE_FLOAT)
        return true;
    // Floats may pass 1, and a computed tone of amplitude 1 touches it while its other part is 0.
    return larger == 1.0F && (smaller > 0.01F || !decoder->encoding.is_complex);
}

static void inspect(dpa_decoder *decoder, dpa_iq *sample, int64_t position)
{
    const float re = fabsf(sample->re), im = fabsf(sample->im);
    if (!(re <= LARGEST_VALUE && im <= LARGEST_VALUE)) {
        *sample = (dpa_iq){0};
        note(decoder, DPA_DAMAGE_NOT_FINITE, position);
        return;
    }
    const float larger = re > im ? re : im, smaller = re > im ? im : re;
    if (larger == 0.0F) {
        cluster *run = &decoder->zeros;
        if (position != run->first + run->count)
            *run = (cluster){position, 0};
        if (++run->count == ZERO_RUN)
            note(decoder, DPA_DAMAGE_ZEROS, run->first);
    } else if (larger >= decoder->rail && is_clipped(decoder, larger, smaller)) {
        cluster *hits = &decoder->clipped;
        const int64_t since = position - hits->first;
        if (!hits->count || since < hits->count || since >= CLIPPED_WITHIN)
            *hits = (cluster){position, 0};
        if (++hits->count == CLIPPED_SAMPLES)
            note(decoder, DPA_DAMAGE_CLIPPING, hits->first);
    }
}

// Whether `inspect` would find nothing in any of them.
VECTORISED static bool are_plain(const dpa_iq *samples, size_t count, float rail)
{
    int suspects = 0;
    for (size_t i = 0; i < count; i++) {
        const float re = fabsf(samples[i].re), im = fabsf(samples[i].im);
        suspects |= !(re < rail) | !(im < rail) | (re + im == 0.0F);
    }
    return !suspects;
}

void dpa_decoder_run(dpa_decoder *decoder, const void *frames, size_t count, int64_t position,
                     dpa_iq *samples)
{
    if (!count)
        return;
    const dpa_encoding *encoding = &decoder->encoding;
    convert(encoding, (const uint8_t *)frames + encoding->channel * sample_bytes(encoding), count,
            samples);
    if (encoding->spare_bits) {
        const float scale = ldexpf(1.0F, (int)encoding->spare_bits);
        for (size_t i = 0; i < count; i++)
            samples[i] = (dpa_iq){samples[i].re * scale, samples[i].im * scale};
    }
    for (size_t first = 0; first < count; first += INSPECTED_TOGETHER) {
        const size_t end = count - first < INSPECTED_TOGETHER ? count : first + INSPECTED_TOGETHER;
        if (are_plain(samples + first, end - first, decoder->rail))
            continue;
        for (size_t i = first; i < end; i++)
            inspect(decoder, &samples[i], position + (int64_t)i);
    }
}

const char *dpa_decoder_next_damage(dpa_decoder *decoder, int64_t *position)
{
    static const char *const words[DPA_DAMAGE_KINDS] = {"NaN or infinite samples (read as zero)",
                                                        "a run of zeros", "clipping"};
    for (size_t kind = 0; kind < DPA_DAMAGE_KINDS; kind++) {
        if (decoder->found[kind] && !decoder->reported[kind]) {
            decoder->reported[kind] = true;
            *position = decoder->found_at[kind];
            return words[kind];
        }
    }
    return NULL;
}
