// SPDX-License-Identifier: GPL-3.0-or-later
// The coded bursts of time transfer: each node's waveform, and finding the neighbours' in samples.
#ifndef DPASYNC_CORE_LISTENING_BURST_H
#define DPASYNC_CORE_LISTENING_BURST_H

#include <dpasync/corrector.h>

#define LONGEST_BURST 2048
// Of the room that they have, bursts fill this much. The finder's filter falls off in the rest.
#define BURST_FILL 0.7

typedef struct {
    int64_t length;
    dpa_iq samples[LONGEST_BURST];
} burst;

// Half the width that bursts may use, in cycles a sample.
double dpa_burst_room(const dpa_array *array);
// The fewest samples in which a burst has enough tones.
int64_t dpa_burst_shortest(const dpa_array *array);
bool dpa_burst_check(const dpa_array *array, int64_t length, dpa_error *error);
// Its peak is the payload's amplitude.
void dpa_burst_make(burst *code, const dpa_array *array, size_t node, int64_t length);
// Adds the part of the correction's burst that falls in its round, turned by `phase_rad` onwards.
void dpa_burst_add(const burst *code, const dpa_correction *correction, double phase_rad,
                   double step_rad, dpa_iq *tx, size_t count);

#endif
