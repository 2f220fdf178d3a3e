// SPDX-License-Identifier: GPL-3.0-or-later
// What the parts of the consensus stage share. A round runs them in the order declared below.
#ifndef DPASYNC_CORE_CONSENSUS_STATE_H
#define DPASYNC_CORE_CONSENSUS_STATE_H

#include "../listening/slots.h"
#include "path.h"

#include <dpasync/consensus.h>

// Own states kept, to mix with messages of the same age. Older messages meet the oldest.
#define HISTORY_ROUNDS 1024
// No network holds a message this long, so a stamp that says so is from a clock set differently.
#define LONGEST_AGE_S 2.0
// A node that says `locked` is within this of its neighbours: the usual limit for 90 % gain.
#define COHERENT_DEG 18.0
// How fast the anchor may move the array's carrier.
#define LARGEST_SLEW_HZ_PER_S 50.0

typedef struct {
    uint32_t count;
    uint16_t node;
} epoch;

// The virtual clock and the push-sum terms, at one instant of a node's own clock.
typedef struct {
    int64_t sample;
    double offset_s, rate;
    double share;
    double mean_rate, smooth_mean_rate, mean_step_s;
} virtual_clock;

// How long a link has disagreed, and what has happened since. All zeros is no dispute.
typedef struct {
    double rounds;
    bool has_raised;
    double since_raise_rounds;
    double ahead_rounds, level_rounds;  // its epoch has been above ours, or the same
    double steady_rounds, steady_gap_s; // its gap has stayed near this
    bool has_drifted;
} dispute;

#define KEPT_BURSTS 8

typedef enum { UNTIMED, TIMED_ONE_WAY, TIMED } timing_stage;

// Time transfer on one link. Without it, a link is TIMED from the start.
typedef struct {
    timing_stage stage;
    int64_t departures[KEPT_BURSTS], arrivals[KEPT_BURSTS]; // on their clock, and on ours
    double arrival_offsets_s[KEPT_BURSTS]; // the fraction of a sample, plus the link's offset then
    size_t departure_count, arrival_count;
    bool has_news;
    double one_way_constant_s;
    int64_t one_way_sample;
    double waited_s; // heard, but not yet TIMED
    double zero_s;   // what the two array times differ by when all is well
} link_timing;

// How far the neighbour's transmitter has slipped, and what the link has made of that.
typedef struct {
    double told_rad, taken_rad;       // by its newest message, and as allowed for in `mend_s`
    double absorbed_s, unexplained_s; // by the link's filter: in all, and lately
    double explaining_rounds, waiting_rounds;
    double mend_s; // added to the link's offset
} link_slip;

// How old a link's messages are when they come.
typedef struct {
    unsigned messages; // that the mean is over
    double age_s;
    double uptime_s, their_usual_age_s; // as the neighbour reports
    double waiting_since_s;             // for the age of the messages that go the other way
    bool is_done;
} link_dating;

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): grouped by meaning
typedef struct {
    dpa_link_status status;
    double pilot_cycle_s, flight_s;
    path_canceller *path; // NULL unless the link is two-way

    // The newest message.
    uint64_t boot;
    dpa_state state;
    epoch epoch;
    virtual_clock clock;
    double time_shift_s;
    bool has_report;
    dpa_message_link report; // on this link
    bool is_new, is_dated;   // the second once its mean age has been started
    int64_t arrival_sample;
    double mean_spacing_s;
    virtual_clock own_then; // ours, when the neighbour sent it

    // Added to the link's offset, this gives the neighbour's clock less ours, whole.
    double clock_constant_s;
    link_timing timing;
    link_slip slip;
    link_dating dating;
    // Taken from the link's offset, this makes the gap zero when the array is in step.
    double zero_s;
    bool is_zeroed;

    // This round.
    bool is_heard; // pilot and messages both
    double age_s;
    double gap_s, rate_gap;
    double gap_variance, rate_gap_variance; // what noise alone would give
    double flutter_variance;                // s², that interference or a moving path may add
    bool is_tainted;                        // by far more of that than the node's best link

    double mean_square_gap;
    double refining_rounds, agreed_rounds;
    bool was_active;         // in the last round
    bool lost_only_messages; // since it was last active
    int64_t last_active_sample;
    bool was_severed; // for so long that nothing says how many cycles the two ends have slipped
    uint32_t upsets_when_active;
    // Rounds that it must still agree with other links, after a jump or an upset of its filter.
    double suspect_rounds;
    dispute dispute;
} neighbour;

// The noise that the node predicts its own clock through.
typedef struct {
    double offset_variance, rate_variance, q1_s, q2_per_s;
} own_noise;

struct dpa_consensus {
    uint16_t index;
    uint64_t boot;
    size_t node_count, listener_count, hops; // hops: from the farthest node to this one
    int64_t window, lead_samples;
    double carrier_hz, sample_s, round_s, message_interval_s;
    double tolerance, rate_limit, max_error_deg, anchor_gain;

