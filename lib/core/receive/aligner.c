// SPDX-License-Identifier: GPL-3.0-or-later
// The filter comes first, on the node's own clock. The offset and the phase change in small steps,
// and those would splash a pilot that is 60 dB stronger than the signal all over it.
#include <dpasync/beam/aim.h>
#include <dpasync/frame.h>
#include <dpasync/receive/aligner.h>
#include <dpasync/rotator.h>

#include "../resampler.h"
#include "lowpass.h"
#include "util/instants.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

// Samples by which the offset may step between two rounds, and the output go on without a gap.
#define SLACK 8
#define LARGEST_RATE (1.0 / 160.0)
// A window with more, or with no number, counts as lost.
#define LARGEST_ENERGY 1e24
#define DC_MEMORY_S 0.1
#define POWER_MEMORY_ROUNDS 1000.0
// In full duplex the band is the array's own once it holds this share of what a payload of
// magnitude 1 would bring, and this multiple of the noise.
#define DEAFENING_SHARE 0.01
#define DEAFENING_NOISE 4.0

typedef struct {
    double mean, count;
} level;

struct dpa_aligner {
    int64_t window;
    double sample_rate_hz;
    double deafening_per_pilot; // 0 where the array cannot deafen itself
    dpa_frame frame;
    bool keeps_soundings, keeps_payload_slots;
    lowpass filter;
    resampler delay;
    double complex dc;
    double dc_count;
    level noise, pilots;

    bool has_started, is_running;
    int64_t start, next;  // of the first window, and of the next
    int64_t spoilt_until; // own time, as the next two
    // `filtered` and `is_clear` both start at `origin`. The flags run on to the window's end.
    int64_t origin;
    int64_t history;   // filtered samples before the newest round
    int64_t look_back; // those that deafening can still spoil
    dpa_iq *kept, *filtered, *output;
    bool *is_clear, *is_valid;
    dpa_aligned result;
};

static bool fill(dpa_aligner *self, const dpa_array *array, dpa_error *error)
{
    const dpa_receive_band band = dpa_receive_band_of(array);
    const size_t window = dpa_array_window(array);
    if (!dpa_lowpass_open(&self->filter, band.pass_hz / array->sample_rate_hz,
                          band.stop_hz / array->sample_rate_hz, window, error))
        return false;
    self->window = (int64_t)window;
    self->sample_rate_hz = array->sample_rate_hz;
    self->frame = dpa_frame_of(array);
    self->keeps_soundings = array->beam == DPA_BEAM_RECIPROCITY;
    for (size_t target = 0; self->keeps_soundings && target < array->target_count; target++)
        self->keeps_payload_slots |= array->targets[target].preamble != NULL;
    if (self->frame.length == 0 && array->payload_amplitude > 0.0) {
        self->deafening_per_pilot =
            DEAFENING_SHARE * dpa_square(array->payload_amplitude / array->pilot_amplitude);
        self->look_back = (int64_t)self->filter.delay;
    }
    self->history = self->look_back + SLACK + 2 * RESAMPLER_TAPS;
    dpa_resampler_init(&self->delay);
    const size_t held = (size_t)self->history + window, most = window + DPA_PAYLOAD_MARGIN(window);
    self->kept = dpa_allocate(window, sizeof(dpa_iq), error);
    self->filtered = dpa_allocate(held, sizeof(dpa_iq), error);
    self->is_clear = dpa_allocate(held + self->filter.delay, sizeof(bool), error);
    self->result.samples = self->output = dpa_allocate(most, sizeof(dpa_iq), error);
    self->result.is_valid = self->is_valid = dpa_allocate(most, sizeof(bool), error);
    return self->kept && self->filtered && self->is_clear && self->output && self->is_valid;
}

dpa_aligner *dpa_aligner_create(const dpa_array *array, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    dpa_aligner *self = dpa_allocate(1, sizeof *self, error);
    if (self && fill(self, array, error))
        return self;
    dpa_aligner_destroy(self);
    return NULL;
}

void dpa_aligner_destroy(dpa_aligner *self)
{
    if (!self)
        return;
    dpa_lowpass_close(&self->filter);
    void *const buffers[] = {self->kept, self->filtered, self->output, self->is_clear,
                             self->is_valid};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(self);
}

static void follow(level *own, double power)
{
    if (!(power > 0.0 && isfinite(power)))
        return;
    own->count = fmin(own->count + 1.0, POWER_MEMORY_ROUNDS);
    own->mean += (power - own->mean) / own->count;
}

