// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What every node knows about the array: the C form of the array file.
 */
#ifndef DPASYNC_ARRAY_H
#define DPASYNC_ARRAY_H

#include <dpasync/common.h>
#include <dpasync/phase_filter.h>

DPA_BEGIN_DECLS

#define DPA_MAX_NODES 1024
#define DPA_MAX_TOLERANCE 1e-3
#define DPA_MIN_WINDOW 16
#define DPA_MAX_WINDOW 262144
#define DPA_LONGEST_DELAY_S 1.0

typedef struct {
    uint64_t bits[DPA_MAX_NODES / 64];
} dpa_node_set;

static inline void dpa_node_set_add(dpa_node_set *set, size_t node)
{
    set->bits[node / 64] |= (uint64_t)1 << node % 64;
}

static inline bool dpa_node_set_has(const dpa_node_set *set, size_t node)
{
    return node < DPA_MAX_NODES && (set->bits[node / 64] >> node % 64 & 1);
}

/** The node that is the first channel of this one's radio. Usually that is itself. */
static inline size_t dpa_first_channel(const dpa_node_set *further_channels, size_t node)
{
    while (node > 0 && dpa_node_set_has(further_channels, node))
        node--;
    return node;
}

/** What is done to a payload. A node applies its calibration's and its steering's together. */
typedef struct {
    double gain; /**< From 0 to 1. */
    double phase_rad;
    double delay_s; /**< Of the envelope: it leaves the carrier's phase alone. */
} dpa_weight;

typedef enum {
    DPA_DUPLEX_FULL, /**< A node listens while it sends. */
    DPA_DUPLEX_HALF, /**< One antenna does each in turn: see frame.h. */
} dpa_duplex;

/** Where the weights of a beam come from. */
typedef enum {
    DPA_BEAM_PROBE,       /**< A receiver of ours at the target. */
    DPA_BEAM_RECIPROCITY, /**< What the nodes hear of the target, and of each other. */
} dpa_beam_source;

/** Each number in it has a row in the table of dpa_array_settings. */
typedef struct {
    double carrier_hz;
    double sample_rate_hz;
    double interval_s; /**< One round. Rounded to whole samples. */
    double lead_s;     /**< From the end of a window to its correction going on air. Likewise. */
    double tolerance;  /**< Of each oscillator, as a fraction: 2.5 ppm is 2.5e-6. */
    double message_interval_s;   /**< Between a node's messages. 0 is every round. */
    double max_error_deg;        /**< A node mutes its payload beyond this predicted RMS error. */
    double pilot_amplitude;      /**< Of full scale. With the payload's, at most 1. */
    double payload_amplitude;    /**< What a payload sample of magnitude 1 is sent as. */
    double payload_bandwidth_hz; /**< Clear of pilots, around the carrier. Bursts are sent in it. */
    /** Listening slots: every payload is off for the length, once a period. A period of 0 is none.
     */
    double slot_period_s, slot_length_s;
    bool time_transfer; /**< Agree on array time by bursts, for clocks that were not set alike. */
    dpa_learning learning;
    bool cancel_paths; /**< Take the path's own movement out of two-way links. */
    size_t node_count;
    const double *pilot_hz; /**< Each node's pilot, from the carrier. */
    const uint8_t *hears;   /**< `hears[i * node_count + j]`: node i follows node j. */
    /** x, y and z of each node, for the delay of one-way links. NULL, or NaN, if unknown. */
    const double *position_m;
    /** Each node's steering, until a command replaces it. NULL for none. */
    const dpa_weight *weights;
    unsigned payload_id; /**< Tells hosts that send different payloads apart. 0 is a carrier. */
    /** A user's own methods, from plugin.h, or NULL. They must outlive every node and copy. */
    struct dpa_plugins *plugins;
    /** What a station sends unless it is given or fed a payload, or NULL. Likewise. */
    const struct dpa_programme *programme;
    /** For half duplex, `slot_period_s` is the frame's length. Then call dpa_frame_complete. */
    dpa_duplex duplex;
    double uplink_s;   /**< Of each frame, in which the whole array listens. */
    double settling_s; /**< For a radio's switch, once it has turned. */
    double guard_s;    /**< For a signal to pass through two radios and the air, and back. */
    bool receives;     /**< The nodes combine what they hear. */
    dpa_beam_source beam;
    /**
     * Each antenna is a node. These are on the radio of the node before them, so they share its
     * clock and its bursts. A radio's channels do not follow each other.
     */
    dpa_node_set further_channels;
    /** What the nodes of one thread share, from commons.h, or NULL. It must outlive them. */
    struct dpa_commons *commons;
    /** The radios that it sends to or avoids: see beam/aim.h. They must outlive it likewise. */
    size_t target_count;
    const struct dpa_aim_target *targets;
} dpa_array;

/** All but the carrier, the sample rate and the nodes. */
dpa_array dpa_array_defaults(void);
/** Checks ranges. Whether the pilots and the graph make a good array is `dpasync plan`'s job. */
bool dpa_array_check(const dpa_array *array, dpa_error *error);
/** The same, and that the array has such a node. */
bool dpa_array_check_node(const dpa_array *array, size_t node, dpa_error *error);

/** A copy that holds all that the array points to, but for what must outlive it. Release it with
 * free(). */
dpa_array *dpa_array_copy(const dpa_array *array, dpa_error *error);

dpa_weight dpa_array_weight(const dpa_array *array, size_t node);
/** The number of the node's radio, from 0. */
size_t dpa_array_radio(const dpa_array *array, size_t node);
size_t dpa_array_radio_count(const dpa_array *array);
/** Samples in a round. */
size_t dpa_array_window(const dpa_array *array);
/** The interval, once rounded to whole samples. */
double dpa_array_round_s(const dpa_array *array);
int64_t dpa_array_lead_samples(const dpa_array *array);
bool dpa_array_hears(const dpa_array *array, size_t listener, size_t sender);
/**
 * Whether two nodes hear each other and report on that link in their messages, which have room
 * for the DPA_MESSAGE_MAX_LINKS nearest in index.
 */
bool dpa_array_is_two_way(const dpa_array *array, size_t node, size_t other);
/** How many nodes `node` hears. Every stage lists them in the order of their indices. */
size_t dpa_array_neighbour_count(const dpa_array *array, size_t node);
/** The index of the `link`th node that `node` hears. */
size_t dpa_array_neighbour(const dpa_array *array, size_t node, size_t link);
size_t dpa_array_listener_count(const dpa_array *array, size_t node);
/** The time of flight between two nodes, or 0 if either's position is unknown. */
double dpa_array_flight_s(const dpa_array *array, size_t node, size_t other);

/** λ2: the factor by which one exchange of messages shrinks disagreement. NaN without memory. */
double dpa_array_lambda2(const dpa_array *array);
/** About how long the array takes to lock from a common start, with messages that old. */
double dpa_array_lock_time_s(const dpa_array *array, double message_age_s);
/** The least RMS error of any method that must predict such oscillators `ahead_s` ahead. */
double dpa_array_floor_deg(const dpa_array *array, double q1_s, double q2_per_s, double ahead_s);

DPA_END_DECLS

#endif
