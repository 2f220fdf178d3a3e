// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/sim/air.h>
#include <dpasync/sim/simulation.h>

#include <stdlib.h>
#include <string.h>

struct dpa_simulation {
    dpa_simulation_config config;
    dpa_world world;
    size_t node_count, window;
    int64_t lead_samples;
    double round_s;
    uint64_t rounds;
    dpa_air *air; // or else:
    dpa_closed_loop *loop;
    size_t listener;    // the radio that was last listened to; 0 if rounds have passed since
    int64_t next_heard; // its next sample
    dpa_simulation_tap tap;
    int64_t *tapped; // each target's samples so far
    dpa_feeder *feeder;
    void (*block_sink)(void *, const uint8_t *, size_t);
    void *block_context;
    dpa_driver *driver;
    dpa_probe *probe;
    dpa_iq *tx;
    // For each node.
    dpa_iq *rx;
    dpa_tone *tones;
    const dpa_iq **windows;
    const dpa_tone **measured;
    int64_t *first;
    double *time_s;
    uint32_t *restarts;
    dpa_correction *corrections;
};

dpa_simulation_config dpa_simulation_defaults(void)
{
    return (dpa_simulation_config){0};
}

static bool fill(dpa_simulation *sim, const dpa_array *array, dpa_error *error)
{
    const size_t count = sim->node_count = array->node_count;
    sim->window = dpa_array_window(array);
    sim->lead_samples = dpa_array_lead_samples(array);
    sim->round_s = dpa_array_round_s(array);
    if (sim->config.closed_loop)
        sim->loop = dpa_closed_loop_create(array, &sim->world, &sim->config.scene, error);
    else
        sim->air = dpa_air_create(array, &sim->world, error);
    sim->driver = dpa_driver_create(array, &sim->world, error);
    sim->probe = dpa_probe_create(array, &sim->world, error);
    sim->tx = dpa_allocate(sim->window, sizeof *sim->tx, error);
    sim->rx = dpa_allocate(count * sim->window, sizeof *sim->rx, error);
    sim->tones = dpa_allocate(count * count, sizeof *sim->tones, error);
    sim->windows = dpa_allocate(count, sizeof(dpa_iq *), error);
    sim->measured = dpa_allocate(count, sizeof(dpa_tone *), error);
    sim->first = dpa_allocate(count, sizeof *sim->first, error);
    sim->time_s = dpa_allocate(count, sizeof *sim->time_s, error);
    sim->restarts = dpa_allocate(count, sizeof *sim->restarts, error);
    sim->corrections = dpa_allocate(count, sizeof *sim->corrections, error);
    sim->tapped = dpa_allocate(1 + sim->config.scene.further_targets, sizeof *sim->tapped, error);
    if (!(sim->air || sim->loop) || !sim->tapped || !sim->driver || !sim->probe || !sim->tx ||
        !sim->rx || !sim->tones || !sim->windows || !sim->measured || !sim->first || !sim->time_s ||
        !sim->restarts || !sim->corrections)
        return false;
    for (size_t node = 0; node < count; node++)
        sim->first[node] = sim->loop ? dpa_closed_loop_first_sample(sim->loop, node)
                                     : dpa_world_first_sample(&sim->world, array);
    return true;
}

dpa_simulation *dpa_simulation_create(const dpa_array *array, const dpa_world *world,
                                      const dpa_simulation_config *config, dpa_error *error)
{
    if (!dpa_array_check(array, error) || !dpa_world_check(world, error))
        return NULL;
    if (config->closed_loop && (config->lock_step || config->skip_samples)) {
        dpa_fail(error, "a closed loop can neither run in lock-step nor skip samples");
        return NULL;
    }
    if (array->duplex == DPA_DUPLEX_HALF && !config->closed_loop) {
        dpa_fail(error, "half duplex is simulated only in a closed loop");
        return NULL;
    }
    dpa_simulation *sim = dpa_allocate(1, sizeof *sim, error);
    if (!sim)
        return NULL;
    sim->config = *config;
    sim->world = *world;
    if (fill(sim, array, error))
        return sim;
    dpa_simulation_destroy(sim);
    return NULL;
}

void dpa_simulation_destroy(dpa_simulation *sim)
{
    if (!sim)
        return;
    dpa_air_destroy(sim->air);
    dpa_closed_loop_destroy(sim->loop);
    dpa_driver_destroy(sim->driver);
    dpa_probe_destroy(sim->probe);
    void *const buffers[] = {sim->tx,          sim->rx,    sim->tones,  sim->windows,
                             sim->measured,    sim->first, sim->time_s, sim->restarts,
                             sim->corrections, sim->tapped};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(sim);
}

// The latest start of a window that belongs in this round.
static double horizon_s(dpa_simulation *sim)
{
    double earliest_s = INFINITY;
    for (size_t node = 0; node < sim->node_count; node++) {
        sim->time_s[node] = sim->loop
                                ? dpa_closed_loop_true_time_s(sim->loop, node, sim->first[node])
                                : dpa_air_next_time_s(sim->air, node);
        earliest_s = fmin(earliest_s, sim->time_s[node]);
    }
    return sim->config.lock_step ? INFINITY : earliest_s + sim->round_s;
}