typedef struct {
    double complex sum;
    double energy;
} totals;

VECTORISED static totals totals_of(const dpa_iq *samples, int64_t count)
{
    enum { LANES = 16 };
    const float *values = (const float *)samples;
    float sums[LANES] = {0}, squares[LANES] = {0};
    int64_t done = 0;
    for (; done + LANES <= 2 * count; done += LANES) {
        VECTOR_LOOP
        for (int lane = 0; lane < LANES; lane++) {
            sums[lane] += values[done + lane];
            squares[lane] += values[done + lane] * values[done + lane];
        }
    }
    for (int lane = 0; done + lane < 2 * count; lane++) {
        sums[lane] += values[done + lane];
        squares[lane] += values[done + lane] * values[done + lane];
    }
    totals all = {0};
    for (int lane = 0; lane < LANES; lane += 2) {
        all.sum += CMPLX(sums[lane], sums[lane + 1]);
        all.energy += squares[lane] + squares[lane + 1];
    }
    return all;
}

static void learn_dc(dpa_aligner *self, double complex mean, int64_t count)
{
    const double memory =
        fmax(DC_MEMORY_S * self->sample_rate_hz, 16.0 * (double)self->filter.size);
    self->dc_count = fmin(self->dc_count + (double)count, memory);
    self->dc += (mean - self->dc) * ((double)count / self->dc_count);
}

// In full duplex the filter's output is the better witness of DC. It lags, so it can only refine.
static bool knows_dc(const dpa_aligner *self)
{
    return self->dc_count > 4.0 * (double)self->filter.size;
}

static void mark(dpa_aligner *self, int64_t from, int64_t to, bool is_clear)
{
    from = later_of(from, self->origin);
    to = earlier_of(to, self->next);
    if (to > from)
        memset(self->is_clear + (from - self->origin), is_clear, (size_t)(to - from));
}

static void spoil(dpa_aligner *self, int64_t from, int64_t to)
{
    mark(self, from, to, false);
    self->spoilt_until = later_of(self->spoilt_until, to);
}

static bool keep(dpa_aligner *self, const dpa_iq *window, int64_t from, int64_t to)
{
    const dpa_iq dc = {(float)creal(self->dc), (float)cimag(self->dc)};
    const int64_t first = self->next - self->window;
    for (int64_t n = from - first; n < to - first; n++)
        self->kept[n] = (dpa_iq){window[n].re - dc.re, window[n].im - dc.im};
    mark(self, later_of(from, self->spoilt_until), to, true);
    return to > from;
}

// Pilots and bursts start and stop, so they would get through the filter. They are left out whole.
static bool keep_slots(dpa_aligner *self, const dpa_iq *window, int64_t shift)
{
    const int64_t first = self->next - self->window;
    bool has_any = false;
    memset(self->kept, 0, (size_t)self->window * sizeof *self->kept);
    for (int64_t at = first; at < self->next;) {
        const dpa_slot slot = dpa_frame_slot_at(&self->frame, at + shift);
        const int64_t from = later_of(at, slot.start + self->frame.head - shift);
        const int64_t count = earlier_of(self->next, slot.end - self->frame.tail - shift) - from;
        const bool is_for_beam = (slot.kind == DPA_SLOT_SOUNDING && self->keeps_soundings) ||
                                 (slot.kind == DPA_SLOT_PAYLOAD && self->keeps_payload_slots);
        if (count > 0 && slot.kind == DPA_SLOT_UPLINK)
            learn_dc(self, totals_of(window + (from - first), count).sum / (double)count, count);
        if (slot.kind == DPA_SLOT_UPLINK || is_for_beam)
            has_any |= keep(self, window, from, from + count);
        at = slot.end - shift;
    }
    return has_any;
}

// In full duplex the pilots are always on, so the filter rings wherever its input breaks off.
static void filter_round(dpa_aligner *self, const dpa_iq *window, int64_t shift)
{
    const int64_t delay = (int64_t)self->filter.delay, flags = self->history + delay;
    const int64_t first = self->next - self->window;
    memmove(self->filtered, self->filtered + self->window, (size_t)self->history * sizeof(dpa_iq));
    memmove(self->is_clear, self->is_clear + self->window, (size_t)flags);
    self->origin = first - flags;
    mark(self, first, self->next, false);
    const bool is_half = self->frame.length > 0;
    const bool has_any = window && (is_half ? keep_slots(self, window, shift)
                                            : keep(self, window, first, self->next));
    if (!window && !is_half)
        spoil(self, first - delay, self->next + delay);
    dpa_lowpass_step(&self->filter, has_any ? self->kept : NULL, self->filtered + self->history);
}

