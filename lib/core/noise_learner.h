// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a tone's noise from second differences of its phase at several lags.
#ifndef DPASYNC_CORE_NOISE_LEARNER_H
#define DPASYNC_CORE_NOISE_LEARNER_H

#include <dpasync/phase_filter.h>

#define LEARNER_LAGS 6
#define LEARNER_HISTORY 2048 // twice the longest lag

// Running means for each lag: the squared second difference, and what each noise adds to it.
typedef struct {
    double count[LEARNER_LAGS];
    double squared[LEARNER_LAGS];
    double r[LEARNER_LAGS], q1[LEARNER_LAGS], q2[LEARNER_LAGS];
} lag_moments;

typedef struct {
    // For each recent round, the latest phase then and how many rounds old it was.
    double phase_rad[LEARNER_HISTORY];
    uint8_t age[LEARNER_HISTORY];
    uint64_t round;
    uint64_t unbroken; // the latest rounds that all had a phase
    lag_moments lags;
} noise_learner;

// Forgets the phases, after a break in them, but not what they taught.
void dpa_learner_break(noise_learner *learner);
// Forgets everything, once the noise has changed.
void dpa_learner_reset(noise_learner *learner);
// Sets the measurement noise, and restates what was learned as if it had always been so.
void dpa_learner_change_r(noise_learner *learner, dpa_noise *noise, double r);
void dpa_learner_add(noise_learner *learner, double unwrapped_rad);
void dpa_learner_skip(noise_learner *learner);
// A first guess from the shortest lag alone. False while there is too little to go on.
bool dpa_learner_guess(const noise_learner *learner, dpa_noise *noise);
// Moves `noise` towards the most likely values.
void dpa_learner_refine(const noise_learner *learner, dpa_noise *noise);

#endif
