// SPDX-License-Identifier: GPL-3.0-or-later
// Mixes one round of samples down, decimates it, and reads the tone and the noise beside it.
#ifndef DPASYNC_TRACK_TUNER_H
#define DPASYNC_TRACK_TUNER_H

#include <dpasync/track/follower.h>

#include "spectrum.h"

#define TUNER_RUN 64

typedef struct {
    double phase_rad;       // at the round's centre
    double offset_bins;     // from the tuning; a bin is one cycle a round
    double offset_variance; // INFINITY in a round too short to tell
    double power;
    double snr; // of the whole round
} reading;

typedef struct {
    size_t window, decimation, point_count;
    size_t filled; // samples of this round
    double complex dc, phasor, sum;
    double complex steps[TUNER_RUN + 1];
    double energy;
    dpa_iq *points;
    spectrum spectrum; // unused in the shortest rounds
    double usual_noise_power, noise_power;
} tuner;

// Close it even if this fails.
bool dpa_tuner_open(tuner *t, const dpa_follower_config *config, dpa_error *error);
void dpa_tuner_close(tuner *t);
// Starts a round, tuned to `frequency` in cycles a sample.
void dpa_tuner_start(tuner *t, double frequency);
// Takes at most what the round still lacks. Once it is full, it can be read.
void dpa_tuner_add(tuner *t, const dpa_iq *samples, size_t count);
// The strongest bin within `reach` bins of the tuning.
reading dpa_tuner_read(const tuner *t, double reach);
// Per sample. A keyed tone's own sidebands pass for noise beside it, so the noise is taken as no
// more than all else in the round.
double dpa_tuner_snr(const tuner *t, reading r);

#endif
