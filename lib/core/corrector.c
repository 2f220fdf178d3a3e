// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/corrector.h>
#include <dpasync/rotator.h>

#include "aim/sounding.h"
#include "half/turns.h"
#include "limiter.h"
#include "listening/burst.h"
#include "listening/slots.h"
#include "nco.h"
#include "resampler.h"

#include <stdlib.h>
#include <string.h>

// DPA_PAYLOAD_MARGIN has room for this, which is more than any tolerance allows.
#define LARGEST_RATE (1.0 / 160.0)

struct dpa_corrector {
    size_t window;
    double sample_rate_hz, pilot_rad, pilot_amplitude, payload_amplitude;
    uint64_t pilot_step;
    bool resample, is_half_duplex;
    resampler filter;
    slot_grid slots;
    turns own;
    burst code;
    dpa_shaping shaping;
};

dpa_shaping dpa_shaping_defaults(void)
{
    return (dpa_shaping){.gain = 1.0, .switch_at = SIZE_MAX};
}

dpa_corrector *dpa_corrector_create(const dpa_array *array, size_t node, bool resample,
                                    dpa_error *error)
{
    if (!dpa_array_check_node(array, node, error))
        return NULL;
    dpa_corrector *corrector = dpa_allocate(1, sizeof *corrector, error);
    if (!corrector)
        return NULL;
    corrector->window = dpa_array_window(array);
    corrector->sample_rate_hz = array->sample_rate_hz;
    corrector->pilot_rad = DPA_TWO_PI * array->pilot_hz[node] / array->sample_rate_hz;
    corrector->pilot_step = nco_step(array->pilot_hz[node], array->sample_rate_hz);
    corrector->pilot_amplitude = array->pilot_amplitude;
    corrector->payload_amplitude = array->payload_amplitude;
    corrector->resample = resample;
    corrector->is_half_duplex = array->duplex == DPA_DUPLEX_HALF;
    corrector->shaping = dpa_shaping_defaults();
    dpa_resampler_init(&corrector->filter);
    corrector->slots = dpa_slots_of(array);
    corrector->own = dpa_turns_of(array, node);
    if (array->time_transfer)
        dpa_burst_make(&corrector->code, array, node, corrector->slots.burst_length);
    return corrector;
}

void dpa_corrector_destroy(dpa_corrector *corrector)
{
    free(corrector);
}

void dpa_corrector_shape(dpa_corrector *corrector, const dpa_shaping *shaping)
{
    corrector->shaping = *shaping;
}

// Where the round falls in the payload.
typedef struct {
    dpa_span span;
    double start, rate; // the first sample's position in the span, and the drift of the rest
} placement;

static double finite_within(double value, double limit)
{
    return isnan(value) ? 0.0 : dpa_clamp(value, -limit, limit);
}

static placement place(const dpa_corrector *corrector, const dpa_correction *correction)
{
    if (!corrector->resample)
        return (placement){.span = {correction->sample, corrector->window}};
    const double shift =
        finite_within(correction->array_offset_s * corrector->sample_rate_hz, 0x1p60);
    const double rate = finite_within(correction->rate, LARGEST_RATE);
    const double whole = floor(shift), fraction = shift - whole;
    const double last = fraction + rate * (double)(corrector->window - 1);
    const double lowest = floor(fmin(fraction, last)) - RESAMPLER_BEFORE;
    const double highest = floor(fmax(fraction, last)) + RESAMPLER_AFTER;
    return (placement){
        .span = {correction->sample + (int64_t)whole + (int64_t)lowest,
                 corrector->window + (size_t)(highest - lowest)},
        .start = fraction - lowest,
        .rate = rate,
    };
}

dpa_span dpa_corrector_span(const dpa_corrector *corrector, const dpa_correction *correction)
{
    return place(corrector, correction).span;
}