// In full duplex. What the array sends is judged by its level, since a recording need not hold it.
static void judge_round(dpa_aligner *self)
{
    const int64_t from = self->origin + self->history, to = from + self->window;
    const totals all = totals_of(self->filtered + self->history, self->window);
    if (self->deafening_per_pilot > 0.0 &&
        all.energy / (double)self->window >
            self->deafening_per_pilot * self->pilots.mean + DEAFENING_NOISE * self->noise.mean)
        spoil(self, from - self->look_back, to + self->look_back);
    if (knows_dc(self) && !memchr(self->is_clear + self->history, false, (size_t)self->window))
        learn_dc(self, self->dc + all.sum / (double)self->window, self->window);
}

static void resample_round(dpa_aligner *self, const dpa_reception *heard, int64_t whole,
                           double fraction)
{
    // Array sample `next + whole + k` is `at_zero + k · step` past the origin.
    const double step = 1.0 / (1.0 + dpa_clamp(heard->rate, -LARGEST_RATE, LARGEST_RATE));
    const double at_end = (double)(self->next - self->origin), at_zero = at_end - fraction * step;
    const double usual = (double)(self->history - self->look_back - RESAMPLER_TAPS);
    int64_t first = self->result.first + (int64_t)self->result.count - self->next - whole;
    if (self->result.count == 0 || fabs(at_zero + (double)first * step - usual) > SLACK / 2.0)
        first = (int64_t)ceil((usual - at_zero) / step);
    const double start = at_zero + (double)first * step;
    const size_t count = (size_t)ceil((usual + (double)self->window - start) / step);
    dpa_resample(&self->delay, self->output, count, self->filtered, start, step - 1.0);
    const double step_rad = DPA_TWO_PI * heard->freq_hz / self->sample_rate_hz;
    dpa_rotate(self->output, self->output, count, 1.0,
               -(heard->phase_rad + step_rad * (start - at_end)), -step_rad * step);
    const size_t nearest = (size_t)(start + 0.5);
    if ((size_t)(start + (double)(count - 1) * step + 0.5) == nearest + count - 1)
        memcpy(self->is_valid, self->is_clear + nearest, count);
    else // A sample is skipped or repeated in this round.
        for (size_t n = 0; n < count; n++)
            self->is_valid[n] = self->is_clear[(size_t)(start + (double)n * step + 0.5)];
    self->result.first = self->next + whole + first;
    self->result.count = count;
    self->result.noise_power = self->noise.mean * self->filter.noise_gain;
    self->result.start = self->start + whole + llrint(fraction);
}

static void restart(dpa_aligner *self, int64_t first)
{
    const size_t held = (size_t)(self->history + self->window);
    dpa_lowpass_clear(&self->filter);
    memset(self->filtered, 0, held * sizeof *self->filtered);
    memset(self->is_clear, false, held + self->filter.delay);
    self->spoilt_until = first + (self->frame.length > 0 ? 0 : (int64_t)self->filter.delay);
    self->result.count = 0;
}

const dpa_aligned *dpa_aligner_step(dpa_aligner *self, const dpa_iq *window,
                                    const dpa_reception *heard, dpa_levels levels)
{
    const int64_t first = heard->sample - self->window;
    const bool goes_on = self->is_running && first == self->next;
    const double shift = heard->array_offset_s * self->sample_rate_hz;
    if (!self->has_started)
        self->start = first;
    self->has_started = true;
    self->next = heard->sample;
    self->is_running = dpa_state_sends(heard->state) && fabs(shift) < 0x1p60 &&
                       isfinite(heard->rate + heard->phase_rad + heard->freq_hz);
    follow(&self->noise, levels.noise);
    follow(&self->pilots, levels.pilots);
    const totals raw = window ? totals_of(window, self->window) : (totals){0};
    if (!(raw.energy < LARGEST_ENERGY))
        window = NULL;
    if (window && self->frame.length == 0 && !(self->is_running && knows_dc(self)))
        learn_dc(self, raw.sum / (double)self->window, self->window);
    if (!self->is_running) {
        self->result.count = 0;
        return &self->result;
    }
    if (!goes_on)
        restart(self, first);
    filter_round(self, window, llrint(shift));
    if (self->frame.length == 0)
        judge_round(self);
    resample_round(self, heard, (int64_t)floor(shift), shift - floor(shift));
    return &self->result;
}