    bool cancels_paths;
    slot_grid slots;
    dpa_method method;
    size_t towards_leader; // the node to copy under DPA_METHOD_LEADER

    bool has_started, has_joined;
    int64_t first_sample;
    double listened_rounds;
    virtual_clock clock;
    double weight, time_shift_s;
    epoch epoch;
    double exchange_rounds;  // the mean age of the messages in use, at least 1
    double usual_age_s;      // their mean age on arrival; 0 until it is known
    double possible_drift_s; // between two clocks, since the earliest node that it hears started
    size_t active_count;
    double regrouped_rounds; // 0 unless it is regrouping
    double since_jump_rounds;
    unsigned recent_jumps; // each soon after the last
    bool is_confirmed;     // since its last jump, most of its links have agreed with it

    dpa_state state;
    double error_deg, lock_time_s;
    own_noise noise;
    double unsupported_s, contested_s;
    uint32_t phase_breaks;

    dpa_correction correction;
    dpa_message message;
    bool has_message;
    double message_slot;

    uint64_t round, oldest_round;
    virtual_clock history[HISTORY_ROUNDS];
    size_t neighbour_count;
    neighbour neighbours[];
};

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_NEIGHBOURS(link, consensus)                                                            \
    for (neighbour *link = (consensus)->neighbours;                                                \
         link < (consensus)->neighbours + (consensus)->neighbour_count; link++)
// NOLINTEND(bugprone-macro-parentheses)

static inline bool is_active(const neighbour *link)
{
    return link->status.use == DPA_LINK_ACTIVE;
}

// Whether the neighbour has told us its `one_way_s`.
static inline bool has_reported_back(const neighbour *link)
{
    return link->has_report && !isnan(link->report.one_way_s);
}

// Negative, zero or positive, as `a` is lower than, the same as or higher than `b`.
static inline int compare_epochs(epoch a, epoch b)
{
    return a.count != b.count ? (a.count > b.count ? 1 : -1) : a.node - b.node;
}

static inline double seconds_of_degrees(const dpa_consensus *consensus, double degrees)
{
    return degrees / (360.0 * consensus->carrier_hz);
}

// A wait of so many rounds plus so many exchanges of messages, in rounds.
static inline double wait_rounds(const dpa_consensus *consensus, double rounds, double exchanges)
{
    return rounds + exchanges * consensus->exchange_rounds;
}

// The newest message's age, on the neighbour's clock, since its c runs on that clock.
static inline double message_age_s(const dpa_consensus *consensus, const neighbour *link)
{
    return (double)(consensus->clock.sample - link->clock.sample) * consensus->sample_s +
           link->status.estimate.offset_s + link->clock_constant_s;
}

// The neighbour's array time less ours.
static inline double time_gap_s(const dpa_consensus *consensus, const neighbour *link)
{
    return link->gap_s + link->zero_s + link->clock_constant_s - link->timing.zero_s +
           link->time_shift_s - consensus->time_shift_s;
}

static inline bool transfers_time(const dpa_consensus *consensus)
{
    return consensus->slots.burst_length > 0;
}

// time_transfer.c: sets the link's clock constant, once there are bursts enough.
void dpa_timing_hear_departure(link_timing *timing, int64_t sample);
void dpa_timing_step(const dpa_consensus *consensus, neighbour *link);
// slip.c: takes the slips of the neighbour's transmitter out of the link's estimate.
void dpa_slip_step(const dpa_consensus *consensus, neighbour *link, bool has_pilot,
                   bool has_messages);
// dating.c: sets it from the messages' ages, on a link that starts late and has no bursts.
double dpa_uptime_s(const dpa_consensus *consensus);
bool dpa_dating_is_due(const dpa_consensus *consensus, const neighbour *link);
void dpa_dating_hear(dpa_consensus *consensus, neighbour *link);
void dpa_dating_step(dpa_consensus *consensus);
// The neighbour's clock less ours, less its messages' age, where the link's offset is `offset_s`.
double dpa_dating_one_way_s(const neighbour *link, double offset_s);
double dpa_dating_first_time_shift_s(dpa_consensus *consensus);
// neighbour.c: sets each link's gap from its estimate and its newest message.
void dpa_neighbours_observe(dpa_consensus *consensus, const dpa_link *estimates);
// admission.c, with epochs.c: decides which links to follow, and jumps to another part of the array
// if need be.
void dpa_admission_step(dpa_consensus *consensus);
// Whether a node that is still finding the array's rate should mix in this neighbour's.
bool dpa_admission_mixes_rate(const dpa_consensus *consensus, const neighbour *link);
// push_sum.c: moves the virtual clock towards the neighbours'.
void dpa_push_sum_step(dpa_consensus *consensus);
// lock.c: estimates the node's error, and sets its state.
void dpa_lock_step(dpa_consensus *consensus, double elapsed_s);

#endif
