// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_CORE_PAYLOAD_SPAN_H
#define DPASYNC_CORE_PAYLOAD_SPAN_H

#include <dpasync/corrector.h>

#include "util/instants.h"

static inline int64_t span_end(dpa_span span)
{
    return span.first + (int64_t)span.count;
}

#endif
