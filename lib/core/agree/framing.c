// SPDX-License-Identifier: GPL-3.0-or-later
#include "stage.h"

#include "util/instants.h"
#include "util/scramble.h"

#include <stdlib.h>

#define HAS_LOCKED ((uint64_t)1 << 63)
// These count the spans in which every node has one burst. A seeker is silent for the first few.
// It may be waiting for a node that waits itself, so it then sends in half of them, at random.
#define SILENT_TURNS 6.0
#define SEEKING_TURNS 16.0
// A neighbour that cannot be heard must not keep it from the others: each try is this much later.
#define RETRY_FACTOR 4.0
// A frame that has not been confirmed for this many is sought again.
#define UNCONFIRMED_TURNS 8.0
// A burst is found only to a whole sample.
#define SLACK_SAMPLES 1

bool dpa_framing_init(framing *ours, const dpa_array *array, size_t node, uint64_t boot,
                      dpa_error *error)
{
    const bool has_frame = array->duplex == DPA_DUPLEX_HALF;
    const size_t count = has_frame ? dpa_array_neighbour_count(array, node) : 0;
    *ours = (framing){
        .own = dpa_turns_of(array, node),
        .name = has_frame ? (scramble(scramble(boot) + node + 1) & ~HAS_LOCKED) | 1 : 0,
        .guide = node,
        .sighted = dpa_allocate(count, sizeof(int64_t), error),
        .is_silent = has_frame,
    };
    for (size_t link = 0; ours->sighted && link < count; link++)
        ours->sighted[link] = INT64_MIN;
    return ours->sighted != NULL;
}

void dpa_framing_free(framing *ours)
{
    free(ours->sighted);
}

static uint64_t name_of(const peer *other)
{
    return other->box.newest.standing.frame;
}

bool dpa_framing_is_shared(const dpa_consensus *node, size_t link)
{
    return is_same_frame(name_of(&node->peers[link]), node->framing.name);
}

static bool is_higher(const dpa_consensus *node, const peer *other)
{
    return other->has_messages && name_of(other) > node->framing.name &&
           !is_same_frame(name_of(other), node->framing.name);
}

uint64_t dpa_framing_highest(const dpa_consensus *node)
{
    uint64_t highest = node->framing.name;
    FOR_PEERS (other, node)
        highest = other->has_messages && name_of(other) > highest ? name_of(other) : highest;
    return highest;
}

bool dpa_framing_is_outranked(const dpa_consensus *node)
{
    const uint64_t ours = node->framing.name;
    FOR_PEERS (other, node) {
        const uint64_t highest = other->box.newest.standing.highest_frame;
        if (ours >= HAS_LOCKED && other->has_messages && highest > ours)
            return true;
    }
    return false;
}

// Until it follows a neighbour's clock its own drifts, so it keeps checking its frame.
bool dpa_framing_wants_burst(const dpa_consensus *node, size_t link)
{
    const peer *other = &node->peers[link];
    if (node->framing.name == 0 || !other->has_messages)
        return false;
    return is_higher(node, other) ||
           (dpa_framing_is_shared(node, link) && node->all.followed + node->all.held == 0 &&
            (other->node == node->framing.guide || dpa_state_sends(other->box.newest.state)));
}

// The array time of the neighbour's burst that came at `sample`, if its message is not very old.
// Otherwise this is out by whole frames, which time transfer mends.
static int64_t burst_start(const dpa_consensus *node, const peer *other, int64_t sample)
{
    const turns *own = &node->framing.own;
    const dpa_message *newest = &other->box.newest;
    const int64_t earliest =
        newest->sample + (sample - other->box.arrival_sample) - 2 * own->window +
        llrint((newest->offset_s + newest->time_shift_s) * own->sample_rate_hz);
    int64_t start = DPA_NO_BURST;
    for (int64_t frame = floor_divide(earliest, own->frame.length); start < earliest; frame++)
        start = dpa_turns_burst_start(own, other->node, frame);
    return start;
}

