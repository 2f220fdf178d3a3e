// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A Kalman filter on one tone's phase and rate that learns its own noise.
 *
 * It counts in radians and rounds, so it serves any interval.
 */
#ifndef DPASYNC_PHASE_FILTER_H
#define DPASYNC_PHASE_FILTER_H

#include <dpasync/common.h>
#include <dpasync/kalman.h>

DPA_BEGIN_DECLS

typedef enum {
    DPA_LEARN_MULTI_LAG, /**< From second differences at several lags. The default. */
    DPA_LEARN_ONE_STEP,  /**< The paper's online EM. It cannot tell q1 from r. */
    DPA_LEARN_OFF,       /**< Keep the noise that was given. */
} dpa_learning;

typedef struct {
    double r;  /**< Measurement variance, rad². */
    double q1; /**< White frequency noise: the phase's random walk, rad² a round. */
    double q2; /**< Random-walk frequency noise: (rad a round)² a round. */
} dpa_noise;

typedef struct {
    dpa_learning learning;
    /** For DPA_LEARN_OFF. Left at zero, it is the learner's first guess, kept for good. */
    dpa_noise noise;
    /** Treat a lasting step in phase as a change of path, and keep it out of the estimate. */
    bool absorb_jumps;
} dpa_phase_filter_config;

typedef struct {
    double phase_rad;     /**< Wrapped or not. */
    double variance;      /**< Of the phase, rad², as the tone fit sees it. 0 if unknown. */
    double rate_rad;      /**< A coarse rate, rad a round. It only has to settle whole turns. */
    double rate_variance; /**< INFINITY if there is none: the rate is then within ±π. */
    /** The rounds from one sample to the next, where they never come closer. Otherwise 0. */
    double spacing;
    double wander; /**< rad² that the phase is known to have gained since the last sample. */
} dpa_phase_sample;

typedef struct {
    dpa_gaussian belief; /**< x: unwrapped phase, rad. y: rate, rad a round. */
    dpa_noise noise;
    double innovation_rad; /**< The last sample less its prediction, accepted or not. */
    double absorbed_rad;   /**< The sum of the jumps kept out of the phase. */
    uint64_t accepted;     /**< Samples taken in. */
    uint64_t steady;       /**< Those since the last upset or long silence. */
    uint64_t coasted;      /**< Rounds since the last of them. */
    uint64_t outliers;
    uint32_t jumps;
    /** Times that the tone left the prediction for good. Whole turns may be lost at each. */
    uint32_t upsets;
    uint64_t silent; /**< Those of the coasted rounds in which the tone was listened for. */
} dpa_phase_estimate;

typedef struct dpa_phase_filter dpa_phase_filter;

dpa_phase_filter_config dpa_phase_filter_defaults(void);
dpa_phase_filter *dpa_phase_filter_create(const dpa_phase_filter_config *config, dpa_error *error);
void dpa_phase_filter_destroy(dpa_phase_filter *filter);

/** Forgets everything, as if it had just been created. */
void dpa_phase_filter_reset(dpa_phase_filter *filter);

/** Advances one round and takes in `sample`, which is NULL in a round with no measurement. */
const dpa_phase_estimate *dpa_phase_filter_step(dpa_phase_filter *filter,
                                                const dpa_phase_sample *sample);
/** Advances over rounds with no measurement, in bounded time. */
void dpa_phase_filter_coast(dpa_phase_filter *filter, uint64_t rounds);
/** The same for one round in which nobody listened. It makes no silence longer. */
void dpa_phase_filter_pass(dpa_phase_filter *filter);
/** While set, the filter goes by the learner's first guess, as if it had never learned. */
void dpa_phase_filter_ignore_learning(dpa_phase_filter *filter, bool ignore);
/** Starts learning the noises again from the first guess, and keeps the estimate. */
void dpa_phase_filter_relearn(dpa_phase_filter *filter);
/** Changes the configuration's `absorb_jumps`. */
void dpa_phase_filter_absorb_jumps(dpa_phase_filter *filter, bool absorb);
const dpa_phase_estimate *dpa_phase_filter_estimate(const dpa_phase_filter *filter);
/** The belief `rounds` from now. */
dpa_gaussian dpa_phase_predict(const dpa_phase_estimate *estimate, double rounds);

DPA_END_DECLS

#endif