static void receive(dpa_simulation *sim, size_t node)
{
    dpa_iq *rx = sim->rx + node * sim->window;
    dpa_tone *tones = sim->tones + node * sim->node_count;
    if (sim->loop)
        dpa_closed_loop_receive(sim->loop, node, sim->first[node], sim->window, rx);
    else if (sim->config.skip_samples)
        dpa_air_measure(sim->air, node, tones);
    else
        dpa_air_receive(sim->air, node, rx);
    const uint32_t restarts = dpa_world_restarts(&sim->world, node, sim->time_s[node]);
    if (restarts != sim->restarts[node] && dpa_driver_restart(sim->driver, node)) {
        sim->restarts[node] = restarts;
        dpa_probe_forget(sim->probe, node);
    }
    if (!dpa_world_is_dead(&sim->world, node, sim->time_s[node])) {
        sim->windows[node] = rx;
        sim->measured[node] = tones;
    }
}

static void transmit_in_loop(dpa_simulation *sim, size_t node)
{
    dpa_correction correction = sim->corrections[node];
    if (sim->windows[node])
        dpa_closed_loop_send(sim->loop, node, dpa_driver_station(sim->driver, node));
    else
        dpa_closed_loop_transmit(sim->loop, node, NULL, correction.sample);
    // The probe's clocks all start as node 0's does.
    correction.sample -=
        dpa_closed_loop_first_sample(sim->loop, node) - dpa_closed_loop_first_sample(sim->loop, 0);
    dpa_probe_hear_correction(sim->probe, node, &correction);
}

static void transmit(dpa_simulation *sim, size_t node)
{
    dpa_correction *correction = &sim->corrections[node];
    sim->first[node] += (int64_t)sim->window;
    if (!sim->windows[node])
        *correction =
            (dpa_correction){.sample = sim->first[node] + sim->lead_samples, .state = DPA_LOST};
    dpa_probe_hear_claim(sim->probe, node, correction->error_deg,
                         dpa_node_status(dpa_driver_node(sim->driver, node)).phase_breaks);
    if (sim->loop) {
        transmit_in_loop(sim, node);
        return;
    }
    // The probe reads only a plain carrier.
    if (sim->config.skip_samples || !sim->windows[node] || dpa_simulation_array(sim)->programme) {
        dpa_probe_hear_correction(sim->probe, node, correction);
        return;
    }
    dpa_station_transmit(dpa_driver_station(sim->driver, node), NULL, sim->tx);
    dpa_probe_hear(sim->probe, node, sim->tx, correction->sample);
}

static void tap_node(const dpa_simulation *sim, size_t node, bool has_run)
{
    const int64_t first = sim->first[node] - (has_run ? (int64_t)sim->window : 0);
    sim->tap.node(sim->tap.context, node, first, has_run ? sim->rx + node * sim->window : NULL,
                  has_run ? &sim->corrections[node] : NULL);
}

// Up to a true time by which every node has sent all that the targets hear.
static void tap_targets(dpa_simulation *sim, double time_s)
{
    for (size_t target = 0; target <= sim->config.scene.further_targets; target++) {
        const size_t radio = sim->node_count + target;
        const int64_t first = dpa_closed_loop_first_sample(sim->loop, radio);
        const int64_t end = dpa_closed_loop_sample_at(sim->loop, radio, time_s) - first;
        for (int64_t *done = &sim->tapped[target]; *done < end;) {
            const size_t count = (size_t)fmin((double)(end - *done), (double)sim->window);
            dpa_closed_loop_receive(sim->loop, radio, first + *done, count, sim->tx);
            sim->tap.target(sim->tap.context, target, sim->tx, count);
            *done += (int64_t)count;
        }
    }
}

static void feed(dpa_simulation *sim)
{
    const double now_s = (double)sim->rounds * sim->round_s;
    uint8_t piece[DPA_FEED_MAX_BYTES], receipt[DPA_FEED_MAX_BYTES];
    dpa_feed_route route;
    for (size_t size; (size = dpa_feeder_next(sim->feeder, now_s, piece)) > 0;) {
        if (!dpa_feed_route_of(piece, size, &route) ||
            dpa_world_is_dead(&sim->world, route.to, sim->time_s[route.to]))
            continue;
        size = dpa_station_feed(dpa_driver_station(sim->driver, route.to), piece, size, receipt);
        dpa_feeder_hear(sim->feeder, receipt, size, now_s);
    }
}

static void pass_blocks(dpa_simulation *sim, size_t node)
{
    uint8_t bytes[DPA_BLOCK_MAX_BYTES];
    dpa_station *station = dpa_driver_station(sim->driver, node);
    for (size_t size; (size = dpa_station_block(station, bytes)) > 0;)
        sim->block_sink(sim->block_context, bytes, size);
}

