// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The simulated truth: oscillators, air and network. No node may read it.
 */
#ifndef DPASYNC_SIM_WORLD_H
#define DPASYNC_SIM_WORLD_H

#include <dpasync/sim/faults.h>
#include <dpasync/sim/random.h>

DPA_BEGIN_DECLS

typedef struct {
    uint64_t seed;
    double q1_s;            /**< Each oscillator's white frequency noise. */
    double q2_per_s;        /**< Its random-walk frequency noise. */
    double start_offset;    /**< Oscillators start uniformly within ± this fraction. */
    double snr_db;          /**< Of a neighbour's pilot, per sample. */
    double gain_spread_db;  /**< Links are stronger or weaker by up to this. */
    double stranger_db;     /**< Pilots of nodes that are not neighbours, against a neighbour's. */
    double own_pilot_db;    /**< The node's own pilot, likewise. -INFINITY for none. */
    double dc_db;           /**< The receiver's DC offset, likewise. */
    double image_db;        /**< IQ imbalance: each image against its tone. */
    double tuning_error_hz; /**< Transmitters are up to this far off their own receivers. */
    /** One moving reflection between each two nodes, against their direct path. -INFINITY for none.
     */
    double reflection_db;
    double reflection_doppler_hz; /**< Each is from half of this to all of it, either way. */
    double reflection_delay_s;    /**< Likewise, after the direct path. */
    /**
     * These three need the medium. First, each amplifier's power outside the band of a QPSK payload
     * of the default amplitude, against that payload. -INFINITY for none.
     */
    double regrowth_db;
    double rx_gain_db;       /**< Ahead of the ADC, which clips at ±1. */
    unsigned adc_bits;       /**< 0 for no ADC at all. */
    double message_delay_s;  /**< Messages are at least one round old in any case. */
    double message_jitter_s; /**< Up to this much more. */
    double message_loss;     /**< The fraction lost. */
    double clock_start_s;    /**< What every node's clock reads at the start. */
    size_t fault_count;
    dpa_fault faults[DPA_MAX_FAULTS];
} dpa_world;

dpa_world dpa_world_defaults(void);
bool dpa_world_check(const dpa_world *world, dpa_error *error);

/** Every node's first sample. */
int64_t dpa_world_first_sample(const dpa_world *world, const dpa_array *array);
/** How far the node's transmitter is tuned from its own receiver. */
double dpa_world_tuning_error_hz(const dpa_world *world, size_t node);
bool dpa_world_is_dead(const dpa_world *world, size_t node, double time_s);
/** How often the node has come back from the dead by then. */
uint32_t dpa_world_restarts(const dpa_world *world, size_t node, double time_s);
/** Whether a fault keeps the sender's pilot from the listener. */
bool dpa_world_is_cut(const dpa_world *world, size_t sender, size_t listener, double time_s);

/** What the network does to one message. */
typedef struct {
    bool is_lost;     /**< It never arrives. */
    bool is_repeated; /**< It arrives again, later. */
    double delay_s;   /**< Of its first arrival. */
} dpa_message_fate;

/** Draws the fate of a message that is sent at that time. */
dpa_message_fate dpa_world_message_fate(const dpa_world *world, dpa_random *random, size_t sender,
                                        size_t listener, double time_s);

DPA_END_DECLS

#endif
