// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Rotation of samples by a phase that is held in double precision.
 */
#ifndef DPASYNC_ROTATOR_H
#define DPASYNC_ROTATOR_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

/** Adds amplitude · exp(j(phase_rad + n · step_rad)) to each `samples[n]`. */
void dpa_add_tone(dpa_iq *samples, size_t count, double amplitude, double phase_rad,
                  double step_rad);
/** Multiplies by the same. `out` may be `in`. */
void dpa_rotate(dpa_iq *out, const dpa_iq *in, size_t count, double amplitude, double phase_rad,
                double step_rad);

DPA_END_DECLS

#endif
