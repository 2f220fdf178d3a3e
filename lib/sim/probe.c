// SPDX-License-Identifier: GPL-3.0-or-later
// Reads each round's rotation out of the TX samples, and adds the true LO phase to it at instants
// of true time. The instants fall at ever different points of a round.
#include <dpasync/sim/clocks.h>
#include <dpasync/sim/probe.h>

#include "tally.h"

#include <complex.h>
#include <stdlib.h>

// How far one node may be heard ahead of another.
#define MEMORY_ROUNDS (DPA_CLOCKS_MEMORY_ROUNDS / 2)
// A round whose two ends differ in level by more than this has the edge of a slot in it.
#define LEVEL_MISMATCH 3e-4
#define GOLDEN_FRACTION 0.6180339887498949

typedef struct {
    int64_t first;              // from the simulation's start
    double phase_rad, step_rad; // NaN if muted
    bool is_in_slot;
} sent_round;

typedef struct {
    double complex pilot_step;
    double tuning_error_hz;
    bool is_heard;
    sent_round latest, last_sent;
    sent_round rounds[MEMORY_ROUNDS];
} antenna;

struct dpa_probe {
    size_t node_count;
    int64_t window, first_sample;
    int64_t slot_span; // the longest silence that a listening slot explains; 0 without slots
    double carrier_hz, sample_rate_hz, round_s, payload_amplitude;
    dpa_clocks *clocks;
    tally *sums;
    dpa_probe_observer *observer;
    void *context;
    double instant, latest_s;
    size_t ready_count; // nodes known to be heard beyond the next instant
    double *phase_rad;
    antenna antennas[];
};

dpa_probe *dpa_probe_create(const dpa_array *array, const dpa_world *world, dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    const size_t count = array->node_count;
    dpa_probe *probe = dpa_allocate(1, sizeof *probe + count * sizeof(antenna), error);
    if (!probe)
        return NULL;
    probe->round_s = dpa_array_round_s(array);
    probe->clocks = dpa_clocks_create(world, count, probe->round_s, error);
    probe->sums = dpa_tally_create(count, true, error);
    probe->phase_rad = dpa_allocate(count, sizeof *probe->phase_rad, error);
    if (!probe->clocks || !probe->sums || !probe->phase_rad) {
        dpa_probe_destroy(probe);
        return NULL;
    }
    probe->node_count = count;
    probe->window = (int64_t)dpa_array_window(array);
    probe->first_sample = dpa_world_first_sample(world, array);
    if (array->slot_period_s > 0.0)
        probe->slot_span =
            llrint(array->slot_length_s * array->sample_rate_hz) + 5 * probe->window / 2;
    probe->carrier_hz = array->carrier_hz;
    probe->sample_rate_hz = array->sample_rate_hz;
    probe->payload_amplitude = array->payload_amplitude;
    for (size_t node = 0; node < count; node++) {
        antenna *own = &probe->antennas[node];
        own->pilot_step = cexp(I * DPA_TWO_PI * array->pilot_hz[node] / array->sample_rate_hz);
        own->tuning_error_hz = dpa_world_tuning_error_hz(world, node);
        for (size_t i = 0; i < MEMORY_ROUNDS; i++)
            own->rounds[i].phase_rad = NAN;
    }
    return probe;
}

void dpa_probe_destroy(dpa_probe *probe)
{
    if (!probe)
        return;
    dpa_clocks_destroy(probe->clocks);
    dpa_tally_destroy(probe->sums);
    free(probe->phase_rad);
    free(probe);
}

static size_t slot_of(const dpa_probe *probe, int64_t first)
{
    return (uint64_t)(first / probe->window) % MEMORY_ROUNDS;
}

static double next_instant_s(const dpa_probe *probe)
{
    const double turns = probe->instant * GOLDEN_FRACTION;
    return (probe->instant + turns - floor(turns)) * probe->round_s;
}

// The round that a node sends at a position, in samples, of its own clock.
static sent_round round_at(const dpa_probe *probe, const antenna *own, double position)
{
    const sent_round silence = {.phase_rad = NAN};
    const double back = floor((position - (double)own->latest.first) / (double)probe->window);
    if (!(back > -DPA_CLOCKS_MEMORY_ROUNDS / 2.0))
        return silence;
    const int64_t first = own->latest.first + (int64_t)back * probe->window;
    const sent_round *round = &own->rounds[slot_of(probe, first)];
    return round->first == first ? *round : silence;
}

static bool is_heard_beyond(dpa_probe *probe, size_t node, double time_s)
{
    const antenna *own = &probe->antennas[node];
    const double own_s = time_s + dpa_clocks_error_s(probe->clocks, node, time_s);
    return own->is_heard &&
           own_s * probe->sample_rate_hz < (double)(own->latest.first + probe->window);
}

