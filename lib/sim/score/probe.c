// SPDX-License-Identifier: GPL-3.0-or-later
// Reads each round's rotation out of the TX samples, and adds the true LO phase to it at instants
// of true time. The instants fall at ever different points of a round.
#include <dpasync/sim/clocks.h>
#include <dpasync/sim/probe.h>

#include "sim/scene/scene.h"
#include "sim/scene/streams.h"
#include "tally.h"
#include "witness.h"

#include <complex.h>
#include <stdlib.h>

// How far one node may be heard ahead of another.
#define MEMORY_ROUNDS (DPA_CLOCKS_MEMORY_ROUNDS / 2)
// A round whose level varies by this has the edge of a slot in it, or by that a code.
#define SLOT_EDGE_LEVEL 3e-4
#define CODE_LEVEL 1e-2
#define LOOKS 5
#define QUIETEST 0.01 // of the payload's amplitude
// Of full scale: less than a 16-bit converter's step, so it never leaves a radio.
#define FAINTEST_PAYLOAD 0x1p-15

typedef struct {
    int64_t first;              // from the simulation's start
    double phase_rad, step_rad; // NaN if muted
    double amplitude;           // against an unweighted payload
    claim said;
    bool is_unreadable;
} sent_round;

typedef struct {
    double complex pilot_step;
    double tuning_error_hz;
    double weight_gain, path_gain; // the second to the target
    claim said;
    int64_t last_carrier;
    bool is_heard;
    sent_round latest, last_sent;
    sent_round rounds[MEMORY_ROUNDS];
} antenna;

struct dpa_probe {
    size_t node_count;
    int64_t window, first_sample;
    int64_t slot_span; // the longest silence that a listening slot explains; 0 without slots
    double carrier_hz, sample_rate_hz, round_s, payload_amplitude;
    dpa_world world;
    dpa_clocks *clocks;
    tally *sums;
    witness *judge;
    claim *claims;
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
    probe->judge = dpa_witness_create(array, world, error);
    probe->claims = dpa_allocate(count, sizeof *probe->claims, error);
    if (!probe->clocks || !probe->sums || !probe->phase_rad || !probe->judge || !probe->claims) {
        dpa_probe_destroy(probe);
        return NULL;
    }
    probe->world = *world;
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
        const double gain = dpa_array_weight(array, node).gain;
        const bool is_sent =
            gain >= 2.0 * QUIETEST && gain * array->payload_amplitude >= FAINTEST_PAYLOAD;
        own->weight_gain = is_sent ? gain : 0.0;
        own->path_gain = 1.0;
        dpa_tally_weigh(probe->sums, node, own->weight_gain);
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
    dpa_witness_destroy(probe->judge);
    free(probe->claims);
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
        if (round.is_unreadable)
            return;
        if (!isnan(round.phase_rad))
            dpa_tally_weigh(probe->sums, node, round.amplitude * own->path_gain);
        probe->claims[node] = round.said;
        const double sent_rad = round.phase_rad + round.step_rad * (position - (double)round.first);
        rotations_rad += sent_rad;
        probe->phase_rad[node] =
            sent_rad + dpa_scene_tx_lo_rad(&probe->world, node, time_s) +
            DPA_TWO_PI * (probe->carrier_hz * error_s + own->tuning_error_hz * time_s);
    }
    dpa_tally_add(probe->sums, time_s, probe->phase_rad, rotations_rad / (double)probe->node_count);
    dpa_witness_add(probe->judge, time_s, probe->phase_rad, probe->claims);
    probe->latest_s = time_s;
    if (probe->observer)
        probe->observer(probe->context, time_s, probe->phase_rad);
}

