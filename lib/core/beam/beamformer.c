// SPDX-License-Identifier: GPL-3.0-or-later
#include "beamformer.h"

#include "../payload/span.h"

#include <dpasync/beam/aim.h>
#include <dpasync/beam/weights.h>

#include <string.h>

const char *dpa_calibration_state_name(dpa_calibration_state state)
{
    static const char *const names[] = {"none", "valid", "stale"};
    return (unsigned)state <= DPA_CALIBRATION_STALE ? names[state] : "unknown";
}

void dpa_beamformer_init(beamformer *beam, const dpa_array *array, size_t node, uint64_t boot)
{
    beam->window = dpa_array_window(array);
    beam->sample_rate_hz = array->sample_rate_hz;
    beam->boot = boot;
    beam->is_aimed = dpa_array_aims(array);
    beam->calibration = beam->steering = beam->sounding = beam->method =
        dpa_command_defaults(DPA_ASK, 0);
    beam->steering.weight = dpa_array_weight(array, node);
    beam->sounding_end = beam->method_end = -INFINITY;
    beam->shaping = dpa_shaping_defaults();
}

bool dpa_beamformer_take(beamformer *beam, const dpa_command *command)
{
    size_t place = 0;
    for (size_t i = 0; i < beam->waiting_count; i++) {
        const dpa_command *other = &beam->waiting[i];
        if (command->id != 0 && other->id == command->id && other->console == command->console)
            return true;
        place += other->at <= command->at;
    }
    if (command->verb == DPA_ASK || command->verb == DPA_PLAY ||
        (beam->is_aimed && (command->verb == DPA_CALIBRATE || command->verb == DPA_STEER)))
        return true;
    // Half the room is kept for what is due at once, so that far-off times cannot block a node.
    if (beam->waiting_count >= (command->at > beam->array_sample ? MOST_WAITING / 2 : MOST_WAITING))
        return false;
    memmove(beam->waiting + place + 1, beam->waiting + place,
            (beam->waiting_count++ - place) * sizeof *command);
    beam->waiting[place] = *command;
    return true;
}

static void act_on_next(beamformer *beam, int64_t own_sample, uint32_t phase_breaks)
{
    const dpa_command *command = beam->waiting;
    const double end = (double)own_sample + command->duration_s * beam->sample_rate_hz;
    if (command->verb == DPA_CALIBRATE) {
        beam->calibration = *command;
    } else if (command->verb == DPA_STEER) {
        beam->steering = *command;
        beam->steerings++;
    } else if (command->verb == DPA_SWITCH_METHOD) {
        beam->method = *command;
        beam->method_end = end;
    } else {
        beam->sounding = *command;
        beam->sounding_end = end;
    }
    if (command->verb == DPA_SOUND_BARE && command->duration_s > 0.0) {
        beam->has_sounded = true;
        beam->sounded_breaks = phase_breaks;
    }
    memmove(beam->waiting, beam->waiting + 1, --beam->waiting_count * sizeof *command);
}

static dpa_weight whole_weight(const beamformer *beam)
{
    return dpa_weight_join(beam->calibration.weight, beam->steering.weight);
}

static void place_code(beamformer *beam, const dpa_correction *bare, dpa_weight weight)
{
    const dpa_command *sounding = &beam->sounding;
    if (sounding->verb == DPA_SOUND_BARE)
        weight = (dpa_weight){.gain = 1.0};
    beam->shaping.code = &sounding->code;
    beam->shaping.code_placement = (dpa_code_placement){
        .amplitude = sounding->amplitude * weight.gain,
        .position = (double)(bare->sample % (int64_t)sounding->code.period) +
                    (bare->array_offset_s - weight.delay_s) * beam->sample_rate_hz,
        .rate = bare->rate,
        .phase_rad = bare->phase_rad + weight.phase_rad,
        .step_rad = DPA_TWO_PI * bare->freq_hz / beam->sample_rate_hz,
    };
}

void dpa_beamformer_step(beamformer *beam, dpa_correction *correction, uint32_t phase_breaks)
{
    const int64_t now = beam->array_sample =
        array_sample_at(correction->sample, correction, beam->sample_rate_hz);
    while (beam->waiting_count > 0 && beam->waiting->at <= now)
        act_on_next(beam, correction->sample, phase_breaks);
    const dpa_weight weight = whole_weight(beam);
    beam->shaping = dpa_shaping_defaults();
    beam->shaping.gain = weight.gain;
    if (beam->waiting_count > 0 && beam->waiting->at < now + (int64_t)beam->window) {
        const int64_t at = beam->waiting->at;
        while (beam->waiting_count > 0 && beam->waiting->at == at)
            act_on_next(beam, correction->sample, phase_breaks);
        beam->shaping.switch_at = (size_t)(at - now);
        beam->shaping.switched_gain = whole_weight(beam).gain;
        beam->shaping.switched_rad = whole_weight(beam).phase_rad - weight.phase_rad;
    }
    if ((double)correction->sample >= beam->method_end)
        beam->method.method = DPA_METHOD_CONSENSUS;
    if ((double)correction->sample < beam->sounding_end)
        place_code(beam, correction, weight);
    correction->phase_rad += weight.phase_rad;
    correction->array_offset_s -= weight.delay_s;
}

dpa_calibration_state dpa_beamformer_calibration(const beamformer *beam, uint32_t phase_breaks)
{
    const dpa_command *calibration = &beam->calibration;
    if (calibration->verb != DPA_CALIBRATE)
        return DPA_CALIBRATION_NONE;
    return calibration->boot == beam->boot && calibration->phase_breaks == phase_breaks
               ? DPA_CALIBRATION_VALID
               : DPA_CALIBRATION_STALE;
}
