// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Samples, errors and angles.
 *
 * Every object has the same life: `_create` checks its settings, copies them and allocates all
 * that the object will need, or returns NULL and fills a dpa_error. `_destroy` accepts NULL.
 * One object serves one thread at a time. Start every settings struct from its `_defaults`, so
 * that fields added later have a value.
 */
#ifndef DPASYNC_COMMON_H
#define DPASYNC_COMMON_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define DPA_BEGIN_DECLS extern "C" {
#define DPA_END_DECLS }
#else
#define DPA_BEGIN_DECLS
#define DPA_END_DECLS
#endif

DPA_BEGIN_DECLS

#define DPA_PI 3.14159265358979323846
#define DPA_TWO_PI (2.0 * DPA_PI)
#define DPA_LIGHT_M_PER_S 299792458.0
#define DPA_RAD_PER_DEG (DPA_PI / 180.0)

/** One sample, laid out as `float complex` and `gr_complex` are. */
typedef struct {
    float re, im;
} dpa_iq;

/** Why a call failed, as one line. Wherever one is asked for, NULL will do. */
typedef struct {
    char text[256];
} dpa_error;

/** Fills `error` as printf would. Returns false, for `return dpa_fail(...)`. */
bool dpa_fail(dpa_error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/** Fails, naming the setting, unless `value` lies from `low` to `high`. NaN does not. */
bool dpa_check_range(dpa_error *error, const char *name, double value, double low, double high);

/** Zeroed memory, for free(). A count of 0 is allowed. On failure, NULL, and `error` says so. */
void *dpa_allocate(size_t count, size_t size, dpa_error *error) __attribute__((malloc));

/** The same angle within ±π. */
static inline double dpa_wrap(double angle_rad)
{
    return angle_rad - DPA_TWO_PI * rint(angle_rad / DPA_TWO_PI);
}

static inline double dpa_square(double value)
{
    return value * value;
}

static inline double dpa_clamp(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

DPA_END_DECLS

#endif
