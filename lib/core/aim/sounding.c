// SPDX-License-Identifier: GPL-3.0-or-later
// The burst's waveform is a fixed format.
#include "sounding.h"

#include "../payload/span.h"

#include <stdlib.h>
#include <string.h>

// Of the tones' power over the noise's.
#define LEAST_SNR 4.0

// Schroeder's phases, which keep the peaks low.
static double complex tone_at_start(const band_plan *band, size_t point)
{
    return phasor(0.5 * (double)(point * point) / (double)band->points.count);
}

static double point_frequency(const band_plan *band, size_t point)
{
    return band->points.first + (double)point * band->points.step;
}

bool dpa_sounding_open(sounding_burst *burst, const dpa_array *array, dpa_error *error)
{
    const band_plan band = dpa_band_of(array);
    const size_t length = 2 * (size_t)band.period;
    *burst = (sounding_burst){
        .band = band,
        .frame = dpa_frame_of(array),
        .settling = (int64_t)ceil(array->settling_s * array->sample_rate_hz),
        .cycle = dpa_allocate(length, sizeof *burst->cycle, error),
        .folded = dpa_allocate(length, sizeof *burst->folded, error),
    };
    if (!burst->cycle || !burst->folded)
        return false;
    double peak = 0.0;
    for (size_t n = 0; n < length; n++) {
        for (size_t point = 0; point < band.points.count; point++)
            burst->cycle[n] +=
                tone_at_start(&band, point) * phasor(point_frequency(&band, point) * (double)n);
        peak = fmax(peak, cabs(burst->cycle[n]));
    }
    burst->amplitude = 1.0 / peak;
    return true;
}

void dpa_sounding_close(sounding_burst *burst)
{
    free(burst->cycle);
    free(burst->folded);
}

bool dpa_sounding_slot(const dpa_frame *frame, size_t node_count, size_t node, dpa_span span,
                       dpa_slot *slot)
{
    for (int64_t index = 0; index < frame->counts[DPA_SLOT_SOUNDING]; index++) {
        *slot = dpa_frame_slot(frame, floor_divide(span.first, frame->length), DPA_SLOT_SOUNDING,
                               index);
        if (slot->start < span_end(span) && slot->end > span.first &&
            dpa_frame_sounder(node_count, slot->frame, index) == node)
            return true;
    }
    return false;
}

void dpa_sounding_add(const sounding_burst *burst, dpa_slot slot, dpa_span span, dpa_iq *samples)
{
    const int64_t start = slot.start + burst->settling, fade = burst->frame.tail;
    for (int64_t at = later_of(start, span.first); at < earlier_of(slot.end, span_end(span));
         at++) {
        const int64_t inside = earlier_of(at - start + 1, slot.end - at);
        const double gain =
            inside < fade ? dpa_square(sin(0.5 * DPA_PI * (double)inside / (double)fade)) : 1.0;
        const double complex value =
            gain * burst->amplitude * burst->cycle[modulo(at, 2 * burst->band.period)];
        samples[at - span.first].re += (float)creal(value);
        samples[at - span.first].im += (float)cimag(value);
    }
}

// A burst arrives late and never early, so the window keeps to the slot's end.
dpa_span dpa_sounding_window(const sounding_burst *burst, dpa_slot slot)
{
    const int64_t end = slot.end - burst->frame.tail, room = end - slot.start - burst->frame.head;
    const int64_t length = room - room % (2 * burst->band.period);
    return (dpa_span){end - length, (size_t)length};
}

static double complex folded_at(const sounding_burst *burst, double frequency)
{
    const double complex step = phasor(-frequency);
    double complex sum = 0.0;
    for (int64_t n = 2 * burst->band.period; n-- > 0;)
        sum = sum * step + burst->folded[n];
    return sum;
}

bool dpa_sounding_read(sounding_burst *burst, dpa_span window, const dpa_iq *samples,
                       burst_reading *reading)
{
    const band_plan *band = &burst->band;
    const size_t length = 2 * (size_t)band->period, count = band->points.count;
    const size_t first = (size_t)modulo(window.first, (int64_t)length);
    memset(burst->folded, 0, length * sizeof *burst->folded);
    for (size_t n = 0, place = first; n < window.count; n++, place = (place + 1) % length)
        burst->folded[place] += CMPLX(samples[n].re, samples[n].im);
    const double scale = 1.0 / ((double)window.count * burst->amplitude);
    double power = 0.0;
    reading->noise = 0.0;
    for (size_t point = 0; point < count; point++) {
        const double frequency = point_frequency(band, point);
        reading->values[point] =
            scale * folded_at(burst, frequency) * conj(tone_at_start(band, point));
        power += power_of(reading->values[point]) / (double)count;
        // Between the tones there is only noise, and the receiver's DC in the middle.
        if (point + 1 < count && point + 1 != count / 2)
            reading->noise +=
                power_of(scale * folded_at(burst, frequency + band->points.step / 2.0)) /
                (double)(count - 2);
    }
    return isfinite(power) && power > LEAST_SNR * reading->noise;
}
