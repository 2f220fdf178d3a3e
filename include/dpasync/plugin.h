// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A user's own clock model or mixing rule, for the paper's model and for a whole array.
 *
 * A phase is in radians at the carrier, and is never wrapped. It grows when a clock runs fast: by
 * 2π times `freq_hz` each second. docs/own-methods.md says what each kind of run puts in the
 * fields.
 */
#ifndef DPASYNC_PLUGIN_H
#define DPASYNC_PLUGIN_H

#include <dpasync/common.h>

DPA_BEGIN_DECLS

#define DPA_PLUGIN_VERSION 1

typedef struct {
    uint64_t number; /**< From 1, since the node started. */
    size_t node, node_count;
    double interval_s; /**< One round. */
    double lead_s;     /**< How far ahead a clock model must look. */
    double carrier_hz;
    /** For a clock model: false if the clock may have jumped since the last round. */
    bool is_continuous;
    void *context; /**< From dpa_plugin_choice. */
} dpa_plugin_round;

typedef struct {
    double phase_rad, freq_hz;
} dpa_plugin_clock;

/** One of the clocks that a node is about to average. */
typedef struct {
    uint32_t node;
    uint32_t hears, listeners; /**< How many others it hears, and how many hear it. */
    double weight;             /**< What the built-in rule gives it. These sum to 1. */
    double gap_rad, gap_hz;    /**< Its clock less that of the node. */
    double variance;           /**< Of the measurement of that gap, rad². */
    double age_s;              /**< Of its newest message. */
} dpa_plugin_member;

/**
 * What a library exports, as `dpasync_plugin`. It needs only one of the two functions. Each returns
 * NULL, or one line that says why the run must stop. Several threads may call them at once.
 */
typedef struct {
    unsigned version;    /**< DPA_PLUGIN_VERSION */
    size_t memory_bytes; /**< Each function gets this much for each node, zeroed at its start. */
    /** Replaces the clock's reading with where it will be after `round->lead_s`. */
    const char *(*forecast)(void *memory, const dpa_plugin_round *round, dpa_plugin_clock *clock);
    /** Gives each member a weight of 0 or more, at any scale. The first is the node itself. */
    const char *(*weigh)(void *memory, const dpa_plugin_round *round,
                         const dpa_plugin_member *members, size_t count, double *weights);
} dpa_plugin;

typedef struct {
    const dpa_plugin *plugin; /**< NULL leaves the built-in method. */
    const char *name;         /**< For messages. */
    void *context;
} dpa_plugin_choice;

/** What one run uses. The nodes that share it must run on one thread. */
typedef struct dpa_plugins {
    dpa_plugin_choice clock_model, mixing;
    /** Empty until a call fails. Then it names the method and the round, and no more are made. */
    dpa_error failure;
    size_t failed_node;
} dpa_plugins;

/** Checks each choice's version, and that it has the function that it was chosen for. */
bool dpa_plugins_check(const dpa_plugins *plugins, dpa_error *error);
/** False, with `clock` as it was, if the model fails, or its forecast is not finite or absurd. */
bool dpa_plugins_forecast(dpa_plugins *plugins, void *memory, dpa_plugin_round round,
                          dpa_plugin_clock *clock);
/** Likewise. The weights come back with a sum of 1. */
bool dpa_plugins_weigh(dpa_plugins *plugins, void *memory, dpa_plugin_round round,
                       const dpa_plugin_member *members, size_t count, double *weights);

DPA_END_DECLS

#endif
