// SPDX-License-Identifier: GPL-3.0-or-later
// Each use of chance has a stream of its own, so that changing one leaves the others alone.
#ifndef DPASYNC_SIM_STREAMS_H
#define DPASYNC_SIM_STREAMS_H

#include <dpasync/sim/random.h>
#include <dpasync/sim/world.h>

#define RESTART_TURN_RAD 2.39996 // the golden angle: each restart leaves the LOs somewhere new

typedef enum {
    STREAM_CLOCK = 1,
    STREAM_TRANSMITTER,
    STREAM_RECEIVER,
    STREAM_NOISE,
    STREAM_NETWORK,
    STREAM_MEDIUM,
    STREAM_STATION,
    STREAM_REFLECTION = 64,
} stream_use;

static inline dpa_random world_stream(const dpa_world *world, stream_use use, size_t node)
{
    return dpa_random_seeded(world->seed, (uint64_t)use << 32 | node);
}

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_FAULTS(fault, world)                                                                   \
    for (const dpa_fault *fault = (world)->faults; fault < (world)->faults + (world)->fault_count; \
         fault++)
// NOLINTEND(bugprone-macro-parentheses)

// Uniform within ± `limit`.
static inline double random_within(dpa_random *random, double limit)
{
    return limit * (2.0 * dpa_random_uniform(random) - 1.0);
}

#endif
