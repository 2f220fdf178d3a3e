// SPDX-License-Identifier: GPL-3.0-or-later
// A user's mixing rule and clock model, each of which overrules the built-in one's answer.
#ifndef DPASYNC_CORE_AGREE_PLUGGED_H
#define DPASYNC_CORE_AGREE_PLUGGED_H

#include "clock_model.h"
#include "push_sum.h"

typedef struct plugged plugged;

// For an array that has `plugins`. The other calls take NULL, and then change nothing.
plugged *dpa_plugged_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_plugged_destroy(plugged *own);
// Once a round, after dpa_push_sum_weigh.
void dpa_plugged_weigh(plugged *own, push_sum *mix, const peer *peers, mix_part *parts,
                       size_t count);
// Once a round, after that.
clock_forecast dpa_plugged_forecast(plugged *own, clock_forecast built_in, line clock,
                                    bool is_continuous);

#endif
