// SPDX-License-Identifier: GPL-3.0-or-later
// One trial at a time: the true oscillators, their noise and their scores.
#ifndef DPASYNC_PAPER_TRIAL_H
#define DPASYNC_PAPER_TRIAL_H

#include "plugged.h"

typedef struct {
    const dpa_study_settings *settings;
    paper_network network;
    paper_plugged plugged;
    paper_deviations deviations;
    paper_round round;
    paper_columns columns;
    dpa_random random;
    double *true_hz, *true_rad;
    double *scratch, *storage;
    dpa_iq *normals;
    size_t stride;
    uint64_t number;
    double start_mean_rad, em_count;
} paper_trial;

/** The settings must be in range, and outlive it. False if memory ran out. Free it either way. */
PAPER_INTERNAL bool paper_trial_init(paper_trial *trial, const dpa_study_settings *settings);
PAPER_INTERNAL void paper_trial_free(paper_trial *trial);
PAPER_INTERNAL void paper_trial_start(paper_trial *trial, uint64_t number);
/** Runs one iteration. False if the method failed. */
PAPER_INTERNAL bool paper_trial_step(paper_trial *trial, dpa_study_score *score, dpa_error *error);

#endif
