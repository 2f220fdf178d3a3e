// SPDX-License-Identifier: GPL-3.0-or-later
// The waits that several parts share. Those for messages follow from their measured age.
#ifndef DPASYNC_CORE_TIMING_H
#define DPASYNC_CORE_TIMING_H

#include <dpasync/array.h>

// A link's rate is known to about half a hertz after this many measurements.
#define SETTLE_ROUNDS 200
// Nodes that start together also start to mix together, so that push-sum loses no weight.
#define LISTEN_ROUNDS 300
// A link is zeroed once the two clocks' rates have agreed this well, for this long.
#define AGREED_RATE_HZ 1.0
#define AGREEMENT_ROUNDS 30
#define AGREEMENT_MESSAGES 2
// While the array is still mixing its rates, for at least this many of its time constants.
#define AGREEMENT_MIXINGS 2.5
// A new zero then takes up what is left of the gap, so that loops close.
#define REFINE_ROUNDS 200
// A link that has its zero must agree, or disagree, this long before it counts.
#define VERDICT_ROUNDS 10.0
// A message's age depends on where in a round it comes, so smaller errors cannot be seen. Once two
// clocks may have parted by more, a link is first dated by this many messages.
#define SMALLEST_ERROR_ROUNDS 1.0
#define DATING_MESSAGES 16
// A closed circle goes by its pilots alone for at most this long after messages time out.
#define LONGEST_HOLD_S 2.0
// How fast the anchor may move the array's carrier.
#define LARGEST_SLEW_HZ_PER_S 10.0

// A path among moving reflections turns by its own size in about this long.
#define TYPICAL_PATH_S 25e-3

// A link goes on learning across this many missing rounds, such as those that a packet covers.
#define BRIDGED_ROUNDS 250
// Of listening slots or of frames, so that a link bridges two of them.
#define LONGEST_PERIOD_ROUNDS 100.0

// The longest that a sound node goes without measuring a pilot, beyond what its packets cover.
// Every wait for one follows from it. Its own bursts can fill two listening slots in a row.
static inline double longest_unheard_s(const dpa_array *array)
{
    return 3.0 * array->slot_period_s;
}

#endif
