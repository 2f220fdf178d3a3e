// SPDX-License-Identifier: GPL-3.0-or-later
// The steps from start to lock. Each wait is so many rounds plus so many exchanges of messages.
#ifndef DPASYNC_CORE_TIMING_H
#define DPASYNC_CORE_TIMING_H

// A link's rate is known to about half a hertz after this many measurements.
#define SETTLE_ROUNDS 200
// Nodes that start together also start to mix together, so that push-sum loses no weight.
#define LISTEN_ROUNDS 300
// A link is zeroed once the two clocks' rates have agreed this well, for this long.
#define AGREED_RATE_HZ 1.0
#define AGREEMENT_ROUNDS 30
#define AGREEMENT_EXCHANGES 4
// A link that has its zero already is allowed more.
#define READMITTED_RATE_HZ 3.0
// A new zero then takes up what is left of the gap, so that loops close.
#define REFINE_ROUNDS 200
#define REFINE_EXCHANGES 8

// A node may go this many periods of the listening slots unmeasured: its own bursts can fill two.
#define UNHEARD_SLOT_PERIODS 3.0

#endif
