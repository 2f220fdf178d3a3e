// SPDX-License-Identifier: GPL-3.0-or-later
#include "medium_delay.h"

#include "util/iq_loops.h"
#include "util/sinc.h"
#include "util/vectorised.h"

#define TAPS_BEFORE 13
#define SPAN (MEDIUM_CHUNK + MEDIUM_TAPS - 1)
#define KAISER_BETA 8.0 // errors stay under -70 dB out to 0.4 of the sample rate

static double bessel_i0(double x)
{
    double sum = 1.0, term = 1.0;
    for (int k = 1; k < 30; k++) {
        term *= dpa_square(x / (2.0 * k));
        sum += term;
    }
    return sum;
}

void dpa_medium_delay_init(medium_delay *delay)
{
    const double peak = bessel_i0(KAISER_BETA);
    for (int step = 0; step <= MEDIUM_FRACTIONS; step++) {
        for (int tap = 0; tap < MEDIUM_TAPS; tap++) {
            const double x = tap - TAPS_BEFORE - (double)step / MEDIUM_FRACTIONS;
            const double taper = sqrt(fmax(0.0, 1.0 - dpa_square(2.0 * x / MEDIUM_TAPS)));
            delay->taps[step][tap] =
                (float)(sinc(DPA_PI * x) * bessel_i0(KAISER_BETA * taper) / peak);
        }
    }
}

// The ring's own samples if they lie in one piece, else a copy in `spare`. NULL for silence.
static const dpa_iq *gather(const dpa_medium_radio *radio, int64_t first, dpa_iq *spare)
{
    const int64_t size = (int64_t)radio->ring_size;
    const int64_t oldest = radio->sent_end > size ? radio->sent_end - size : 0;
    if (first >= radio->sent_end || first + SPAN <= oldest)
        return NULL;
    if (first >= oldest && first + SPAN <= radio->sent_end && first % size + SPAN <= size)
        return radio->ring + first % size;
    for (int64_t i = 0, n = first; i < SPAN; i++, n++)
        spare[i] = n >= oldest && n < radio->sent_end ? radio->ring[n % size] : (dpa_iq){0};
    return spare;
}

VECTORISED bool dpa_medium_delay_read(const medium_delay *delay, const dpa_medium_radio *radio,
                                      int64_t whole, double fraction, dpa_iq *chunk)
{
    dpa_iq spare[SPAN];
    const double carry = floor(fraction);
    const dpa_iq *span = gather(radio, whole + (int64_t)carry - TAPS_BEFORE, spare);
    if (!span)
        return false;
    const double position = (fraction - carry) * MEDIUM_FRACTIONS;
    const int step = position < MEDIUM_FRACTIONS - 1 ? (int)position : MEDIUM_FRACTIONS - 1;
    const float blend = (float)(position - step);
    float weights[MEDIUM_TAPS];
    for (int tap = 0; tap < MEDIUM_TAPS; tap++) {
        const float low = delay->taps[step][tap];
        weights[tap] = low + blend * (delay->taps[step + 1][tap] - low);
    }
    four_iq sums[MEDIUM_CHUNK / 4];
    for (int part = 0; part < MEDIUM_CHUNK / 4; part++)
        sums[part] = weights[0] * ((const stored_iq *)span)[part];
    for (int tap = 1; tap < MEDIUM_TAPS; tap++) {
#pragma GCC unroll 8
        for (int part = 0; part < MEDIUM_CHUNK / 4; part++)
            sums[part] += weights[tap] * ((const stored_iq *)(span + tap))[part];
    }
#pragma GCC unroll 8
    for (int part = 0; part < MEDIUM_CHUNK / 4; part++)
        ((stored_iq *)chunk)[part] = sums[part];
    return true;
}