static void run_round(dpa_simulation *sim)
{
    const double latest_s = horizon_s(sim);
    if (sim->feeder)
        feed(sim);
    sim->rounds++;
    for (size_t node = 0; node < sim->node_count; node++) {
        sim->windows[node] = NULL;
        sim->measured[node] = NULL;
        if (sim->time_s[node] <= latest_s)
            receive(sim, node);
    }
    if (sim->config.skip_samples)
        dpa_driver_step_tones(sim->driver, sim->measured, sim->corrections);
    else
        dpa_driver_step(sim->driver, sim->windows, sim->first, sim->corrections);
    for (size_t node = 0; node < sim->node_count; node++) {
        if (sim->time_s[node] <= latest_s)
            transmit(sim, node);
        if (sim->block_sink)
            pass_blocks(sim, node);
        if (sim->tap.node)
            tap_node(sim, node, sim->time_s[node] <= latest_s);
    }
    if (sim->tap.target && sim->loop)
        tap_targets(sim, latest_s);
}

void dpa_simulation_run(dpa_simulation *sim, size_t rounds, dpa_iq *received,
                        dpa_correction *corrections)
{
    for (size_t round = 0; round < rounds; round++) {
        sim->listener = 0;
        run_round(sim);
        for (size_t node = 0; node < sim->node_count; node++) {
            if (received)
                memcpy(received + (node * rounds + round) * sim->window,
                       sim->rx + node * sim->window, sim->window * sizeof *received);
            if (corrections)
                corrections[node * rounds + round] = sim->corrections[node];
        }
    }
}

void dpa_simulation_set_tap(dpa_simulation *sim, dpa_simulation_tap tap)
{
    sim->tap = tap;
}

void dpa_simulation_set_feeder(dpa_simulation *sim, dpa_feeder *feeder)
{
    sim->feeder = feeder;
}

void dpa_simulation_set_block_sink(dpa_simulation *sim,
                                   void (*sink)(void *, const uint8_t *, size_t), void *context)
{
    sim->block_sink = sink;
    sim->block_context = context;
}

const dpa_array *dpa_simulation_array(const dpa_simulation *sim)
{
    return dpa_driver_array(sim->driver);
}

const dpa_world *dpa_simulation_world(const dpa_simulation *sim)
{
    return &sim->world;
}

dpa_probe *dpa_simulation_probe(dpa_simulation *sim)
{
    return sim->probe;
}

dpa_node *dpa_simulation_node(dpa_simulation *sim, size_t node)
{
    return dpa_driver_node(sim->driver, node);
}

dpa_station *dpa_simulation_station(dpa_simulation *sim, size_t node)
{
    return dpa_driver_station(sim->driver, node);
}

uint64_t dpa_simulation_rounds(const dpa_simulation *sim)
{
    return sim->rounds;
}

const dpa_correction *dpa_simulation_correction(const dpa_simulation *sim, size_t node)
{
    return &sim->corrections[node];
}

dpa_closed_loop *dpa_simulation_closed_loop(dpa_simulation *sim)
{
    return sim->loop;
}

int64_t dpa_simulation_listen(dpa_simulation *sim, dpa_iq *samples, size_t count)
{
    return dpa_simulation_listen_apart(sim, samples, NULL, count);
}

int64_t dpa_simulation_listen_apart(dpa_simulation *sim, dpa_iq *samples, dpa_iq *shares,
                                    size_t count)
{
    return dpa_simulation_look(sim, 0, NULL, samples, shares, count);
}

// The target is away only while its shares are rendered, so that nothing else sees it move.
static void hear_shares(dpa_simulation *sim, const double *position_m, dpa_iq *shares,
                        size_t stride, size_t count)
{
    double home_m[3];
    memcpy(home_m, dpa_closed_loop_position_m(sim->loop, sim->listener), sizeof home_m);
    const bool is_there = !position_m || dpa_closed_loop_move(sim->loop, sim->listener, position_m);
    for (size_t node = 0; node < sim->node_count; node++)
        if (is_there)
            dpa_closed_loop_receive_from(sim->loop, sim->listener, node, sim->next_heard, count,
                                         shares + node * stride);
        else
            memset(shares + node * stride, 0, count * sizeof *shares);
    if (position_m)
        dpa_closed_loop_move(sim->loop, sim->listener, home_m);
}

int64_t dpa_simulation_look(dpa_simulation *sim, size_t target, const double *position_m,
                            dpa_iq *samples, dpa_iq *shares, size_t count)
{
    const size_t receiver = sim->node_count + target;
    if (sim->listener != receiver)
        sim->next_heard = dpa_closed_loop_sample_at(sim->loop, receiver, horizon_s(sim));
    sim->listener = receiver;
    const int64_t first = sim->next_heard;
    for (size_t done = 0; done < count;) {
        const size_t taken = count - done < sim->window ? count - done : sim->window;
        const int64_t end = sim->next_heard + (int64_t)taken;
        while (horizon_s(sim) < dpa_closed_loop_true_time_s(sim->loop, receiver, end))
            run_round(sim);
        dpa_closed_loop_receive(sim->loop, receiver, sim->next_heard, taken, samples + done);
        if (shares)
            hear_shares(sim, position_m, shares + done, count, taken);
        sim->next_heard = end;
        done += taken;
    }
    return first;
}
