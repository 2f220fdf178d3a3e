// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_CORE_LIMITER_H
#define DPASYNC_CORE_LIMITER_H

#include <dpasync/common.h>

// Limits the magnitude, which keeps the phase as a DAC that clips I and Q apart would not.
// A sample that is not finite becomes zero.
void dpa_limit(dpa_iq *samples, size_t count, double amplitude);

#endif