// Turns `count` samples from `first` on. Without a payload, `tx` starts as silence.
static void turn(const dpa_iq *payload, dpa_iq *tx, size_t first, size_t count, double amplitude,
                 double phase_rad, double step_rad)
{
    phase_rad += step_rad * (double)first;
    if (payload)
        dpa_rotate(tx + first, payload + first, count, amplitude, phase_rad, step_rad);
    else
        dpa_add_tone(tx + first, count, amplitude, phase_rad, step_rad);
}

static void add_code(const dpa_corrector *corrector, dpa_rotation hardware, dpa_iq *tx)
{
    dpa_code_placement placement = corrector->shaping.code_placement;
    placement.phase_rad -= hardware.phase_rad;
    placement.step_rad -= DPA_TWO_PI * hardware.freq_hz / corrector->sample_rate_hz;
    dpa_code_add(corrector->shaping.code, placement, tx, corrector->window);
}

// A station puts its sounding burst in place of the payload, in a slot that is otherwise blank.
static bool is_sounding(const dpa_corrector *corrector, const dpa_correction *correction)
{
    const turns *own = &corrector->own;
    dpa_slot slot;
    return corrector->resample && dpa_sounding_slot(&own->frame, own->node_count, own->node,
                                                    place(corrector, correction).span, &slot);
}

static void write_payload(const dpa_corrector *corrector, const dpa_correction *correction,
                          const dpa_iq *payload, dpa_rotation hardware, dpa_iq *tx)
{
    const dpa_shaping *shaping = &corrector->shaping;
    const size_t count = corrector->window;
    const double amplitude = corrector->payload_amplitude;
    const double phase_rad = correction->phase_rad - hardware.phase_rad;
    const double step_rad =
        DPA_TWO_PI * (correction->freq_hz - hardware.freq_hz) / corrector->sample_rate_hz;
    const bool is_sent = dpa_state_sends(correction->state) && isfinite(phase_rad + step_rad);
    if (!is_sent || !payload)
        memset(tx, 0, count * sizeof *tx);
    if (!is_sent)
        return;
    if (payload && corrector->resample) {
        const placement where = place(corrector, correction);
        dpa_resample(&corrector->filter, tx, count, payload, where.start, where.rate);
        payload = tx;
    }
    const size_t before = shaping->switch_at < count ? shaping->switch_at : count;
    turn(payload, tx, 0, before, amplitude * shaping->gain, phase_rad, step_rad);
    if (before < count)
        turn(payload, tx, before, count - before, amplitude * shaping->switched_gain,
             phase_rad + shaping->switched_rad, step_rad);
    // A code goes on through the slots if it can: cut into pieces, its tones leak into other
    // nodes'.
    if (shaping->code && corrector->is_half_duplex)
        add_code(corrector, hardware, tx);
    if (!shaping->covers_slot && !(payload && is_sounding(corrector, correction)))
        dpa_slots_blank(&corrector->slots, correction, tx);
    if (shaping->code && !corrector->is_half_duplex)
        add_code(corrector, hardware, tx);
    // Interpolation overshoots a little, and may use whatever room the pilot leaves.
    if (payload || shaping->code)
        dpa_limit(tx, count, 0.9999 - corrector->pilot_amplitude);
}

void dpa_corrector_step(dpa_corrector *corrector, const dpa_correction *correction,
                        const dpa_iq *payload, const dpa_rotation *hardware, dpa_iq *tx)
{
    const dpa_rotation added = hardware ? *hardware : (dpa_rotation){0};
    write_payload(corrector, correction, payload, added, tx);
    dpa_burst_add(&corrector->code, correction, -added.phase_rad,
                  -DPA_TWO_PI * added.freq_hz / corrector->sample_rate_hz, tx, corrector->window);
    const dpa_span lit = dpa_turns_pilot_span(&corrector->own, correction);
    turn(NULL, tx, (size_t)(lit.first - correction->sample), lit.count, corrector->pilot_amplitude,
         nco_phase_rad(corrector->pilot_step, correction->sample) - added.phase_rad,
         corrector->pilot_rad - DPA_TWO_PI * added.freq_hz / corrector->sample_rate_hz);
}
