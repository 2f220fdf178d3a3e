// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The simulated truth: oscillators, air and network. No node may read it.
 */
#ifndef DPASYNC_SIM_WORLD_H
#define DPASYNC_SIM_WORLD_H

#include <dpasync/message.h>
#include <dpasync/outlook.h>
#include <dpasync/settings.h>
#include <dpasync/sim/faults.h>
#include <dpasync/sim/random.h>

DPA_BEGIN_DECLS

#define DPA_MAX_RECORD (1 << 20)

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
    /** Eight more moving rays between each two nodes, together against their direct path. */
    double scatter_db;
    double leak_scatter_db;      /**< The same on a node's path to its own receiver. */
    double delay_spread_s;       /**< Each of those rays is late by this on average. */
    double antenna_spacing_m;    /**< Between a node's sending and receiving antennas. */
    double radio_gain_spread_db; /**< Each transmitter and each receiver is off by up to this. */
    double delay_mismatch_s;     /**< And has up to this much group delay of its own. */
    double fan_s;                /**< The peak of a sine on each clock, at 45 to 120 Hz. */
    double draught;              /**< RMS of a wander in frequency, which is flat to 0.5 Hz. */
    double flicker;              /**< The floor of the Allan deviation. */
    double warm_up_per_s;        /**< Each frequency ramps at up to this, either way. */
    double micro_jump;           /**< RMS of rare steps in frequency. */
    double micro_jumps_per_s;
    double synthesiser_deg; /**< RMS of 1/f phase noise, on each TX and RX LO apart. */
    double packet_db;       /**< Chirps 500 kHz wide and 50 ms long, against a pilot. */
    double packets_per_s;
    /**
     * A measured oscillator's time error, at even steps. Each clock follows a stretch of its own,
     * and `q1_s` then only fills in between the points. It is read only by `_create` functions.
     */
    const double *record_s;
    size_t record_count;
    double record_step_s;
    double switch_settling_s; /**< See switch.h. */
    double switch_leak_db;    /**< What a switch that sends still lets through to its receiver. */
    /** Copy the array's. Those nodes have the oscillator of the one before. */
    dpa_node_set further_channels;
} dpa_world;

/** Its numbers but the seed and the record. Hosts need not agree on them. */
dpa_settings dpa_world_settings(void);
dpa_world dpa_world_defaults(void);
bool dpa_world_check(const dpa_world *world, dpa_error *error);

/** For dpa_array_outlook. */
dpa_conditions dpa_world_conditions(const dpa_world *world);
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
/** Spoils one of the message's values, if its sender has the fault `bad_state` then. */
void dpa_world_spoil(const dpa_world *world, dpa_random *random, double time_s,
                     dpa_message *message);

DPA_END_DECLS

#endif
