// SPDX-License-Identifier: GPL-3.0-or-later
#include "meter.h"

#include "pulsed_pilot.h"
#include "turns.h"
#include "util/instants.h"

#include <dpasync/rotator.h>

#include <stdlib.h>
#include <string.h>

// It costs 0.6 dB, and keeps out the edges of a slot that is a little out of place.
#define TAPER (1.0 / 3.0)
#define SEARCH_STEP_BINS 0.25
// Of a window's power. A weaker peak may be a sidelobe of some other pilot.
#define LEAST_PEAK_SHARE 1e-3

typedef struct {
    pulsed_pilot pulse;
    uint32_t heard_slots;
} source;

struct slot_meter {
    turns own;
    size_t count, reported_count; // the node's own pilot, its neighbours' and then the rest
    int64_t lead;
    tone_fit *fit;
    double *fitted_rad;
    dpa_iq *held, *shaped, *turned; // the last two windows, and room for a search
    int64_t held_end, held_count;
    int64_t shift, measured_until;
    int64_t unsure_until; // of its own pilot, after the frame has moved
    source sources[];
};

static void add_source(slot_meter *meter, const dpa_array *array, size_t node)
{
    const turns theirs = dpa_turns_of(array, node);
    source *each = &meter->sources[meter->count];
    each->pulse = dpa_pulse_of(array, node);
    each->heard_slots = theirs.pilot_slots == meter->own.pilot_slots
                            ? theirs.pilot_slots
                            : theirs.pilot_slots & ~meter->own.pilot_slots;
    meter->fitted_rad[meter->count++] = each->pulse.nominal_rad;
}

slot_meter *dpa_meter_create(const dpa_array *array, size_t node, dpa_error *error)
{
    const size_t count = array->node_count, window = dpa_array_window(array);
    slot_meter *meter = dpa_allocate(1, sizeof *meter + count * sizeof(source), error);
    if (!meter)
        return NULL;
    meter->fit = dpa_fit_create(window, count, count, error);
    meter->fitted_rad = dpa_allocate(count, sizeof(double), error);
    meter->held = dpa_allocate(4 * window, sizeof(dpa_iq), error);
    if (!meter->fit || !meter->fitted_rad || !meter->held) {
        dpa_meter_destroy(meter);
        return NULL;
    }
    meter->shaped = meter->held + 2 * window;
    meter->turned = meter->shaped + window;
    meter->own = dpa_turns_of(array, node);
    meter->lead = dpa_array_lead_samples(array);
    meter->measured_until = meter->unsure_until = INT64_MIN;
    add_source(meter, array, node);
    for (size_t link = 0; link < dpa_array_neighbour_count(array, node); link++)
        add_source(meter, array, dpa_array_neighbour(array, node, link));
    meter->reported_count = meter->count;
    for (size_t other = 0; other < count; other++)
        if (other != node && !dpa_array_hears(array, node, other))
            add_source(meter, array, other);
    dpa_fit_design(meter->fit, meter->fitted_rad, TAPER);
    return meter;
}

void dpa_meter_destroy(slot_meter *meter)
{
    if (!meter)
        return;
    dpa_fit_destroy(meter->fit);
    free(meter->fitted_rad);
    free(meter->held);
    free(meter);
}

// Puts a Hann window on the samples, and returns their power.
static double shape(slot_meter *meter, const dpa_iq *samples)
{
    const double count = (double)meter->own.window;
    double power = 0.0;
    for (int64_t n = 0; n < meter->own.window; n++) {
        const float gain =
            (float)(2.0 * dpa_square(sin(DPA_PI * ((double)n + 0.5) / count)) / count);
        meter->shaped[n] = (dpa_iq){gain * samples[n].re, gain * samples[n].im};
        power += (dpa_square(samples[n].re) + dpa_square(samples[n].im)) / count;
    }
    return power;
}

static double power_at(slot_meter *meter, double tone_rad)
{
    dpa_rotate(meter->turned, meter->shaped, (size_t)meter->own.window, 1.0, 0.0, -tone_rad);
    double re = 0.0, im = 0.0;
    for (int64_t n = 0; n < meter->own.window; n++) {
        re += meter->turned[n].re;
        im += meter->turned[n].im;
    }
    return re * re + im * im;
}

// A tone that the fit has missed passes for noise there, so the quietest place is the one to go by.
static double least_peak(const slot_meter *meter)
{
    double least = INFINITY;
    for (size_t i = 0; i < meter->count; i++)
        least = fmin(least, dpa_pulse_least_peak(&meter->sources[i].pulse));
    return least < INFINITY ? least : 0.0;
}

