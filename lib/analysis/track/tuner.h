// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a tone's neighbourhood out of a round, mixes it down, and reads the tone and the noise.
#ifndef DPASYNC_TRACK_TUNER_H
#define DPASYNC_TRACK_TUNER_H

#include <dpasync/track/follower.h>

#include "intake.h"
#include "spectrum.h"

typedef struct {
    double phase_rad;       // at the round's centre
    double offset_bins;     // from the tuning; a bin is one cycle a round
    double offset_variance; // INFINITY in a round too short to tell
    double power;
    double snr; // of the whole round
} reading;

typedef struct {
    size_t window, point_count;
    dpa_iq *points;
    transform slice;   // from the round's bins to points; unused where each value is a point
    dpa_iq *delays;    // for each of those bins, to centre the points in the round
    spectrum spectrum; // unused in the shortest rounds
    double mean_power; // of the round's samples
    double usual_noise_power, noise_power;
} tuner;

// For rounds such as `in` gathers. Close it even if this fails.
bool dpa_tuner_open(tuner *t, const dpa_follower_config *config, const intake *in,
                    dpa_error *error);
void dpa_tuner_close(tuner *t);
// Takes a full round at `frequency`, in cycles a sample. It can then be read.
void dpa_tuner_tune(tuner *t, const intake *in, double frequency);
// The strongest bin within `reach` bins of the tuning.
reading dpa_tuner_read(const tuner *t, double reach);
// Per sample. A keyed tone's own sidebands pass for noise beside it, so the noise is taken as no
// more than all else in the round.
double dpa_tuner_snr(const tuner *t, reading r);

#endif
