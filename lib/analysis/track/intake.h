// SPDX-License-Identifier: GPL-3.0-or-later
// Gathers one round of samples, and transforms a long one once for all the tones in it.
#ifndef DPASYNC_TRACK_INTAKE_H
#define DPASYNC_TRACK_INTAKE_H

#include <dpasync/common.h>

#include "util/transform.h"

// A shorter round is not transformed.
#define SHORTEST_TRANSFORMED 512

typedef struct {
    size_t window;
    // A very long round is mixed down and summed into fewer values, so it serves one tone only.
    size_t decimation, length;
    size_t filled; // samples of this round
    dpa_iq dc;
    double mixed; // cycles a sample
    double complex sum;
    double energy;
    dpa_iq *values;
    // FFTW slows threefold beyond the first cache, and a tone needs few bins. So every
    // `comb_count`th value is transformed apart, and those combs' spectra are joined only where
    // they are read.
    size_t comb_count, comb_length;
    transform comb;
    dpa_iq *teeth;   // the values of a few combs
    dpa_iq *spectra; // [comb][bin]
    dpa_iq *turns;   // of each bin of the round, by one value's delay
} intake;

// Close it even if this fails.
bool dpa_intake_open(intake *in, size_t window, dpa_iq dc, dpa_error *error);
void dpa_intake_close(intake *in);
// Starts a round that will be read near `frequency`, in cycles a sample.
void dpa_intake_start(intake *in, double frequency);
// Takes at most what the round still lacks.
void dpa_intake_add(intake *in, const dpa_iq *samples, size_t count);
// Writes that many bins of a full round's spectrum, from `first` on. They wrap at its length.
void dpa_intake_bins(const intake *in, size_t first, size_t count, dpa_iq *bins);

#endif
