// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/receive/block.h>

#include "util/little_endian.h"
#include "util/vectorised.h"

#define FULL_SCALE 32767.0
// Squares of samples are summed in single precision.
#define LARGEST_STEP 1e10
#define LATEST_SAMPLE 0x1p62

enum { MAGIC_BYTES = 4, AT_SENDER = 6, MASK_BYTES = DPA_BLOCK_SAMPLES / 8, IS_DEAF = 1 };

static const uint8_t MAGIC[MAGIC_BYTES] = {'D', 'P', 'A', 'I'};

bool dpa_is_block(const uint8_t *bytes, size_t size)
{
    return size > MAGIC_BYTES && memcmp(bytes, MAGIC, MAGIC_BYTES) == 0;
}

size_t dpa_block_sender(const uint8_t *bytes, size_t size)
{
    return dpa_is_block(bytes, size) && size >= AT_SENDER + 2
               ? load_little_endian(bytes + AT_SENDER, 2)
               : SIZE_MAX;
}

static float peak_of(const dpa_block *block)
{
    float peak = 0.0F;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++) {
        const float re = fabsf(block->samples[n].re), im = fabsf(block->samples[n].im);
        const float larger = re > im ? re : im;
        peak = block->is_valid[n] && larger > peak ? larger : peak;
    }
    return peak;
}

size_t dpa_block_encode(const dpa_block *block, uint8_t *bytes)
{
    const double step = peak_of(block) / FULL_SCALE, per_step = step > 0.0 ? 1.0 / step : 0.0;
    memcpy(bytes, MAGIC, MAGIC_BYTES);
    uint8_t *at = bytes + MAGIC_BYTES;
    put(&at, DPA_BLOCK_VERSION, 1);
    put(&at, block->is_deaf ? IS_DEAF : 0, 1);
    put(&at, block->sender, 2);
    put(&at, block->decimation, 4);
    put(&at, (uint64_t)block->number, 8);
    put(&at, (uint64_t)block->start, 8);
    put_real(&at, block->noise_power);
    put_real(&at, step);
    uint8_t *mask = memset(at, 0, MASK_BYTES);
    at += MASK_BYTES;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++) {
        if (!block->is_valid[n])
            continue;
        mask[n / 8] |= (uint8_t)(1U << n % 8);
        put(&at, (uint64_t)lrint(block->samples[n].re * per_step), 2);
        put(&at, (uint64_t)lrint(block->samples[n].im * per_step), 2);
    }
    return (size_t)(at - bytes);
}

static bool check_header(const dpa_block *block, double step, dpa_error *error)
{
    const double span = (double)block->decimation * DPA_BLOCK_SAMPLES;
    return dpa_check_range(error, "its decimation", (double)block->decimation, 1.0,
                           DPA_MAX_WINDOW) &&
           dpa_check_range(error, "its first sample", (double)block->number * span, -LATEST_SAMPLE,
                           LATEST_SAMPLE) &&
           dpa_check_range(error, "its node's first sample", (double)block->start, -LATEST_SAMPLE,
                           LATEST_SAMPLE) &&
           dpa_check_range(error, "its scale", step, 0.0, LARGEST_STEP) &&
           dpa_check_range(error, "its noise power", block->noise_power, 0.0,
                           dpa_square(FULL_SCALE * LARGEST_STEP));
}

// Most blocks lack no sample.
VECTORISED static void decode_whole(const uint8_t *restrict bytes, float step,
                                    dpa_block *restrict block)
{
    float *parts = (float *)block->samples;
    for (size_t n = 0; n < (size_t)2 * DPA_BLOCK_SAMPLES; n++)
        parts[n] = step * (float)(int16_t)(bytes[2 * n] | bytes[2 * n + 1] << 8);
    memset(block->is_valid, true, sizeof block->is_valid);
}

bool dpa_block_decode(const uint8_t *bytes, size_t size, dpa_block *block, dpa_error *error)
{
    if (!dpa_is_block(bytes, size))
        return dpa_fail(error, "it is not a block of samples");
    const uint8_t *at = bytes + MAGIC_BYTES, *end = bytes + size;
    const unsigned version = (unsigned)get(&at, 1);
    if (version != DPA_BLOCK_VERSION)
        return dpa_fail(error, "it is of version %u; this dpasync reads %d", version,
                        DPA_BLOCK_VERSION);
    if (size < DPA_BLOCK_HEADER_BYTES)
        return dpa_fail(error, "it ends within its header");
    block->is_deaf = get(&at, 1) & IS_DEAF;
    block->sender = get(&at, 2);
    block->decimation = get(&at, 4);
    block->number = (int64_t)get(&at, 8);
    block->start = (int64_t)get(&at, 8);
    block->noise_power = get_real(&at);
    const double step = get_real(&at);
    if (!check_header(block, step, error))
        return false;
    const uint8_t *mask = at;
    at += MASK_BYTES;
    size_t count = 0;
    for (size_t word = 0; word < MASK_BYTES; word += 8)
        count += (size_t)__builtin_popcountll(load_little_endian(mask + word, 8));
    if ((size_t)(end - at) != 4 * count)
        return dpa_fail(error, "it has %td bytes for %zu samples", end - at, count);
    if (count == DPA_BLOCK_SAMPLES) {
        decode_whole(at, (float)step, block);
        return true;
    }
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++) {
        block->is_valid[n] = mask[n / 8] >> n % 8 & 1;
        const int16_t re = (int16_t)(block->is_valid[n] ? get(&at, 2) : 0);
        const int16_t im = (int16_t)(block->is_valid[n] ? get(&at, 2) : 0);
        block->samples[n] = (dpa_iq){(float)step * (float)re, (float)step * (float)im};
    }
    return true;
}
