// SPDX-License-Identifier: GPL-3.0-or-later
#include "rate_changer.h"

#include "util/vectorised.h"

#define PHASES 128
#define TAPS_AT_ONE_RATE 40
#define LANES 8

struct rate_changer {
    size_t parts; // in a row: each tap twice, for I and for Q
    float rows[]; // PHASES + 1 of them
};

static double blackman_harris(double position)
{
    const double angle = DPA_TWO_PI * position;
    return 0.35875 + 0.48829 * cos(angle) + 0.14128 * cos(2.0 * angle) + 0.01168 * cos(3.0 * angle);
}

rate_changer *dpa_rate_changer_create(double ratio, dpa_error *error)
{
    const double stretch = fmax(ratio, 1.0);
    const size_t parts = LANES * (size_t)ceil(2.0 * TAPS_AT_ONE_RATE * stretch / LANES);
    rate_changer *changer =
        dpa_allocate(1, sizeof *changer + (PHASES + 1) * parts * sizeof(float), error);
    if (!changer)
        return NULL;
    changer->parts = parts;
    const double taps = (double)parts / 2.0;
    for (size_t phase = 0; phase <= PHASES; phase++)
        for (size_t part = 0; part < parts; part++) {
            const double x = floor((double)part / 2.0) + 1.0 - taps / 2.0 - (double)phase / PHASES;
            const double sinc = x == 0.0 ? 1.0 / stretch : sin(DPA_PI * x / stretch) / (DPA_PI * x);
            changer->rows[phase * parts + part] = (float)(sinc * blackman_harris(x / taps));
        }
    return changer;
}

VECTORISED size_t dpa_change_rate(const rate_changer *changer, const dpa_iq *in, size_t count,
                                  double step, dpa_iq *out, size_t room)
{
    const size_t parts = changer->parts;
    size_t done = 0;
    for (; done < room; done++) {
        const double position = (double)done * step;
        const size_t whole = (size_t)position;
        if (whole + parts / 2 > count)
            break;
        const double scaled = (position - (double)whole) * PHASES;
        const size_t phase = (size_t)scaled;
        const float blend = (float)(scaled - (double)phase);
        const float *low = changer->rows + phase * parts, *high = low + parts;
        const float *values = (const float *)(in + whole);
        float sums[LANES] = {0};
        for (size_t part = 0; part < parts; part += LANES)
            for (size_t lane = 0, i = part; lane < LANES; lane++, i++)
                sums[lane] += (low[i] + blend * (high[i] - low[i])) * values[i];
        out[done] =
            (dpa_iq){sums[0] + sums[2] + sums[4] + sums[6], sums[1] + sums[3] + sums[5] + sums[7]};
    }
    return done;
}
