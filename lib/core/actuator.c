// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/actuator.h>
#include <dpasync/rotator.h>

#include "nco.h"

#include <stdlib.h>

// The oscillator closes a step in phase no faster than this. A real write lands a little off its
// sample, and the phase that this costs grows with the change in frequency.
#define MOST_PULL_HZ 500.0

struct dpa_actuator {
    double sample_rate_hz;
    double tuning_error_hz, rx_error_hz; // both from the carrier
    double step_hz;
    uint64_t ticks_a_sample;
    int64_t tuned_word;
    int64_t command_samples; // 0 for no commands

    bool started;
    int64_t sample, next_command;
    int64_t word;
    uint64_t tuning_step, phase; // in 2^-64 turns
    uint64_t dsp_phase;          // likewise, of the oscillator alone

    size_t window;
    dpa_iq recentred[];
};

dpa_actuator_config dpa_actuator_defaults(void)
{
    return (dpa_actuator_config){0};
}

static bool check_commands(const dpa_actuator_config *config, dpa_error *error)
{
    return dpa_check_range(error, "command queue depth", (double)config->queue_depth, 2.0, 1e6) &&
           dpa_check_range(error, "command interval (s)", config->command_interval_s, 0.0, 10.0);
}

static bool check_oscillator(const dpa_array *array, const dpa_actuator_config *config,
                             dpa_error *error)
{
    const double ticks = config->dsp_clock_hz / array->sample_rate_hz;
    if (!dpa_check_range(error, "DSP clock ticks a sample", ticks, 1.0, 1e6) ||
        !dpa_check_range(error, "DSP frequency (Hz)", config->dsp_freq_hz,
                         -config->dsp_clock_hz / 2.0, config->dsp_clock_hz / 2.0))
        return false;
    if (fabs(ticks / rint(ticks) - 1.0) > DPA_RATE_MISMATCH)
        return dpa_fail(error, "the DSP clock, %.10g Hz, is not a multiple of the sample rate",
                        config->dsp_clock_hz);
    return true;
}

/** A command waits in the radio for up to the lead. One place in the queue is left spare. */
static int64_t pace_commands(const dpa_array *array, const dpa_actuator_config *config)
{
    const double window = (double)dpa_array_window(array);
    const double for_queue =
        (double)dpa_array_lead_samples(array) / (double)(config->queue_depth - 1);
    const double wanted = rint(config->command_interval_s * array->sample_rate_hz);
    return (int64_t)(window * fmax(1.0, ceil(fmax(for_queue, wanted) / window)));
}

dpa_actuator *dpa_actuator_create(const dpa_array *array, const dpa_actuator_config *config,
                                  dpa_error *error)
{
    const double reach_hz = array->sample_rate_hz / 5.0;
    if (!dpa_array_check(array, error) ||
        !dpa_check_range(error, "tuning error (Hz)", config->tuning_error_hz, -reach_hz,
                         reach_hz) ||
        !dpa_check_range(error, "the receiver's tuning error (Hz)", config->rx_error_hz, -reach_hz,
                         reach_hz) ||
        (config->queue_depth &&
         !(check_commands(config, error) && check_oscillator(array, config, error))))
        return NULL;
    if (array->duplex == DPA_DUPLEX_HALF && (config->queue_depth || config->dsp_freq_hz != 0.0)) {
        dpa_fail(error, "in half duplex each burst zeroes the radio's digital oscillator, so tune "
                        "that to 0 Hz, and send it no commands");
        return NULL;
    }
    const size_t window = dpa_array_window(array);
    dpa_actuator *actuator = dpa_allocate(1, sizeof *actuator + window * sizeof(dpa_iq), error);
    if (!actuator)
        return NULL;
    actuator->sample_rate_hz = array->sample_rate_hz;
    actuator->window = window;
    actuator->rx_error_hz = config->rx_error_hz;
    actuator->tuning_error_hz = config->tuning_error_hz + config->rx_error_hz;
    actuator->tuning_step = nco_step(actuator->tuning_error_hz, array->sample_rate_hz);
    if (check_oscillator(array, config, NULL)) {
        actuator->step_hz = ldexp(config->dsp_clock_hz, -32);
        actuator->ticks_a_sample = (uint64_t)llrint(config->dsp_clock_hz / array->sample_rate_hz);
        actuator->word = actuator->tuned_word = llrint(config->dsp_freq_hz / actuator->step_hz);
    }
    if (config->queue_depth)
        actuator->command_samples = pace_commands(array, config);
    return actuator;
}

