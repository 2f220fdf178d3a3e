// SPDX-License-Identifier: GPL-3.0-or-later
#include "clock_model.h"

#include <stdlib.h>

static void *create(double round_s, double lead_s, dpa_error *error)
{
    (void)round_s;
    double *kept_s = dpa_allocate(1, sizeof *kept_s, error);
    if (kept_s)
        *kept_s = lead_s;
    return kept_s;
}

static clock_forecast step(void *model, line clock, bool is_continuous)
{
    (void)is_continuous;
    return (clock_forecast){line_after(clock, *(const double *)model), 1.0};
}

const clock_model dpa_straight_model = {create, free, step};
