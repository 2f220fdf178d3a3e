// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * A whole simulated array: the air, the driver and the probe, joined.
 */
#ifndef DPASYNC_SIM_SIMULATION_H
#define DPASYNC_SIM_SIMULATION_H

#include <dpasync/sim/closed_loop.h>
#include <dpasync/sim/driver.h>
#include <dpasync/sim/probe.h>

DPA_BEGIN_DECLS

typedef struct {
    /**
     * Keep every node on the same round. Otherwise a node whose clock has fallen a round behind
     * the others waits, as it would in real time.
     */
    bool lock_step;
    /** Use dpa_air_measure and the corrections in place of samples. It is several times faster. */
    bool skip_samples;
    /**
     * Nodes hear all that the others send, through the medium, in place of pilots alone. The
     * probe's score then comes from the corrections. It excludes both settings above.
     */
    bool closed_loop;
    dpa_scene scene; /**< For a closed loop. */
} dpa_simulation_config;

typedef struct dpa_simulation dpa_simulation;

dpa_simulation_config dpa_simulation_defaults(void);
dpa_simulation *dpa_simulation_create(const dpa_array *array, const dpa_world *world,
                                      const dpa_simulation_config *config, dpa_error *error);
void dpa_simulation_destroy(dpa_simulation *simulation);

/**
 * Runs `rounds` more rounds. In lock-step it can also write what each node received, as
 * `received[node][round][sample]`, and `corrections[node][round]`. Either may be NULL.
 */
void dpa_simulation_run(dpa_simulation *simulation, size_t rounds, dpa_iq *received,
                        dpa_correction *corrections);

/** Is given what the radios receive, in order and with no gap. Listening changes nothing. */
typedef struct {
    void *context;
    /** A node's window, which starts at its sample `first`. Both are NULL in a round that it waits.
     */
    void (*node)(void *context, size_t node, int64_t first, const dpa_iq *window,
                 const dpa_correction *correction);
    /** A target's next samples, in a closed loop. The probe is target 0. */
    void (*target)(void *context, size_t target, const dpa_iq *samples, size_t count);
} dpa_simulation_tap;

/** Before the first round. Either function may be NULL. */
void dpa_simulation_set_tap(dpa_simulation *simulation, dpa_simulation_tap tap);
/**
 * From now on, carries a feeder's pieces to the living nodes, and their receipts back, with no
 * delay. Its clock is the rounds so far, in seconds. The array's programme must be empty.
 */
void dpa_simulation_set_feeder(dpa_simulation *simulation, dpa_feeder *feeder);
/** From now on, passes each block that a living node makes to `sink`: see dpa_station_block. */
void dpa_simulation_set_block_sink(dpa_simulation *simulation,
                                   void (*sink)(void *context, const uint8_t *bytes, size_t size),
                                   void *context);
const dpa_array *dpa_simulation_array(const dpa_simulation *simulation);
const dpa_world *dpa_simulation_world(const dpa_simulation *simulation);
dpa_probe *dpa_simulation_probe(dpa_simulation *simulation);
dpa_node *dpa_simulation_node(dpa_simulation *simulation, size_t node);
dpa_station *dpa_simulation_station(dpa_simulation *simulation, size_t node);
/** How many have been run. */
uint64_t dpa_simulation_rounds(const dpa_simulation *simulation);
/** The node's latest. */
const dpa_correction *dpa_simulation_correction(const dpa_simulation *simulation, size_t node);

/** NULL unless the loop is closed. */
dpa_closed_loop *dpa_simulation_closed_loop(dpa_simulation *simulation);
/**
 * Runs a closed loop on until the probe receiver has heard `count` more samples, and returns the
 * first one's index on its clock. The receiver misses what passes in dpa_simulation_run.
 */
int64_t dpa_simulation_listen(dpa_simulation *simulation, dpa_iq *samples, size_t count);
/** The same, and writes each node's share of the samples as `shares[node][sample]`. */
int64_t dpa_simulation_listen_apart(dpa_simulation *simulation, dpa_iq *samples, dpa_iq *shares,
                                    size_t count);
/**
 * The same for any target. With a `position_m`, the shares are those that it would get there, or
 * zeros if that is too far off.
 */
int64_t dpa_simulation_look(dpa_simulation *simulation, size_t target, const double *position_m,
                            dpa_iq *samples, dpa_iq *shares, size_t count);

DPA_END_DECLS

#endif
