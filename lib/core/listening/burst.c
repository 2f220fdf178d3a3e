// SPDX-License-Identifier: GPL-3.0-or-later
// A burst is a sum of tones with scattered phases, under a Hann window, so it stays in its band.
// Every node must make the same waveform for a sender: this is a fixed format.
#include "burst.h"

#include "util/scramble.h"

#include <dpasync/rotator.h>

#include <string.h>

// No tone is nearer DC than this, so that a receiver's DC offset is no part of any burst.
#define LOWEST_TONE 3
// With fewer, one node's burst is too much like another's.
#define FEWEST_TONES 32
enum { NEEDED_TONE = LOWEST_TONE + FEWEST_TONES / 2 - 1 };
// Of the sample rate. A wider burst's peak could not be interpolated as exactly.
#define WIDEST 0.5
// A room's echoes would split a wider one into several peaks, none of them enough to move a frame.
#define WIDEST_FRAMING_HZ 2e6

double dpa_burst_room(const dpa_array *array)
{
    double width_hz = array->payload_bandwidth_hz;
    // In half duplex the pilots are off meanwhile, and a wider burst takes less of the frame.
    for (size_t node = 0; array->duplex == DPA_DUPLEX_HALF && node < array->node_count; node++)
        width_hz = fmax(width_hz, 2.0 * fabs(array->pilot_hz[node]));
    if (array->duplex == DPA_DUPLEX_HALF)
        width_hz = fmin(width_hz, WIDEST_FRAMING_HZ);
    return fmin(width_hz / array->sample_rate_hz, WIDEST) / 2.0;
}

int64_t dpa_burst_shortest(const dpa_array *array)
{
    return (int64_t)ceil(fmin((NEEDED_TONE + 0.01) / (BURST_FILL * dpa_burst_room(array)), 1e15));
}

static int highest_tone(const dpa_array *array, int64_t length)
{
    return (int)(BURST_FILL * dpa_burst_room(array) * (double)length);
}

bool dpa_burst_check(const dpa_array *array, int64_t length, dpa_error *error)
{
    if (!(array->payload_amplitude > 0.0))
        return dpa_fail(error, "time transfer sends at the payload's amplitude, which is 0");
    if (highest_tone(array, length) >= NEEDED_TONE)
        return true;
    const double room = (NEEDED_TONE + 0.01) / (BURST_FILL * (double)length);
    if (room > WIDEST / 2.0)
        return dpa_fail(error,
                        "time transfer needs longer listening slots, or a higher sample rate");
    return dpa_fail(error,
                    "time transfer sends in the payload's band, and with these listening slots "
                    "needs a payload bandwidth of at least %.0f kHz; or lengthen the slots",
                    ceil(2e-3 * room * array->sample_rate_hz));
}

void dpa_burst_make(burst *code, const dpa_array *array, size_t node, int64_t length)
{
    const int highest = highest_tone(array, length);
    memset(code, 0, sizeof *code);
    code->length = length;
    for (int tone = -highest; tone <= highest; tone++) {
        const uint64_t bits = scramble(scramble(node) + (uint64_t)(int64_t)tone);
        if (tone <= -LOWEST_TONE || tone >= LOWEST_TONE)
            dpa_add_tone(code->samples, (size_t)length, 1.0,
                         (double)(bits >> 11) * DPA_TWO_PI * 0x1p-53,
                         DPA_TWO_PI * tone / (double)length);
    }
    float peak = 0.0F;
    for (int64_t n = 0; n < length; n++) {
        const float shape = (float)dpa_square(sin(DPA_PI * ((double)n + 0.5) / (double)length));
        code->samples[n] = (dpa_iq){shape * code->samples[n].re, shape * code->samples[n].im};
        peak = fmaxf(peak, hypotf(code->samples[n].re, code->samples[n].im));
    }
    if (peak > 0.0F)
        dpa_rotate(code->samples, code->samples, (size_t)length, array->payload_amplitude / peak,
                   0.0, 0.0);
}

void dpa_burst_add(const burst *code, const dpa_correction *correction, double phase_rad,
                   double step_rad, dpa_iq *tx, size_t count)
{
    if (!correction->has_burst)
        return;
    const double ahead = (double)correction->burst_sample - (double)correction->sample;
    if (fabs(ahead) > 2.0 * (DPA_MAX_WINDOW + LONGEST_BURST))
        return;
    const int64_t start = correction->burst_sample - correction->sample;
    const int64_t from = start > 0 ? start : 0;
    const int64_t to =
        start + code->length < (int64_t)count ? start + code->length : (int64_t)count;
    if (to <= from)
        return;
    dpa_iq turned[LONGEST_BURST];
    dpa_rotate(turned, code->samples + (from - start), (size_t)(to - from), 1.0,
               phase_rad + step_rad * (double)from, step_rad);
    for (int64_t n = from; n < to; n++)
        tx[n] = (dpa_iq){tx[n].re + turned[n - from].re, tx[n].im + turned[n - from].im};
}
