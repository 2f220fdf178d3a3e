// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Monte Carlo runs of the model in Rashid and Nanzer's paper (arXiv 2207.11859).
 *
 * Results depend on the settings alone, not on the number of threads. Methods that are given the
 * same seed meet the same noise, and the same graphs if their links are of one kind.
 * A node's total phase is 2πT·f + θ.
 */
#ifndef DPASYNC_SIM_STUDY_H
#define DPASYNC_SIM_STUDY_H

#include <dpasync/plugin.h>

DPA_BEGIN_DECLS

typedef struct {
    uint32_t sender, listener;
} dpa_study_link;

/** Each is read by the one method that it names. */
typedef struct {
    double lms_step;       /**< dlms: μ. 0 takes the one that estimates best. */
    double consensus_gain; /**< kcif: ε times the neighbourhood's size. 0 takes the tuned one. */
    double vb_confidence;  /**< vb-hcmci: τ, the measurements that its prediction is worth. */
    int64_t vb_passes;     /**< vb-hcmci: in each iteration. */
    double frequency_step_hz; /**< stepped-push-sum: what an oscillator can be tuned by. */
} dpa_study_tuning;

typedef struct {
    const char *algorithm;
    int64_t nodes;
    double connectivity;         /**< The share of all node pairs that each trial links. */
    bool two_way;                /**< Links pairs both ways, even if the method needs no more. */
    const dpa_study_link *links; /**< If not NULL, the graph of every trial. */
    size_t link_count;
    double snr_db;
    bool true_bounds;   /**< The Cramér-Rao bounds, in place of those that the paper prints. */
    double drift_scale; /**< Multiplies σ_f. */
    char init;          /**< The paper's starting guess: 'a' is poor, and 'b' has the true Q. */
    double em_memory;   /**< α */
    int64_t iterations;
    int64_t trials;
    uint64_t seed;
    int64_t threads; /**< 0 leaves it to OpenMP. */
    dpa_study_tuning tuning;
    /** A clock model takes the filter's place, and a mixing rule that of the weights. */
    dpa_plugins plugins;
} dpa_study_settings;

/** One iteration's scores. Each is a mean over trials, but for `spread_sd_deg`. */
typedef struct {
    double spread_deg;    /**< Sample standard deviation of total phase, after the update. */
    double spread_sd_deg; /**< Standard deviation of that over trials. */
    /** RMS error of the total phase that nodes report. NaN if they share something else. */
    double estimate_error_deg;
    double mean_error_deg; /**< How far the mean total phase lies from where it began. */
    double freq_spread_hz; /**< Sample standard deviation of frequency, after the update. */
} dpa_study_score;

/** Called between batches of trials, on the caller's thread. Returns false to give up. */
typedef bool dpa_study_progress(void *context, int64_t trials_done);

dpa_study_settings dpa_study_defaults(void);

/** The name of each method in turn, then NULL. */
const char *dpa_study_algorithm(size_t index);

/** What one node broadcasts in one iteration, at 8 bytes a number. 0 if there is no such method. */
size_t dpa_study_message_bytes(const char *algorithm);

/** Checks each setting's range. The calls below do so too, and also check the graph. */
bool dpa_study_check(const dpa_study_settings *settings, dpa_error *error);

/**
 * Fills one score per iteration. `progress` may be NULL. A method whose result is not finite ends
 * the run, with an error that names it and the iteration.
 */
bool dpa_study_run(const dpa_study_settings *settings, dpa_study_score *scores,
                   dpa_study_progress *progress, void *context, dpa_error *error);

/**
 * One trial's states, as [iterations + 1][2][nodes]: frequencies in Hz from the carrier, then
 * phases in radians. The first are those at the start.
 */
bool dpa_study_trace(const dpa_study_settings *settings, uint64_t trial, double *states,
                     dpa_error *error);

/** One trial's weighting matrix W, as [listener][sender]. */
bool dpa_study_weights(const dpa_study_settings *settings, uint64_t trial, double *weights,
                       dpa_error *error);

/** σ_e: the standard deviation that one iteration adds to a node's measured total phase. */
double dpa_study_step_noise_deg(const dpa_study_settings *settings);

DPA_END_DECLS

#endif