static int64_t within_frame(const dpa_frame *frame, int64_t samples)
{
    return modulo(samples + frame->length / 2, frame->length) - frame->length / 2;
}

static bool is_near(const dpa_frame *frame, int64_t miss)
{
    return llabs(miss) <= frame->head + frame->tail;
}

void dpa_framing_hear_burst(dpa_consensus *node, size_t link, int64_t sample)
{
    framing *ours = &node->framing;
    const dpa_frame *frame = &ours->own.frame;
    const peer *other = &node->peers[link];
    const double offset_s = node->own.now.clock.offset_s + node->own.time_shift_s;
    const int64_t late =
        sample + llrint(offset_s * ours->own.sample_rate_hz) - burst_start(node, other, sample);
    const int64_t miss = within_frame(frame, late);
    const bool is_new = is_higher(node, other);
    // A step in the receiver can look like a burst, so it takes two to move the frame far.
    int64_t *sighted = &ours->sighted[link];
    const bool is_repeated =
        *sighted != INT64_MIN && is_near(frame, within_frame(frame, late - *sighted));
    *sighted = is_repeated ? INT64_MIN : late;
    if (!is_near(frame, miss) && !is_repeated)
        return;
    // A node that has locked knows the time better than a burst, with its delay, can tell it.
    const bool fits =
        node->state == DPA_ACQUIRING ? llabs(miss) <= SLACK_SAMPLES : is_near(frame, miss);
    const int64_t step = (is_new ? late - miss : 0) + (fits ? 0 : miss);
    node->own.time_shift_s -= (double)step * node->time.sample_s;
    node->phase_breaks += step != 0 && node->state != DPA_ACQUIRING;
    if (is_new) {
        ours->name = name_of(other);
        ours->guide = other->node;
    }
    bool is_satisfied = true;
    FOR_PEERS (each, node)
        is_satisfied &= !is_higher(node, each);
    if (is_new || is_satisfied)
        ours->seeking_s = 0.0;
}

static bool is_silent_after(const framing *ours, double turn_count)
{
    double try_start = 0.0;
    while (RETRY_FACTOR * at_least(try_start, SEEKING_TURNS) <= turn_count)
        try_start = RETRY_FACTOR * at_least(try_start, SEEKING_TURNS);
    return turn_count >= 0.0 && turn_count - try_start < SEEKING_TURNS &&
           (turn_count - try_start < SILENT_TURNS ||
            scramble(scramble(ours->own.node) + (uint64_t)turn_count) >> 63);
}

void dpa_framing_step(dpa_consensus *node, double elapsed_s)
{
    framing *ours = &node->framing;
    if (ours->name == 0)
        return;
    ours->name |= node->state != DPA_ACQUIRING ? HAS_LOCKED : 0;
    for (size_t link = 0; link < node->count; link++)
        ours->name |= dpa_framing_is_shared(node, link) ? name_of(&node->peers[link]) : 0;
    bool has_higher = false, has_guide = false, has_pilot = false;
    for (size_t link = 0; link < node->count; link++) {
        has_higher |= is_higher(node, &node->peers[link]);
        has_guide |= dpa_framing_wants_burst(node, link);
        has_pilot |= node->peers[link].state > PEER_SILENT;
    }
    const bool is_astray = has_guide && !has_pilot && !dpa_state_sends(node->state);
    ours->seeking_s = has_higher || is_astray ? ours->seeking_s + elapsed_s : 0.0;
    const double turn_s =
        (double)(dpa_turns_burst_frames(&ours->own) * ours->own.frame.length) * node->time.sample_s;
    // At its start it waits for the messages of an array that is already on air.
    const bool is_new = uptime_s(node) < LISTEN_ROUNDS * node->time.round_s + node->time.interval_s;
    ours->is_silent =
        is_new ||
        ((has_higher || is_astray) &&
         is_silent_after(ours, ours->seeking_s / turn_s - (has_higher ? 0.0 : UNCONFIRMED_TURNS)));
}
