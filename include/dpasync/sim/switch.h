// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The switch that gives one antenna to a transmitter or to a receiver.
 *
 * It follows whether a burst is on, zeros included, and takes the world's `switch_settling_s` to
 * move either way. Meanwhile what is sent has the wrong level and phase.
 */
#ifndef DPASYNC_SIM_SWITCH_H
#define DPASYNC_SIM_SWITCH_H

#include <dpasync/sim/world.h>

DPA_BEGIN_DECLS

/** The position in which it sends. At 0 it receives. */
#define DPA_SWITCH_SENDS 255

typedef struct {
    double share; /**< Of the way from receiving to sending. */
    double step;  /**< In one sample. */
} dpa_switch;

dpa_switch dpa_switch_of(const dpa_world *world, double sample_rate_hz);
/** Passes one sample to the antenna. Returns the position, for dpa_medium_radio's ring. */
uint8_t dpa_switch_pass(dpa_switch *self, bool is_in_burst, dpa_iq *sample);

DPA_END_DECLS

#endif
