// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Stage 2: one learning Kalman filter for each link, on the neighbour's clock less ours.
 */
#ifndef DPASYNC_LINKS_H
#define DPASYNC_LINKS_H

#include <dpasync/estimator.h>

DPA_BEGIN_DECLS

/** One link after one round. The first of a round's links describes the node's own pilot. */
typedef struct {
    int64_t sample;         /**< The end of the window: the instant that the estimate is for. */
    double offset_s;        /**< The neighbour's clock less ours, up to a constant. */
    double rate;            /**< Of the offset, in seconds a second. */
    double offset_variance; /**< s². */
    double rate_variance;
    double r_s2;     /**< Learned measurement variance. */
    double q1_s;     /**< Learned white frequency noise, of both oscillators together. */
    double q2_per_s; /**< Learned random-walk frequency noise, likewise. */
    double snr;      /**< Pilot to noise power, per sample. 0 while the pilot is missing. */
    /**
     * How much the pilot's level is moving, beyond noise, as a variance of its logarithm. Whatever
     * does that, a jammer or a moving reflection, moves its phase by about as many rad².
     */
    double flutter;
    double silent_s;   /**< Since the last measurement, less covered rounds. INFINITY before one. */
    double slip_rad;   /**< Own pilot only: how far the node's transmitter has jumped. */
    double absorbed_s; /**< The sum of the jumps that `offset_s` leaves out. */
    uint32_t upsets;   /**< The offset may have lost whole pilot cycles at each. */
    uint32_t jumps;    /**< Phase jumps that were absorbed. */
    bool settled;      /**< Followed for long enough to steer by. */
    /** The pilot's amplitude in this round. 0 if there is no measurement, nor the next two. */
    double level;
    double measured_s;        /**< `offset_s` by this round's measurement alone. */
    double measured_variance; /**< s². */
    double covered_s;         /**< What `silent_s` leaves out. */
    bool is_covered;          /**< As the tone was. */
    /** Own pilot only: the transmitter's phase less the receiver's, up to a constant. */
    double reference_rad;
} dpa_link;

typedef struct dpa_links dpa_links;

dpa_links *dpa_links_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_links_destroy(dpa_links *links);

/** See dpa_phase_filter_ignore_learning. */
void dpa_links_ignore_learning(dpa_links *links, bool ignore);

/**
 * Takes one round's tones and gives as many links: the node's own, then one for each neighbour.
 * Rounds may be skipped, but windows must start a whole number of rounds apart.
 */
void dpa_links_step(dpa_links *links, const dpa_tone *tones, dpa_link *estimates);

DPA_END_DECLS

#endif
