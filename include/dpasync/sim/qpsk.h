// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A test payload: seeded QPSK with root-raised-cosine pulses, whose end joins its start.
 */
#ifndef DPASYNC_SIM_QPSK_H
#define DPASYNC_SIM_QPSK_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

/** The signal is 1 + this many times as wide as its symbol rate. */
#define DPA_QPSK_ROLL_OFF 0.25

/** Writes `symbol_count · samples_per_symbol` samples, whose largest magnitude is 1. */
void dpa_qpsk_cycle(uint64_t seed, size_t symbol_count, size_t samples_per_symbol, dpa_iq *cycle);

DPA_END_DECLS

#endif
