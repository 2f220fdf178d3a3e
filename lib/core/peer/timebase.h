// SPDX-License-Identifier: GPL-3.0-or-later
// The units that the parts of the consensus stage count in, and the shapes that they share.
#ifndef DPASYNC_CORE_PEER_TIMEBASE_H
#define DPASYNC_CORE_PEER_TIMEBASE_H

#include "../timing.h"

// Rounds for which a node can look up what it knew when a message was sent.
#define MEMORY_ROUNDS 2048
// No network holds a message this long, so a stamp that says so is from a clock set differently.
#define LONGEST_AGE_S 2.0
// Two nodes further apart than this are out of step: the usual limit for 90 % gain.
#define COHERENT_DEG 18.0

typedef struct {
    int64_t window;
    double sample_s, round_s;
    double interval_s; // between messages, and at least a round
    double unheard_s;  // the longest that a pilot goes unmeasured
    double degree_s;   // one degree of the carrier
    double hertz;      // one hertz at the carrier, as a rate
    bool transfers_time;
} timebase;

// One clock less another, at some instant.
typedef struct {
    double offset_s, rate;
} line;

// How well such a line is known, and how fast the clocks leave it.
typedef struct {
    double offset_variance, rate_variance, q1_s, q2_per_s;
} clock_noise;

static inline timebase timebase_of(const dpa_array *array)
{
    const double round_s = dpa_array_round_s(array);
    return (timebase){
        .window = (int64_t)dpa_array_window(array),
        .sample_s = 1.0 / array->sample_rate_hz,
        .round_s = round_s,
        .interval_s = fmax(array->message_interval_s, round_s),
        .unheard_s = longest_unheard_s(array),
        .degree_s = 1.0 / (360.0 * array->carrier_hz),
        .hertz = 1.0 / array->carrier_hz,
        .transfers_time = array->time_transfer,
    };
}

static inline double seconds_between(const timebase *time, int64_t earlier, int64_t later)
{
    return (double)(later - earlier) * time->sample_s;
}

static inline double variance_of_degrees(const timebase *time, double degrees)
{
    return dpa_square(degrees * time->degree_s);
}

// Where the round that ends at `sample` is kept, in a ring of MEMORY_ROUNDS.
static inline size_t memory_slot(const timebase *time, int64_t sample)
{
    return (uint64_t)(sample / time->window) % MEMORY_ROUNDS;
}

static inline line line_after(line now, double seconds)
{
    return (line){now.offset_s + now.rate * seconds, now.rate};
}

static inline line line_less(line a, line b)
{
    return (line){a.offset_s - b.offset_s, a.rate - b.rate};
}

static inline void line_add(line *sum, line term, double weight)
{
    sum->offset_s += weight * term.offset_s;
    sum->rate += weight * term.rate;
}

// The variance that a prediction gains in that long.
static inline double wander(clock_noise noise, double ahead_s)
{
    return ahead_s *
           (noise.q1_s + ahead_s * (noise.rate_variance + ahead_s * noise.q2_per_s * (1.0 / 3.0)));
}

#endif