static void score_instant(dpa_probe *probe, double time_s)
{
    double rotations_rad = 0.0;
    for (size_t node = 0; node < probe->node_count; node++) {
        const antenna *own = &probe->antennas[node];
        const double error_s = dpa_clocks_error_s(probe->clocks, node, time_s);
        const double position = (time_s + error_s) * probe->sample_rate_hz;
        const sent_round round = round_at(probe, own, position);
        if (round.is_in_slot)
            return;
        const double sent_rad = round.phase_rad + round.step_rad * (position - (double)round.first);
        rotations_rad += sent_rad;
        probe->phase_rad[node] =
            sent_rad + DPA_TWO_PI * (probe->carrier_hz * error_s + own->tuning_error_hz * time_s);
    }
    dpa_tally_add(probe->sums, time_s, probe->phase_rad, rotations_rad / (double)probe->node_count);
    probe->latest_s = time_s;
    if (probe->observer)
        probe->observer(probe->context, time_s, probe->phase_rad);
}

static void keep(dpa_probe *probe, size_t node, sent_round round)
{
    antenna *own = &probe->antennas[node];
    round.first -= probe->first_sample;
    if (!isnan(round.phase_rad)) {
        const sent_round last = own->last_sent;
        const double expected_rad =
            last.phase_rad + last.step_rad * (double)(round.first - last.first);
        round.phase_rad = expected_rad + dpa_wrap(round.phase_rad - expected_rad);
        own->last_sent = round;
    }
    own->rounds[slot_of(probe, round.first)] = own->latest = round;
    own->is_heard = true;
    while (is_heard_beyond(probe, probe->ready_count, next_instant_s(probe)))
        if (++probe->ready_count == probe->node_count) {
            score_instant(probe, next_instant_s(probe));
            probe->instant++;
            probe->ready_count = 0;
        }
}

// The payload at sample `n`, through a two-tap notch on the pilot.
static double complex without_pilot(const antenna *own, const dpa_iq *tx, int64_t n)
{
    return (tx[n + 1].re + tx[n + 1].im * (double complex)I) -
           own->pilot_step * (tx[n].re + tx[n].im * (double complex)I);
}

void dpa_probe_hear(dpa_probe *probe, size_t node, const dpa_iq *tx, int64_t first)
{
    const antenna *own = &probe->antennas[node];
    const int64_t last = probe->window - 2;
    const double complex start = without_pilot(own, tx, 0), end = without_pilot(own, tx, last);
    double step_rad = carg(without_pilot(own, tx, 1) * conj(start));
    step_rad += dpa_wrap(carg(end * conj(start)) - step_rad * (double)last) / (double)last;
    // Judged before the notch's gain is undone, which would blow up whatever is left of the pilot.
    bool is_sent = cabs(start) > 0.05 * probe->payload_amplitude * cabs(1.0 - own->pilot_step);
    if (probe->slot_span > 0)
        is_sent &=
            fabs(cabs(end) / cabs(start) - 1.0) < LEVEL_MISMATCH &&
            fabs(cabs(without_pilot(own, tx, last / 2)) / cabs(start) - 1.0) < LEVEL_MISMATCH;
    const bool is_in_slot = !is_sent && own->last_sent.first > 0 &&
                            first - probe->first_sample - own->last_sent.first < probe->slot_span;
    const double phase_rad = carg(start * conj(cexp(I * step_rad) - own->pilot_step));
    keep(probe, node, (sent_round){first, is_sent ? phase_rad : NAN, step_rad, is_in_slot});
}

void dpa_probe_hear_correction(dpa_probe *probe, size_t node, const dpa_correction *correction)
{
    keep(probe, node,
         (sent_round){correction->sample,
                      dpa_state_sends(correction->state) ? correction->phase_rad : NAN,
                      DPA_TWO_PI * correction->freq_hz / probe->sample_rate_hz, false});
}

void dpa_probe_observe(dpa_probe *probe, dpa_probe_observer *observer, void *context)
{
    probe->observer = observer;
    probe->context = context;
}

dpa_score dpa_probe_score(const dpa_probe *probe)
{
    return dpa_tally_score(probe->sums);
}

void dpa_probe_restart(dpa_probe *probe)
{
    dpa_tally_restart(probe->sums);
}

void dpa_probe_forget(dpa_probe *probe, size_t node)
{
    if (node < probe->node_count)
        dpa_tally_forget(probe->sums, node);
}

double dpa_probe_phases(const dpa_probe *probe, double *phase_deg)
{
    for (size_t node = 0; node < probe->node_count; node++)
        phase_deg[node] = dpa_tally_deviation_rad(probe->sums, node) / DPA_RAD_PER_DEG;
    return probe->latest_s;
}
