// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The radio's share of a correction: timed writes to its TX digital oscillator, and an exact
 * account of how far the radio turns the samples, for the corrector to take out.
 *
 * The oscillator must be a 32-bit phase accumulator that keeps its phase when its frequency is
 * written, as on B2xx and N2xx.
 */
#ifndef DPASYNC_ACTUATOR_H
#define DPASYNC_ACTUATOR_H

#include <dpasync/corrector.h>

DPA_BEGIN_DECLS

/** How far a radio's sample rate may be from the array's, as a fraction. A B2xx needs most of it.
 */
#define DPA_RATE_MISMATCH 2e-8

typedef struct {
    double tuning_error_hz; /**< The transmitter's centre frequency less the receiver's. */
    /** Timed writes that the radio can hold. With 0 it gets none. */
    size_t queue_depth;
    double dsp_clock_hz;       /**< The oscillator's clock: a multiple of the sample rate, or 0. */
    double dsp_freq_hz;        /**< The oscillator's frequency when the radio was tuned. */
    double command_interval_s; /**< Lengthened to whole rounds, and as far as the queue needs. */
    double rx_error_hz;        /**< The receiver's centre frequency less the carrier. */
} dpa_actuator_config;

/** What the radio does in one round. */
typedef struct {
    dpa_rotation rotation; /**< For dpa_corrector_step. */
    bool command_due;      /**< Write `dsp_freq_hz`, timed for the correction's sample. */
    double dsp_freq_hz;    /**< A whole number of the oscillator's steps, so rounding keeps it. */
} dpa_actuation;

typedef struct dpa_actuator dpa_actuator;

/** A radio that is tuned exactly, and gets no commands. */
dpa_actuator_config dpa_actuator_defaults(void);
dpa_actuator *dpa_actuator_create(const dpa_array *array, const dpa_actuator_config *config,
                                  dpa_error *error);
void dpa_actuator_destroy(dpa_actuator *actuator);

/** The interval in use. 0 if there are no commands. */
double dpa_actuator_command_interval_s(const dpa_actuator *actuator);
/**
 * The window from sample `first`, as a receiver tuned to the carrier would have had it. It holds
 * until the next call. Left in, a tuning error would pass for the clock's, and array time would
 * drift.
 */
const dpa_iq *dpa_actuator_recentre(dpa_actuator *actuator, const dpa_iq *window, int64_t first);
/** A burst starts at that sample, with the oscillator's phase at zero. */
void dpa_actuator_start_burst(dpa_actuator *actuator, int64_t sample);
/** Call it for each round that is sent. Rounds may be skipped: the oscillator runs on. */
dpa_actuation dpa_actuator_step(dpa_actuator *actuator, const dpa_correction *correction);

DPA_END_DECLS

#endif
