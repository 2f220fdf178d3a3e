// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Follows one tone of a recording through fades, keying, gaps and retunes.
 *
 * Each round is mixed down at the frequency that the phase filter predicts. Unlike the array's
 * estimator, it needs no list of what else is in the band, and a round may hold one sample or a
 * billion.
 */
#ifndef DPASYNC_TRACK_FOLLOWER_H
#define DPASYNC_TRACK_FOLLOWER_H

#include <dpasync/phase_filter.h>

DPA_BEGIN_DECLS

#define DPA_LONGEST_TRIAL 8
/** In rounds. One reading cannot show that the tone moved a little in a longer silence. */
#define DPA_LONGEST_BRIDGE 64

/** Frequencies are in cycles a sample, and powers are per sample. */
typedef struct {
    int64_t first_position; /**< Where round 0 starts. */
    size_t window;          /**< Samples in a round. A long one may be rounded, by under 1 %. */
    double frequency;       /**< Where the tone is expected first. */
    double capture;         /**< How far from where it was last heard it may come back. */
    double power;           /**< Roughly. What is far weaker is not taken for the tone. */
    double noise_power;     /**< Near the tone. Rounds of 32 samples or more measure their own. */
    dpa_iq dc;              /**< Taken off every sample. */
    /** A stretch with fewer rounds is dropped, as something else passing by. 1 keeps them all. */
    size_t trial_rounds;
} dpa_follower_config;

/** A round in which the tone was heard. */
typedef struct {
    int64_t index;
    int64_t stretch;  /**< Whole turns are known only between rounds of one stretch. */
    double phase_rad; /**< At the centre, as measured, unwrapped, less the expected tone's. */
    double rate_rad;  /**< The filter's, in rad a round from the expected frequency. */
    double snr;       /**< Per sample. */
    double variance;  /**< Of the phase, rad², from the noise near the tone. */
} dpa_track_round;

typedef struct dpa_follower dpa_follower;

/** FFTW plans here, so create and destroy from one thread at a time. */
dpa_follower *dpa_follower_create(const dpa_follower_config *config, dpa_error *error);
void dpa_follower_destroy(dpa_follower *follower);
size_t dpa_follower_window(const dpa_follower *follower);

/**
 * Takes samples from `position` on, which the receiver took while tuned `retune` above its first
 * centre. Returns how many rounds it wrote: at most count ÷ window + DPA_LONGEST_TRIAL.
 */
size_t dpa_follower_run(dpa_follower *follower, const dpa_iq *samples, size_t count,
                        int64_t position, double retune, dpa_track_round *rounds);

/** A follower, and where its rounds go. */
typedef struct {
    dpa_follower *follower;
    dpa_track_round *rounds;
    size_t written; /**< Set by the run. */
} dpa_following;

/**
 * As dpa_follower_run for each, and far quicker: those with the same `first_position`, `window` and
 * `dc` share one transform of each round. Pass them in the same order every time.
 */
void dpa_followers_run(dpa_following *all, size_t follower_count, const dpa_iq *samples,
                       size_t count, int64_t position, double retune);

/**
 * Filters rounds that were measured before, such as those left once steps are cut out, and sets
 * their `rate_rad` anew. It is for a follower that takes no samples.
 */
void dpa_follower_retrace(dpa_follower *follower, dpa_track_round *rounds, size_t count);

/** What the filter has learned, averaged over a recording that outlasts its memory. */
dpa_noise dpa_follower_noise(const dpa_follower *follower);

DPA_END_DECLS

#endif
