// SPDX-License-Identifier: GPL-3.0-or-later
// A node's part in the beam: the commands that it holds, and what they make of each round.
#ifndef DPASYNC_CORE_BEAM_BEAMFORMER_H
#define DPASYNC_CORE_BEAM_BEAMFORMER_H

#include <dpasync/beam/command.h>
#include <dpasync/corrector.h>

#define MOST_WAITING 32

typedef struct {
    size_t window;
    double sample_rate_hz;
    uint64_t boot;
    bool is_aimed;                     // so its weights are not a console's to set
    int64_t array_sample;              // at the start of the last round
    dpa_command waiting[MOST_WAITING]; // by time, and then by arrival
    size_t waiting_count;
    dpa_command calibration, steering, sounding, method;
    // The node's own samples at which these two end.
    double sounding_end, method_end;
    bool has_sounded;
    uint32_t sounded_breaks, steerings;
    dpa_shaping shaping; // of the last round
} beamformer;

void dpa_beamformer_init(beamformer *beam, const dpa_array *array, size_t node, uint64_t boot);
// False if there is no room for it to wait in.
bool dpa_beamformer_take(beamformer *beam, const dpa_command *command);
// Acts on the commands that are due, and puts the weights into the round's correction.
void dpa_beamformer_step(beamformer *beam, dpa_correction *correction, uint32_t phase_breaks);
dpa_calibration_state dpa_beamformer_calibration(const beamformer *beam, uint32_t phase_breaks);

#endif