// The fit draws a tone in from half a bin away. This looks for a far stronger summit further off.
static void search(slot_meter *meter, pulsed_pilot *pulse, double window_power)
{
    const double step_rad = SEARCH_STEP_BINS * DPA_TWO_PI / (double)meter->own.window;
    const long steps = lrint(ceil(pulse->reach_rad / step_rad));
    double least = fmax(fmax(4.0 * power_at(meter, pulse->mean_rad), least_peak(meter)),
                        LEAST_PEAK_SHARE * window_power);
    double below = INFINITY, here = INFINITY;
    for (long step = -steps; step <= steps; step++) {
        const double above = power_at(meter, pulse->nominal_rad + (double)step * step_rad);
        if (here > least && here > below && here >= above) {
            least = here;
            dpa_pulse_move(pulse, pulse->nominal_rad + (double)(step - 1) * step_rad);
        }
        below = here;
        here = above;
    }
}

static void aim_fit(slot_meter *meter, const dpa_iq *samples, uint32_t slot_bit)
{
    double window_power = NAN;
    bool has_moved = false;
    for (size_t i = 0; i < meter->count; i++) {
        pulsed_pilot *pulse = &meter->sources[i].pulse;
        if (!(meter->sources[i].heard_slots & slot_bit))
            continue;
        if (dpa_pulse_wants_search(pulse)) {
            window_power = isnan(window_power) ? shape(meter, samples) : window_power;
            search(meter, pulse, window_power);
        }
        has_moved |= dpa_pulse_has_left(pulse, meter->fitted_rad[i]);
    }
    if (!has_moved)
        return;
    for (size_t i = 0; i < meter->count; i++)
        meter->fitted_rad[i] = meter->sources[i].pulse.mean_rad;
    dpa_fit_design(meter->fit, meter->fitted_rad, TAPER);
}

static void measure_slot(slot_meter *meter, dpa_slot slot, int64_t first)
{
    const uint32_t slot_bit = 1U << slot.index;
    if ((meter->own.pilot_slots & slot_bit) && first < meter->unsure_until)
        return;
    const dpa_iq *samples = meter->held + 2 * meter->own.window - (meter->held_end - first);
    aim_fit(meter, samples, slot_bit);
    dpa_fit_load(meter->fit, samples);
    for (size_t i = 0; i < meter->count; i++)
        if (meter->sources[i].heard_slots & slot_bit)
            dpa_pulse_hear(&meter->sources[i].pulse, dpa_fit_tone(meter->fit, i),
                           meter->fitted_rad[i], first);
}

static void hold(slot_meter *meter, const dpa_iq *window, int64_t first)
{
    const int64_t count = meter->own.window;
    meter->held_count = first == meter->held_end && meter->held_count > 0 ? 2 * count : count;
    meter->held_end = first + count;
    memcpy(meter->held, meter->held + count, (size_t)count * sizeof *window);
    memcpy(meter->held + count, window, (size_t)count * sizeof *window);
}

void dpa_meter_step(slot_meter *meter, const dpa_iq *window, int64_t first,
                    const dpa_correction *latest, dpa_tone *tones)
{
    const dpa_frame *frame = &meter->own.frame;
    const int64_t shift = dpa_turns_shift(&meter->own, latest);
    const int64_t moved = modulo(shift - meter->shift + frame->head / 2, frame->length);
    if (moved > frame->head || latest->seeks_frame)
        meter->unsure_until = first + meter->lead + 2 * frame->length;
    meter->shift = shift;
    hold(meter, window, first);
    for (size_t i = 0; i < meter->reported_count; i++)
        tones[i] = (dpa_tone){.sample = first, .is_covered = first < meter->unsure_until && i == 0};

    // The latest slot whose window has ended. One that the frame's drift moves back is not lost.
    const int64_t ended = meter->held_end + shift + frame->tail;
    const dpa_slot slot = dpa_frame_slot_at(frame, dpa_frame_slot_at(frame, ended).start - 1);
    const int64_t start = slot.start + frame->head - shift;
    if (latest->seeks_frame || slot.kind != DPA_SLOT_PILOT || start < meter->measured_until ||
        start < meter->held_end - meter->held_count)
        return;
    meter->measured_until = start + meter->own.window / 2;
    measure_slot(meter, slot, start);
    if (slot.index + 1 < frame->counts[DPA_SLOT_PILOT])
        return;
    for (size_t i = 0; i < meter->count; i++)
        dpa_pulse_end_frame(&meter->sources[i].pulse,
                            i < meter->reported_count ? &tones[i] : &(dpa_tone){.sample = first});
}
