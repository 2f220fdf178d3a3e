// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_ENVELOPE_LITTLE_ENDIAN_H
#define DPASYNC_ENVELOPE_LITTLE_ENDIAN_H

#include <stddef.h>
#include <stdint.h>

static inline void store_little_endian(uint8_t *bytes, size_t size, uint64_t value)
{
    for (size_t i = 0; i < size; i++, value >>= 8)
        bytes[i] = (uint8_t)value;
}

static inline uint64_t load_little_endian(const uint8_t *bytes, size_t size)
{
    uint64_t value = 0;
    for (size_t i = size; i-- > 0;)
        value = value << 8 | bytes[i];
    return value;
}

#endif
