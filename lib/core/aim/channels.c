// SPDX-License-Identifier: GPL-3.0-or-later
#include "channels.h"

#include "util/scramble.h"

uint32_t dpa_run_of(uint64_t boot, uint32_t phase_breaks)
{
    return (uint32_t)scramble(boot) + phase_breaks;
}

double dpa_channels_compare(const channels *before, const channels *now, double complex *factor)
{
    double shared = 0.0, most = 0.0;
    for (size_t point = 0; point < now->point_count; point++) {
        double complex product = 0.0;
        double old_power = 0.0, new_power = 0.0;
        for (size_t node = 0; node < now->node_count; node++) {
            if (!is_in(before->nodes & now->nodes, node) || before->runs[node] != now->runs[node])
                continue;
            product += CHANNEL_OF(now, node)[point] * conj(CHANNEL_OF(before, node)[point]);
            old_power += power_of(CHANNEL_OF(before, node)[point]);
            new_power += power_of(CHANNEL_OF(now, node)[point]);
        }
        factor[point] = old_power > 0.0 ? product / old_power : 0.0;
        shared += power_of(product);
        most += old_power * new_power;
    }
    return most > 0.0 ? shared / most : 0.0;
}
