// SPDX-License-Identifier: GPL-3.0-or-later
// Resamples by any ratio. What lies within 0.4 of the lower rate is kept.
#ifndef DPASYNC_ANALYSIS_RATE_CHANGER_H
#define DPASYNC_ANALYSIS_RATE_CHANGER_H

#include <dpasync/common.h>

typedef struct rate_changer rate_changer;

// `ratio` is about how many input samples make one of output. Release it with free().
rate_changer *dpa_rate_changer_create(double ratio, dpa_error *error);
// Writes at most `room` samples, `step` input samples apart, and returns how many.
size_t dpa_change_rate(const rate_changer *changer, const dpa_iq *in, size_t count, double step,
                       dpa_iq *out, size_t room);

#endif
