// SPDX-License-Identifier: GPL-3.0-or-later
// What a pilot's level says of its phase: whatever moves the one spoils the other.
#ifndef DPASYNC_CORE_LEVEL_H
#define DPASYNC_CORE_LEVEL_H

#include <stdbool.h>

// All zeros is a start.
typedef struct {
    double usual_amplitude, flutter;
    double usual_s;                   // for which the level has been about that
    double lasting_flutter;           // over as long as the noises are learned
    double last_amplitude, roughness; // the square of its recent relative steps, at their largest
    double sudden_s;                  // for which the level has lately been far from the usual
    double burst;                     // rad², that this adds to the phase's variance
    double beat;                      // the most that it has been
    double doubled_s;                 // and twice the usual
    // At the last measurement that the filter took, and the time since.
    double taken_amplitude, taken_flutter, untaken_s;
    bool has_stepped; // since then, by more than the room can have moved it
    // Since it was overpowered: how long, the phase's last miss, and how far that has turned.
    double overpowered_s, miss_rad, turned_rad;
} pilot_level;

typedef struct {
    double amplitude, phase_variance;
    double usual_variance; // rad², of the phase
    double elapsed_s;      // since the last measurement
    bool is_settled;       // the usual level is known
    bool was_taken;        // the last measurement, by the filter
    bool may_be_jammed;
} level_news;

void dpa_level_add(pilot_level *level, const level_news *news);
// rad²: what a sudden level adds to the variance of the phase.
double dpa_level_spoilt_variance(const pilot_level *level);
// True once, when what made the level flutter has gone. What was learned under it is then void.
bool dpa_level_has_calmed(pilot_level *level);
// Whether what moves the level could also have moved the phase that far, in one measurement.
bool dpa_level_explains(const pilot_level *level, double miss_rad);
// Whether an overpowering tone is still brief enough for an impulse or a passing packet.
bool dpa_level_may_pass(const pilot_level *level);
// For each measurement of an overpowered pilot: how far its phase is from that of a prediction that
// coasts, with that variance. A tone that keeps to the prediction is the pilot, at a new level.
void dpa_level_compare(pilot_level *level, double amplitude, double miss_rad, double variance);

// The tone is far stronger than the pilot was, and may be another's.
static inline bool dpa_level_is_overpowered(const pilot_level *level)
{
    return level->doubled_s > 0.0;
}

#endif
