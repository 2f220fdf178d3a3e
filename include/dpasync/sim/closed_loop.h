// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The radios of a simulation whose nodes hear all that is sent, payloads too, as do targets with
 * oscillators of their own. Radio `node_count` is the probe, and any further targets follow it.
 */
#ifndef DPASYNC_SIM_CLOSED_LOOP_H
#define DPASYNC_SIM_CLOSED_LOOP_H

#include <dpasync/sim/medium.h>
#include <dpasync/station.h>

DPA_BEGIN_DECLS

/** The truth about the radios, beyond what the world says. All zeros will do. */
typedef struct {
    /** The earliest and the latest of the nodes' clocks start this far apart. */
    double clock_spread_s;
    double group_delay_s; /**< Each radio's is up to this, in each direction. */
    /** x, y and z of each radio. With NULL, paths have a phase and no delay. */
    const double *position_m;
    size_t further_targets; /**< Besides the probe. */
} dpa_scene;

typedef struct dpa_closed_loop dpa_closed_loop;

/** dpa_simulation_create calls this. */
dpa_closed_loop *dpa_closed_loop_create(const dpa_array *array, const dpa_world *world,
                                        const dpa_scene *scene, dpa_error *error);
void dpa_closed_loop_destroy(dpa_closed_loop *loop);

/** Every node's payload sample k is `cycle[k mod length]`. It is not copied. With NULL, each sends
 * its own. */
void dpa_closed_loop_set_payload(dpa_closed_loop *loop, const dpa_iq *cycle, size_t length);
/** What a target sends from the start, as a node would its payload. It is not copied. */
void dpa_closed_loop_set_uplink(dpa_closed_loop *loop, size_t radio, const dpa_iq *samples,
                                size_t length, bool repeat);
/**
 * It is then silent outside that part of each frame, and until a node has locked. Its uplink starts
 * with a frame: at array time 0 if it repeats, and otherwise 0.1 s after that lock.
 */
void dpa_closed_loop_set_turn(dpa_closed_loop *loop, size_t radio, dpa_span turn);
/** What the way to a target multiplies each node's samples by: see dpa_probe_calibrate. */
void dpa_closed_loop_paths(const dpa_closed_loop *loop, size_t radio, dpa_iq *paths);
/** Its x, y and z. */
const double *dpa_closed_loop_position_m(const dpa_closed_loop *loop, size_t radio);
/** Moves a radio to x, y, z. False if that is further from another than the scene allowed for. */
bool dpa_closed_loop_move(dpa_closed_loop *loop, size_t radio, const double *position_m);
/** From where it was last put, a target walks at x, y and z metres a second, while it has room. */
void dpa_closed_loop_walk(dpa_closed_loop *loop, size_t radio, const double *velocity_m_per_s);

/** What the radio's clock reads at the start, in samples. */
int64_t dpa_closed_loop_first_sample(const dpa_closed_loop *loop, size_t radio);
/** The true time at which the radio's clock reads `sample`. */
double dpa_closed_loop_true_time_s(dpa_closed_loop *loop, size_t radio, int64_t sample);
/** The first sample of the radio's clock that is not before a true time. */
int64_t dpa_closed_loop_sample_at(dpa_closed_loop *loop, size_t radio, double true_time_s);
/** NaN until a node has locked, and unless the array aims or has an uplink. */
double dpa_closed_loop_array_sample(dpa_closed_loop *loop, size_t radio, int64_t sample);

/** Writes what the radio receives from its sample `first` on. */
void dpa_closed_loop_receive(dpa_closed_loop *loop, size_t radio, int64_t first, size_t count,
                             dpa_iq *samples);
/** What one sender adds to those samples: no noise, DC or other sender is in it. */
void dpa_closed_loop_receive_from(dpa_closed_loop *loop, size_t radio, size_t sender, int64_t first,
                                  size_t count, dpa_iq *samples);
/** Puts the station's next output on air. */
void dpa_closed_loop_send(dpa_closed_loop *loop, size_t radio, dpa_station *station);
/** Puts a node's last round on air from its sample `first`. With NULL, silence. */
void dpa_closed_loop_transmit(dpa_closed_loop *loop, size_t radio, dpa_node *node, int64_t first);

DPA_END_DECLS

#endif