void dpa_actuator_destroy(dpa_actuator *actuator)
{
    free(actuator);
}

double dpa_actuator_command_interval_s(const dpa_actuator *actuator)
{
    return (double)actuator->command_samples / actuator->sample_rate_hz;
}

const dpa_iq *dpa_actuator_recentre(dpa_actuator *actuator, const dpa_iq *window, int64_t first)
{
    if (actuator->rx_error_hz == 0.0)
        return window;
    const uint64_t step = nco_step(actuator->rx_error_hz, actuator->sample_rate_hz);
    dpa_rotate(actuator->recentred, window, actuator->window, 1.0, nco_phase_rad(step, first),
               nco_phase_rad(step, 1));
    return actuator->recentred;
}

static void run_oscillator_until(dpa_actuator *actuator, int64_t sample)
{
    if (!actuator->started || sample < actuator->sample)
        actuator->sample = actuator->next_command = sample;
    actuator->started = true;
    const uint64_t steered_step =
        ((uint64_t)(actuator->word - actuator->tuned_word) << 32) * actuator->ticks_a_sample;
    actuator->phase +=
        (actuator->tuning_step + steered_step) * ((uint64_t)sample - (uint64_t)actuator->sample);
    actuator->dsp_phase += ((uint64_t)actuator->word << 32) * actuator->ticks_a_sample *
                           ((uint64_t)sample - (uint64_t)actuator->sample);
    actuator->sample = sample;
}

void dpa_actuator_start_burst(dpa_actuator *actuator, int64_t sample)
{
    // In half duplex a burst is opened before earlier rounds are written.
    if (actuator->word == 0 && actuator->dsp_phase == 0 && actuator->started)
        return;
    run_oscillator_until(actuator, sample);
    actuator->phase -= actuator->dsp_phase;
    actuator->dsp_phase = 0;
}

/** The frequency that meets the correction's phase at the next command. */
static void steer(dpa_actuator *actuator, const dpa_correction *correction, double phase_rad)
{
    const double behind_turns = dpa_wrap(correction->phase_rad - phase_rad) / DPA_TWO_PI;
    const double pull_hz = behind_turns / dpa_actuator_command_interval_s(actuator);
    const double steered_hz = correction->freq_hz - actuator->tuning_error_hz +
                              dpa_clamp(pull_hz, -MOST_PULL_HZ, MOST_PULL_HZ);
    const double word = (double)actuator->tuned_word + steered_hz / actuator->step_hz;
    if (isfinite(word))
        actuator->word = llrint(dpa_clamp(word, -(double)INT32_MAX, (double)INT32_MAX));
    actuator->next_command = correction->sample + actuator->command_samples;
}

dpa_actuation dpa_actuator_step(dpa_actuator *actuator, const dpa_correction *correction)
{
    run_oscillator_until(actuator, correction->sample);
    const double phase_rad = DPA_TWO_PI * ldexp((double)actuator->phase, -64);
    const bool due = actuator->command_samples && correction->sample >= actuator->next_command;
    if (due)
        steer(actuator, correction, phase_rad);
    const double steered_hz = (double)(actuator->word - actuator->tuned_word) * actuator->step_hz;
    return (dpa_actuation){
        .rotation = {.phase_rad = phase_rad, .freq_hz = actuator->tuning_error_hz + steered_hz},
        .command_due = due,
        .dsp_freq_hz = (double)actuator->word * actuator->step_hz,
    };
}
