// SPDX-License-Identifier: GPL-3.0-or-later
// One neighbour: its link, its messages, and whether its clock agrees with ours.
//
// The two virtual clocks are compared at the instant that a message was sent, so no prediction
// enters the verdict, however old the message.
#ifndef DPASYNC_CORE_PEER_PEER_H
#define DPASYNC_CORE_PEER_PEER_H

#include "average.h"
#include "dating.h"
#include "inbox.h"
#include "lifecycle.h"
#include "own_clock.h"
#include "path.h"
#include "slip.h"

// A link whose gap is larger is not followed, so mixing never has more to close.
#define LARGEST_GAP_DEG 90.0

typedef struct peer_memory peer_memory;

// What a peer needs to know of its node.
typedef struct {
    const timebase *time;
    const own_clock *own;
    double elapsed_s;    // since the last round
    int64_t lead_rounds; // at least 1
    bool cancels_paths;
    dating_hints hints;
    double spread_variance; // s², of the node's virtual clock about the array's
    double largest_spread_variance;
    double path_variance; // the least, of the links that it follows
    double lag_s;         // for news to cross the array
    double agreement_s;   // for which rates must agree before a link is zeroed
    bool is_listening;    // it compares no clocks yet
    bool is_acquiring;
    bool has_time;  // its array time is the array's, so a peer's must match
    bool may_hold;  // the array can go by pilots alone
    uint64_t frame; // as in dpa_message_standing
} peer_context;

// The neighbour's virtual clock less ours, when it sent its newest message.
typedef struct {
    bool is_new;    // in this round
    bool is_clear;  // the path was about as quiet as any, so that a gap means something
    int64_t sample; // our round nearest to then
    double ago_s;   // before now, when it was new
    line gap;
    double circle_rate_gap;
    line mixed;                     // our own_moment's
    double variance, rate_variance; // that noise alone would give
} sighting;

typedef struct {
    size_t node;
    double cycle_s, half_turn_s;  // what one end, or the two together, cannot see
    peer_state state, last_state; // now, and as the round began
    double in_state_s, in_epoch_s;
    unsigned messages_in_state;

    inbox box;
    dating dates;
    slip_mender slip;
    path *way;
    peer_memory *memory;
    bool has_mail, has_messages; // in this round, and lately
    double barred_s;             // until word of a slip could have come

    dpa_link estimate;
    path_reading reading;
    line innovation;            // the reading, less what last round's foretold
    double innovation_variance; // of the part of that which is no clock's doing
    double age_s;               // of the newest message
    sighting seen;
    int64_t checked_sample;
    average forecast_error; // over a lead, as a multiple of the variance that was foretold
    double excess_variance; // the mean square gap, beyond what noise explains

    double zero_s;       // taken from the reading, it leaves no gap in step. NaN until it is set
    double time_zero_s;  // what the two array times differ by then
    double refined;      // messages since
    uint8_t known_moves; // its count, as far as this node has answered for it
    bool is_twisted;     // it is to be refined again, once its gap has no other cause
    uint32_t zeroings;
    uint32_t followed_upsets;  // the link's count, when it was last followed
    uint32_t followed_guesses; // and its path's
    bool has_lost_count;       // of whole cycles, since it was last followed
    bool was_severed;          // for so long that the cycles lost will show at the carrier
} peer;

bool dpa_peer_init(peer *other, const dpa_array *array, size_t node, size_t sender,
                   dpa_error *error);
void dpa_peer_free(peer *other);

bool dpa_peer_receive(peer *other, const timebase *time, const dpa_message *message, int64_t now,
                      uint32_t epoch);
// Once a round, before the node's clock takes anything from it.
void dpa_peer_step(peer *other, const peer_context *context, const dpa_link *estimate);
void dpa_peer_tell(peer *other, peer_event event);

// What the reading's noise must be multiplied by, to foretell its errors over a lead.
double dpa_peer_noise_factor(const peer *other);
// The gap, less any whole cycles that the link may have lost. 0 on a link that has no zero.
double dpa_peer_counted_gap_s(const peer *other);
// Whether the gap is within its gate, once whole multiples of `period_s` are taken out.
bool dpa_peer_gap_fits(const peer *other, const timebase *time, double gap_s, double period_s);
// The gap, if it is whole cycles or, on a two-way link, half turns. Otherwise 0.
double dpa_peer_slipped_s(const peer *other, const timebase *time);
// Puts back cycles that the link has lost.
void dpa_peer_recount(peer *other, double lost_s);
bool dpa_peer_rate_fits(const peer *other, const timebase *time, double rate_gap);
// The neighbour's array time less ours.
double dpa_peer_time_gap_s(const peer *other, const peer_context *context);
void dpa_peer_move_zero(peer *other, double by_s);
// Declares the link to be in step as it stands.
void dpa_peer_zero(peer *other, const peer_context *context);

// Our report on the link, for a two-way peer. False if there is none.
bool dpa_peer_report(const peer *other, const timebase *time, dpa_message_link *report);
dpa_link_status dpa_peer_status(const peer *other, const timebase *time);

// The highest bit says only whether a node has locked in that frame.
static inline bool is_same_frame(uint64_t one, uint64_t other)
{
    return one << 1 == other << 1;
}

static inline bool peer_has_zero(const peer *other)
{
    return !isnan(other->zero_s);
}

// Whether its clock has been compared with ours, and still can be.
static inline bool peer_is_compared(const peer *other)
{
    return other->state >= PEER_AGREEING && other->state <= PEER_FOLLOWED;
}

// Whether the link itself cannot say that its zero is not half a turn out.
static inline bool peer_may_have_turned(const peer *other)
{
    return other->reading.guesses != other->followed_guesses ||
           (other->has_lost_count && other->reading.is_fading);
}

// A jump that nobody has owned up to came while the link was out, so it may have been a clock's.
// On a two-way link the path shows which.
static inline bool peer_may_have_jumped(const peer *other)
{
    return !other->dates.is_two_way && other->has_lost_count && other->slip.unexplained_s != 0.0;
}

static inline bool peer_has_moved(const peer *other)
{
    return other->box.newest.standing.moves != other->known_moves;
}

static inline bool peer_disagrees(const peer *other)
{
    return other->state == PEER_DOUBTED || other->state == PEER_DISPUTED;
}

// It follows nobody itself.
static inline bool peer_is_adrift(const peer *other)
{
    const dpa_message *newest = &other->box.newest;
    return newest->standing.is_present ? newest->standing.is_adrift
                                       : newest->state == DPA_HOLDOVER || newest->state == DPA_LOST;
}

static inline double peer_delay_s(const peer *other, const timebase *time)
{
    return other->dates.age_s > time->round_s ? other->dates.age_s : time->round_s;
}

#endif
