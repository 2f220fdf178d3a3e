// SPDX-License-Identifier: GPL-3.0-or-later
#include "limiter.h"

#include "avx2.h"
#include "util/vectorised.h"

VECTORISED static bool exceeds(const dpa_iq *samples, size_t count, float power_limit)
{
    int within = 1;
    size_t checked = 0;
    if (USES_AVX2) {
        within = !dpa_avx2_exceeds(samples, count / AVX2_LIMIT_GROUP, power_limit);
        checked = count - count % AVX2_LIMIT_GROUP;
    }
    for (size_t i = checked; i < count; i++)
        within &= samples[i].re * samples[i].re + samples[i].im * samples[i].im <= power_limit;
    return !within;
}

void dpa_limit(dpa_iq *samples, size_t count, double amplitude)
{
    const float power_limit = (float)(amplitude * amplitude);
    if (!exceeds(samples, count, 1.0001F * power_limit))
        return;
    for (dpa_iq *sample = samples; sample < samples + count; sample++) {
        const float power = sample->re * sample->re + sample->im * sample->im;
        if (!isfinite(power)) {
            *sample = (dpa_iq){0};
        } else if (power > power_limit) {
            const float scale = sqrtf(power_limit / power);
            *sample = (dpa_iq){scale * sample->re, scale * sample->im};
        }
    }
}