static void keep(dpa_probe *probe, size_t node, sent_round round)
{
    antenna *own = &probe->antennas[node];
    round.first -= probe->first_sample;
    round.said = own->said;
    if (own->weight_gain == 0.0)
        round = (sent_round){.first = round.first, .phase_rad = NAN};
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

static bool is_steady(const dpa_probe *probe, const antenna *own, const dpa_iq *tx)
{
    const double level = cabs(without_pilot(own, tx, 0));
    const double limit = level * (probe->slot_span > 0 ? SLOT_EDGE_LEVEL : CODE_LEVEL);
    for (int64_t look = 1; look <= LOOKS; look++)
        if (fabs(cabs(without_pilot(own, tx, look * (probe->window - 2) / LOOKS)) - level) > limit)
            return false;
    return true;
}

// Tells a carrier with a code beside it from a muted node's burst, which has nothing at DC.
static bool holds_carrier(const dpa_probe *probe, const antenna *own, const dpa_iq *tx)
{
    const double complex step = cexp(I * own->last_sent.step_rad);
    double complex sum = 0.0;
    for (int64_t n = 0; n < probe->window; n++)
        sum = sum * step + (tx[n].re + tx[n].im * (double complex)I);
    return cabs(sum) >
           0.5 * (double)probe->window * own->last_sent.amplitude * probe->payload_amplitude;
}

void dpa_probe_hear(dpa_probe *probe, size_t node, const dpa_iq *tx, int64_t first)
{
    antenna *own = &probe->antennas[node];
    const int64_t last = probe->window - 2;
    const double complex start = without_pilot(own, tx, 0), end = without_pilot(own, tx, last);
    double step_rad = carg(without_pilot(own, tx, 1) * conj(start));
    step_rad += dpa_wrap(carg(end * conj(start)) - step_rad * (double)last) / (double)last;
    // Judged before the notch's gain is undone, which would blow up whatever is left of the pilot.
    const bool is_loud =
        cabs(start) > QUIETEST * probe->payload_amplitude * cabs(1.0 - own->pilot_step);
    const double complex payload = start / (cexp(I * step_rad) - own->pilot_step);
    sent_round round = {.first = first, .phase_rad = NAN, .step_rad = step_rad};
    if (is_loud && is_steady(probe, own, tx)) {
        round.phase_rad = carg(payload);
        round.amplitude = cabs(payload) / probe->payload_amplitude;
        own->last_carrier = first;
    } else if (is_loud && own->last_carrier > 0 && holds_carrier(probe, own, tx)) {
        round.is_unreadable = true;
        own->last_carrier = first;
    } else {
        round.is_unreadable = own->last_carrier > 0 && first - own->last_carrier < probe->slot_span;
    }
    keep(probe, node, round);
}

void dpa_probe_hear_correction(dpa_probe *probe, size_t node, const dpa_correction *correction)
{
    probe->antennas[node].said.error_rad = correction->error_deg * DPA_RAD_PER_DEG;
    keep(probe, node,
         (sent_round){.first = correction->sample,
                      .phase_rad = dpa_state_sends(correction->state) ? correction->phase_rad : NAN,
                      .step_rad = DPA_TWO_PI * correction->freq_hz / probe->sample_rate_hz,
                      .amplitude = probe->antennas[node].weight_gain});
}

void dpa_probe_hear_claim(dpa_probe *probe, size_t node, double error_deg, uint32_t phase_breaks)
{
    probe->antennas[node].said = (claim){error_deg * DPA_RAD_PER_DEG, phase_breaks};
}

void dpa_probe_observe(dpa_probe *probe, dpa_probe_observer *observer, void *context)
{
    probe->observer = observer;
    probe->context = context;
}

dpa_score dpa_probe_score(const dpa_probe *probe)
{
    dpa_score score = dpa_tally_score(probe->sums);
    score.false_lock = dpa_witness_longest(probe->judge);
    return score;
}

void dpa_probe_restart(dpa_probe *probe)
{
    dpa_tally_restart(probe->sums);
    for (size_t node = 0; node < probe->node_count; node++)
        probe->antennas[node].path_gain = 1.0;
}

void dpa_probe_calibrate(dpa_probe *probe, const dpa_iq *paths)
{
    dpa_tally_restart(probe->sums);
    dpa_witness_restart(probe->judge);
    for (size_t node = 0; node < probe->node_count; node++) {
        const double complex path = paths[node].re + paths[node].im * (double complex)I;
        probe->antennas[node].path_gain = cabs(path);
        dpa_tally_weigh(probe->sums, node, cabs(path) * probe->antennas[node].last_sent.amplitude);
        dpa_tally_fix(probe->sums, node, -carg(path));
    }
}

void dpa_probe_excuse(dpa_probe *probe, double since_s)
{
    dpa_witness_excuse(probe->judge, since_s);
}

void dpa_probe_forget(dpa_probe *probe, size_t node)
{
    if (node >= probe->node_count)
        return;
    dpa_tally_forget(probe->sums, node);
    dpa_witness_forget(probe->judge, node);
}

double dpa_probe_phases(const dpa_probe *probe, double *phase_deg)
{
    for (size_t node = 0; node < probe->node_count; node++)
        phase_deg[node] = dpa_tally_deviation_rad(probe->sums, node) / DPA_RAD_PER_DEG;
    return probe->latest_s;
}
