// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The state that nodes exchange, and its bytes. docs/formats.md gives the layout.
 */
#ifndef DPASYNC_MESSAGE_H
#define DPASYNC_MESSAGE_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

#define DPA_MESSAGE_VERSION 2
#define DPA_MESSAGE_MAX_LINKS 10
#define DPA_NO_BURST INT64_MIN
#define DPA_NO_KEEPER UINT16_MAX
#define DPA_MESSAGE_MAX_BYTES 1024

typedef enum {
    DPA_ACQUIRING, /**< Not yet locked. The payload is muted. */
    DPA_LOCKED,
    DPA_HOLDOVER, /**< Coasting on its prediction, which it still trusts. */
    DPA_LOST,     /**< It was locked, but cannot vouch for its phase. The payload is muted. */
    DPA_MUTED,    /**< It would send, but its radio has stalled. Only a dpa_station says so. */
} dpa_state;

/** "acquiring", "locked", "holdover", "lost" or "muted". */
const char *dpa_state_name(dpa_state state);

/** Whether the payload is on air in that state. */
static inline bool dpa_state_sends(dpa_state state)
{
    return state == DPA_LOCKED || state == DPA_HOLDOVER;
}

/** The sender's last measurement of a two-way link, for the other end to cancel the path with. */
typedef struct {
    uint16_t node;
    uint16_t age_rounds;            /**< How long before the message's `sample` that was. */
    double offset_s, rate, flutter; /**< As in dpa_link. */
    /**
     * That node's clock less the sender's, less the delay of its bursts or, without time transfer,
     * of its messages. NaN until it is known.
     */
    double one_way_s;
    double level, variance; /**< As dpa_link's `level` and `measured_variance`. 0 if absent. */
    uint8_t interruptions;  /**< Counts the pilot's jumps, upsets and silences. */
    double absorbed_s;      /**< As in dpa_link. */
} dpa_message_link;

/** Where the sender stands in the whole array. All zeros in a message of version 1. */
typedef struct {
    bool is_present;
    bool is_adrift;    /**< It follows nobody. */
    bool is_waiting;   /**< It follows a neighbour whose messages have stopped. */
    uint16_t hops;     /**< From the keeper, or DPA_NO_KEEPER if the beat has not reached it. */
    uint32_t circle;   /**< Names the nodes whose plain mean it takes. 0 if it takes another. */
    double beat_s;     /**< The keeper's newest beat. */
    double news_age_s; /**< How long ago that left the keeper. */
    double spread_variance; /**< s², of its virtual clock about the array's. */
    double path_variance;   /**< The part of that which moving paths cause. */
    double circle_rate;     /**< ċ, less the plain mean of its links' rates. */
    double contested_s;     /**< For how much longer its epoch must hold back for a rival. */
    uint64_t frame;         /**< In half duplex, names the frame that it keeps to. Otherwise 0. */
    uint64_t highest_frame; /**< The highest that it knows of, which it may not have found yet. */
    uint32_t rival_epoch;   /**< While it holds back: the highest epoch among its rivals, */
    uint16_t rival_node;    /**< and that epoch's keeper. */
    uint8_t moves; /**< Counts the phase breaks that may have moved it, and not just a link. */
    uint32_t senior_epoch; /**< With `rival_epoch`: the lowest epoch that it hears of, */
    uint16_t senior_node;  /**< and that epoch's keeper. */
} dpa_message_standing;

typedef struct {
    uint16_t sender;
    dpa_state state;
    uint64_t boot;        /**< Larger after each restart of the sender. */
    int64_t sample;       /**< The sender's own time, at which all the rest holds. */
    int64_t burst_sample; /**< Where its last time-transfer burst began, or DPA_NO_BURST. */
    uint32_t epoch; /**< With `epoch_node`: when two parts of an array meet, the higher leads. */
    uint16_t epoch_node; /**< That epoch's keeper. */
    double offset_s;     /**< c: the virtual clock less the sender's own. */
    double rate;         /**< ċ. */
    double time_shift_s; /**< Array time less the virtual clock. */
    double share;        /**< The push-sum weight, s ÷ d_out. */
    double mean_rate;    /**< The anchor's estimate of the array's mean ċ. */
    double smooth_mean_rate;
    double mean_step_s; /**< The anchor's estimate of the array's mean step in c. */
    double slip_rad;    /**< How far the sender's transmitter has jumped, in all. */
    double uptime_s; /**< How long the sender has run, and so how far its clock may have drifted. */
    double usual_age_s; /**< Of the messages that reach it. 0 if it does not know yet. */
    uint16_t link_count;
    dpa_message_link links[DPA_MESSAGE_MAX_LINKS];
    dpa_message_standing standing;
} dpa_message;

/** Writes at most DPA_MESSAGE_MAX_BYTES, and returns how many. With no standing, as version 1. */
size_t dpa_message_encode(const dpa_message *message, uint8_t *bytes);
/** Checks the framing. Whether the values are believable is the receiving node's to judge. */
bool dpa_message_decode(const uint8_t *bytes, size_t size, dpa_message *message, dpa_error *error);

DPA_END_DECLS

#endif
