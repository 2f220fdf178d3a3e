// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_CORE_PAYLOAD_SPAN_H
#define DPASYNC_CORE_PAYLOAD_SPAN_H

#include <dpasync/corrector.h>

#include "util/instants.h"

static inline int64_t span_end(dpa_span span)
{
    return span.first + (int64_t)span.count;
}

// The array time that is nearest to one of the node's own samples.
static inline int64_t array_sample_at(int64_t own_sample, const dpa_correction *correction,
                                      double sample_rate_hz)
{
    const double shift = correction->array_offset_s * sample_rate_hz;
    return own_sample + (fabs(shift) < 0x1p60 ? llrint(shift) : 0);
}

#endif
