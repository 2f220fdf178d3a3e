// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The state that nodes exchange, and its bytes. docs/formats.md gives the layout.
 */
#ifndef DPASYNC_MESSAGE_H
#define DPASYNC_MESSAGE_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

#define DPA_MESSAGE_VERSION 1
#define DPA_MESSAGE_MAX_LINKS 10
#define DPA_NO_BURST INT64_MIN
#define DPA_MESSAGE_MAX_BYTES 512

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
} dpa_message_link;

typedef struct {
    uint16_t sender;
    dpa_state state;
    uint64_t boot;        /**< Larger after each restart of the sender. */
    int64_t sample;       /**< The sender's own time, at which all the rest holds. */
    int64_t burst_sample; /**< Where its last time-transfer burst began, or DPA_NO_BURST. */
    uint32_t epoch; /**< With `epoch_node`: when two parts of an array meet, the higher leads. */
    uint16_t epoch_node;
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
} dpa_message;

/** Writes at most DPA_MESSAGE_MAX_BYTES, and returns how many. */
size_t dpa_message_encode(const dpa_message *message, uint8_t *bytes);
/** Checks the framing. Whether the values are believable is the receiving node's to judge. */
bool dpa_message_decode(const uint8_t *bytes, size_t size, dpa_message *message, dpa_error *error);

DPA_END_DECLS

#endif
