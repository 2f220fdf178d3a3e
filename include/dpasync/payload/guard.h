// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Watches a payload for what would harm the pilots, and says how far to turn it down.
 */
#ifndef DPASYNC_PAYLOAD_GUARD_H
#define DPASYNC_PAYLOAD_GUARD_H

#include <dpasync/array.h>

DPA_BEGIN_DECLS

typedef enum {
    DPA_PAYLOAD_SOUND,
    DPA_PAYLOAD_TOO_LOUD, /**< Clipping it would spread it over the pilots. */
    DPA_PAYLOAD_TOO_WIDE, /**< It lies over them as it is. */
} dpa_payload_trouble;

typedef struct {
    dpa_payload_trouble trouble;
    double gain; /**< 1 for a sound payload. */
    double peak; /**< Its magnitude, when it was found too loud. */
    /** The samples heard that were not zero, and those that clip even at the gain. */
    uint64_t sounding, clipped;
} dpa_payload_verdict;

typedef struct dpa_payload_guard dpa_payload_guard;

dpa_payload_guard *dpa_payload_guard_create(const dpa_array *array, dpa_error *error);
void dpa_payload_guard_destroy(dpa_payload_guard *guard);

/** Takes the payload's next samples, and returns the gain for them. */
double dpa_payload_guard_hear(dpa_payload_guard *guard, const dpa_iq *samples, size_t count);
dpa_payload_verdict dpa_payload_guard_verdict(const dpa_payload_guard *guard);

/** True for a sound payload. Otherwise `error` has the cause and the cure. */
bool dpa_payload_check(const dpa_array *array, const dpa_payload_verdict *verdict,
                       dpa_error *error);

DPA_END_DECLS

#endif
