// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_UTIL_LITTLE_ENDIAN_H
#define DPASYNC_UTIL_LITTLE_ENDIAN_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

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

// These move `at` past the field.
static inline void put(uint8_t **at, uint64_t value, size_t size)
{
    store_little_endian(*at, size, value);
    *at += size;
}

static inline uint64_t get(const uint8_t **at, size_t size)
{
    *at += size;
    return load_little_endian(*at - size, size);
}

static inline void put_real(uint8_t **at, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    put(at, bits, sizeof bits);
}

static inline double get_real(const uint8_t **at)
{
    const uint64_t bits = get(at, sizeof bits);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#endif
