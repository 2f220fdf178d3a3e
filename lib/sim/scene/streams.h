// SPDX-License-Identifier: GPL-3.0-or-later
// Each use of chance has a stream of its own, so that changing one leaves the others alone.
#ifndef DPASYNC_SIM_SCENE_STREAMS_H
#define DPASYNC_SIM_SCENE_STREAMS_H

#include <dpasync/sim/random.h>
#include <dpasync/sim/world.h>

#define GOLDEN_FRACTION 0.6180339887498949

typedef enum {
    STREAM_CLOCK = 1,
    STREAM_TRANSMITTER,
    STREAM_RADIO,
    STREAM_NOISE,
    STREAM_NETWORK,
    STREAM_MEDIUM,
    STREAM_STATION,
    STREAM_WANDER,
    STREAM_PACKET,
    STREAM_REFLECTION = 64,
    STREAM_SCATTER,
    STREAM_WALK,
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

static inline double from_db(double level_db)
{
    return pow(10.0, level_db / 20.0);
}

// Uniform within ± `limit`.
static inline double random_within(dpa_random *random, double limit)
{
    return limit * (2.0 * dpa_random_uniform(random) - 1.0);
}

#endif
