// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The air at sample level: whatever one radio sends, every radio receives.
 *
 * The medium keeps no samples. It reads each antenna's from a ring that the caller owns, and what
 * it renders depends only on those samples, the settings and the sample index. So each thread or
 * process can hold a medium of its own, over rings that they share.
 *
 * Samples on both sides are baseband around the carrier, as the radio's own oscillator makes it.
 */
#ifndef DPASYNC_SIM_MEDIUM_H
#define DPASYNC_SIM_MEDIUM_H

#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

/** To render a sample, the medium reads what was sent up to this many samples later. */
#define DPA_MEDIUM_LOOKAHEAD 48

typedef struct {
    double carrier_hz;
    double sample_rate_hz;
    double interval_s; /**< See dpa_clocks_create. */
    size_t radio_count;
    double path_gain_db;    /**< From one radio to another. The world's levels count from this. */
    double pilot_amplitude; /**< A tone sent this strong arrives with the world's SNR. */
} dpa_medium_config;

/** One radio, as the medium sees it. All zeros is one that has sent nothing. */
typedef struct {
    /** Sent sample n is `ring[n % ring_size]`, for the last `ring_size` before `sent_end`. */
    const dpa_iq *ring;
    size_t ring_size;
    int64_t sent_end;
    /** Sample n falls at (n + skew) ÷ sample rate on the radio's oscillator. From 0 to 1. */
    double skew;
    double delay_s; /**< Group delay, in each direction. */
    double rx_skew; /**< Its received samples fall this much later still. */
    /** Beside `ring`, where its switch stood: see switch.h. NULL if it receives on another port. */
    const uint8_t *switch_ring;
} dpa_medium_radio;

typedef struct dpa_medium dpa_medium;

dpa_medium_config dpa_medium_defaults(void);
dpa_medium *dpa_medium_create(const dpa_medium_config *config, const dpa_world *world,
                              dpa_error *error);
void dpa_medium_destroy(dpa_medium *medium);

/**
 * Says that the first radios are that array's nodes, and the rest its targets. Strangers' levels
 * and jammers need this. Without it, a radio counts as a target for as long as it has sent nothing.
 */
bool dpa_medium_set_array(dpa_medium *medium, const dpa_array *array, dpa_error *error);
/** What the way from a radio's antenna to a target multiplies the carrier by. */
dpa_iq dpa_medium_path(const dpa_medium *medium, size_t sender, size_t target);
/** Sets the time of flight between two radios, both ways. It turns the carrier too. */
void dpa_medium_set_delay(dpa_medium *medium, size_t radio, size_t other, double delay_s);

/**
 * Writes what radio `listener` receives from its sample `first` on, with noise, DC and images.
 * `radios` describes every radio. `first` may not be negative, nor fall further behind earlier
 * calls than the clocks remember.
 */
void dpa_medium_receive(dpa_medium *medium, const dpa_medium_radio *radios, size_t listener,
                        int64_t first, size_t count, dpa_iq *samples);

/** An ADC: applies `gain`, clips each part at ±1, and rounds it to `bits` unless that is 0. */
void dpa_medium_digitise(dpa_iq *samples, size_t count, double gain, unsigned bits);

DPA_END_DECLS

#endif
