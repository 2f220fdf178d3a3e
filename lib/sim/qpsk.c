// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/qpsk.h>
#include <dpasync/sim/random.h>

#include <string.h>

#define HALF_SPAN_SYMBOLS 24

// The taper keeps the cut ends of the pulse from reaching the pilots.
static double pulse(double symbols)
{
    const double roll = DPA_QPSK_ROLL_OFF;
    const double t = fabs(symbols) + 1e-6; // just off the formula's removable poles
    return dpa_square(cos(DPA_PI * t / (2.0 * HALF_SPAN_SYMBOLS))) *
           (sin(DPA_PI * t * (1.0 - roll)) + 4.0 * roll * t * cos(DPA_PI * t * (1.0 + roll))) /
           (DPA_PI * t * (1.0 - dpa_square(4.0 * roll * t)));
}

void dpa_qpsk_cycle(uint64_t seed, size_t symbol_count, size_t samples_per_symbol, dpa_iq *cycle)
{
    const int64_t step = (int64_t)samples_per_symbol, length = (int64_t)symbol_count * step;
    if (length == 0)
        return;
    memset(cycle, 0, (size_t)length * sizeof *cycle);
    for (int64_t tap = -HALF_SPAN_SYMBOLS * step; tap <= HALF_SPAN_SYMBOLS * step; tap++) {
        const float height = (float)pulse((double)tap / (double)step);
        dpa_random random = dpa_random_seeded(seed, 0);
        for (int64_t centre = 0; centre < length; centre += step) {
            const uint64_t bits = dpa_random_bits(&random);
            dpa_iq *sample = &cycle[((centre + tap) % length + length) % length];
            sample->re += bits >> 63 ? height : -height;
            sample->im += bits >> 62 & 1 ? height : -height;
        }
    }
    float peak = 0.0F;
    for (int64_t n = 0; n < length; n++)
        peak = fmaxf(peak, hypotf(cycle[n].re, cycle[n].im));
    for (int64_t n = 0; n < length; n++)
        cycle[n] = (dpa_iq){cycle[n].re / peak, cycle[n].im / peak};
}
