// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Stage 3: push-sum on virtual clocks, with the anchor and the lock states.
 */
#ifndef DPASYNC_CONSENSUS_H
#define DPASYNC_CONSENSUS_H

#include <dpasync/links.h>
#include <dpasync/message.h>

DPA_BEGIN_DECLS

/** What the transmitter should do for one round. */
typedef struct {      // NOLINT(clang-analyzer-optin.performance.Padding): the order is released
    int64_t sample;   /**< The first sample that it holds for: the window's end plus the lead. */
    double phase_rad; /**< The payload's rotation at that sample, unwrapped. */
    double freq_hz;
    double array_offset_s; /**< Array time less the node's own, at that sample. */
    double rate;           /**< Of that offset. */
    double error_deg;      /**< The node's own estimate of its RMS phase error. */
    dpa_state state;
    bool has_burst;       /**< Whether the node has sent a time-transfer burst yet. */
    int64_t burst_sample; /**< Where the latest one starts. */
    bool seeks_frame;     /**< In half duplex: it sends nothing at all, so as to find the frame. */
} dpa_correction;

/** The method, and the baselines to set beside it. They can be switched while running. */
typedef enum {
    DPA_METHOD_CONSENSUS,
    DPA_METHOD_SYNC_OFF, /**< The payload goes out unrotated. Consensus runs on, unused. */
    /** Each node copies the neighbour nearest to node 0, for as long as it hears that one. */
    DPA_METHOD_LEADER,
    DPA_METHOD_NO_LEARNING, /**< Consensus, on filters that keep their first guess of the noise. */
} dpa_method;

/** What a node is doing with a link. */
typedef enum {
    DPA_LINK_NO_PILOT,
    DPA_LINK_NO_MESSAGES,
    DPA_LINK_SETTLING, /**< Heard, and not yet trusted. */
    DPA_LINK_ACTIVE,
    DPA_LINK_DISPUTED,  /**< Heard, but its clock disagrees with ours. */
    DPA_LINK_NO_BURSTS, /**< Heard, but time transfer has not finished. */
} dpa_link_use;

/** "no pilot", "no messages", "settling", "active", "disputed" or "no bursts". */
const char *dpa_link_use_name(dpa_link_use use);

typedef struct {
    size_t node;
    dpa_link_use use;
    dpa_link estimate;
    double gap_deg;       /**< The neighbour's virtual clock less ours, at the carrier. */
    double path_deg;      /**< How far the path has moved, on a two-way link. Otherwise NaN. */
    double delay_s;       /**< Of the path and both radios, by time transfer. Otherwise NaN. */
    double message_age_s; /**< The mean, when used. */
    uint64_t messages;    /**< Accepted. */
    uint64_t missed;      /**< Judged by the gaps between them. */
    uint64_t stale;       /**< Repeated or overtaken. */
    uint64_t invalid;     /**< Ignored for values that were not finite, or out of range. */
    uint32_t zeroings;    /**< Each after the first moves the phase that a calibration saw. */
} dpa_link_status;

typedef enum {
    DPA_CALIBRATION_NONE,
    DPA_CALIBRATION_VALID,
    DPA_CALIBRATION_STALE, /**< Still applied, but made before a restart or a phase break. */
} dpa_calibration_state;

/** "none", "valid" or "stale". */
const char *dpa_calibration_state_name(dpa_calibration_state state);

/** Why a node is not sending. */
typedef enum {
    DPA_REASON_NONE,
    DPA_REASON_NO_PILOT,
    DPA_REASON_NO_MESSAGES,
    DPA_REASON_NO_BURSTS,
    DPA_REASON_SETTLING,
    DPA_REASON_DISPUTED,
    DPA_REASON_NO_KEEPER, /**< It is in step with its neighbours, but not yet with the array. */
    /** The next four name the largest part of an error that is beyond `max_error`. */
    DPA_REASON_PATHS,
    DPA_REASON_OLD_MESSAGES,
    DPA_REASON_WEAK_PILOTS,
    DPA_REASON_LEAD,
    /** It is in step, and its station holds the payload back until it has a weight. */
    DPA_REASON_NO_WEIGHT,
    DPA_REASON_NO_TARGET,
} dpa_reason;

/** What is wrong and what to do about it, as words that follow the node's name. */
const char *dpa_reason_text(dpa_reason reason);

typedef struct {
    dpa_state state;
    double error_deg;
    double lock_time_s; /**< From the node's first window to its first lock. NaN until then. */
    double freq_hz;     /**< The correction's. */
    double weight;      /**< Push-sum's s. */
    uint32_t epoch;
    /** Counts the events after which the node's phase may differ from what was calibrated. */
    uint32_t phase_breaks;
    dpa_calibration_state calibration; /**< Only a whole node has one. */
    size_t link_count;
    uint32_t steerings; /**< The commands to steer that a whole node has acted on. */
    dpa_reason reason;
} dpa_status;

/**
 * How the samples that a node has just received stand to the array. At `sample` plus `t` seconds,
 * array time is `array_offset_s + rate·t` ahead of the node's, and turning the sample back by
 * `phase_rad + 2π·freq_hz·t` brings it to array phase. No weight is in it.
 */
typedef struct {
    int64_t sample; /**< The end of the last window. */
    double phase_rad, freq_hz;
    double array_offset_s, rate;
    dpa_state state;
} dpa_reception;

typedef struct dpa_consensus dpa_consensus;

/** `boot` tells this run of the node from earlier ones: a live node passes the time of day. */
dpa_consensus *dpa_consensus_create(const dpa_array *array, size_t node, uint64_t boot,
                                    dpa_error *error);
void dpa_consensus_destroy(dpa_consensus *consensus);

void dpa_consensus_set_method(dpa_consensus *consensus, dpa_method method);

/** Keeps the message for the next round, if it is a neighbour's newest and is believable. */
bool dpa_consensus_receive(dpa_consensus *consensus, const dpa_message *message);
/** Whether time transfer still needs this neighbour's bursts. A whole node looks for them. */
bool dpa_consensus_wants_bursts(const dpa_consensus *consensus, size_t link);
/** One of them arrived at `sample` plus `fraction`. */
void dpa_consensus_hear_burst(dpa_consensus *consensus, size_t link, int64_t sample,
                              double fraction);
/** While set, the node starts no burst, since a packet covers the slot. */
void dpa_consensus_hold_bursts(dpa_consensus *consensus, bool hold);
/** Whether some neighbour says that its payload is on air. */
bool dpa_consensus_hears_senders(const dpa_consensus *consensus);
/** Whether some node may still need this one's bursts. */
bool dpa_consensus_owes_bursts(const dpa_consensus *consensus);
/** Runs one round on what dpa_links_step gave. */
const dpa_correction *dpa_consensus_step(dpa_consensus *consensus, const dpa_link *links);
/** The message to send after this round, or NULL if none is due. */
const dpa_message *dpa_consensus_message(const dpa_consensus *consensus);
/** After a round, with the own pilot's link that it was given. */
dpa_reception dpa_consensus_reception(const dpa_consensus *consensus, const dpa_link *own_pilot);
dpa_status dpa_consensus_status(const dpa_consensus *consensus);
dpa_link_status dpa_consensus_link_status(const dpa_consensus *consensus, size_t link);

DPA_END_DECLS

#endif
