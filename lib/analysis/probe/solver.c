// SPDX-License-Identifier: GPL-3.0-or-later
// The capture is brought to the array's frequency and rate, and then read a period at a time. The
// receiver's phase may wander freely, and what is left of its sample clock's drift is tracked.
#include <dpasync/beam/solver.h>
#include <dpasync/rotator.h>

#include "frequency_search.h"
#include "rate_changer.h"

#include <complex.h>
#include <stdlib.h>
#include <string.h>

#define FLAT_FRACTION 0.4
#define LARGEST_RATIO 256.0
#define LEAST_SNR 10.0
#define LEAST_COHERENCE 0.5
#define DRIFT_GAIN 0.5
#define LARGEST_SAMPLE 1e9F

typedef struct {
    double offset; // cycles a sample, from where the capture was tuned to
    double delay;  // samples
    bool is_heard;
    dpa_iq sums[DPA_CODE_MAX_TONES];
} sender;

struct dpa_solver {
    dpa_solver_config config;
    size_t node_count, period, room;
    double carrier_hz, sample_rate_hz;
    dpa_code *codes;
    dpa_correlator *correlator;
    frequency_search *search;
    rate_changer *changer;
    dpa_iq *mixed, *tuned, *trace;
    sender senders[];
};

dpa_solver_config dpa_solver_defaults(const dpa_array *array)
{
    return (dpa_solver_config){
        .sample_rate_hz = array->sample_rate_hz,
        .center_hz = array->carrier_hz,
        .tolerance = 30e-6,
        .most_samples = (size_t)1 << 20,
        .is_locked = true,
    };
}

// Keeps the tones that the receiver can hear.
static bool keep_audible(const dpa_solver *solver, dpa_code *code, dpa_error *error)
{
    const double reach_hz = FLAT_FRACTION * solver->config.sample_rate_hz;
    const double center_hz = solver->config.center_hz - solver->carrier_hz;
    const uint32_t planned = code->tone_count;
    code->tone_count = 0;
    for (size_t k = 0; k < planned; k++) {
        const double freq_hz = code->bins[k] * solver->sample_rate_hz / code->period;
        if (fabs(freq_hz) <= reach_hz && fabs(freq_hz - center_hz) <= reach_hz)
            code->bins[code->tone_count++] = code->bins[k];
    }
    return code->tone_count >= DPA_CODE_MIN_TONES ||
           dpa_fail(error,
                    "a receiver at %.9g Hz and %.9g samples a second misses the nodes' codes; "
                    "tune it to the carrier, at the array's rate or more",
                    solver->config.center_hz, solver->config.sample_rate_hz);
}

static bool fill(dpa_solver *solver, const dpa_array *array, const dpa_code *codes,
                 dpa_error *error)
{
    const dpa_solver_config *config = &solver->config;
    const size_t columns = array->node_count + 1;
    const double ratio = config->sample_rate_hz / array->sample_rate_hz;
    solver->node_count = array->node_count;
    solver->period = codes->period;
    solver->carrier_hz = array->carrier_hz;
    solver->sample_rate_hz = array->sample_rate_hz;
    solver->room = (size_t)((double)config->most_samples / ratio);
    solver->codes = dpa_allocate(columns, sizeof *codes, error);
    if (!solver->codes)
        return false;
    memcpy(solver->codes, codes, columns * sizeof *codes);
    for (dpa_code *code = solver->codes; code < solver->codes + columns; code++) {
        if (!dpa_code_check(code, error) || !keep_audible(solver, code, error))
            return false;
        if (code->period != solver->period)
            return dpa_fail(error, "the codes differ in period");
    }
    const double carrier = array->carrier_hz / array->sample_rate_hz;
    solver->correlator = dpa_correlator_create(solver->period, error);
    solver->search = dpa_frequency_search_create(
        solver->period, carrier, carrier * (config->tolerance + array->tolerance), error);
    solver->changer = dpa_rate_changer_create(ratio, error);
    solver->mixed = dpa_allocate(config->most_samples, sizeof(dpa_iq), error);
    solver->tuned = dpa_allocate(solver->room, sizeof(dpa_iq), error);
    solver->trace = dpa_allocate(solver->room / solver->period * columns, sizeof(dpa_iq), error);
    return solver->correlator && solver->search && solver->changer && solver->mixed &&
           solver->tuned && solver->trace;
}

dpa_solver *dpa_solver_create(const dpa_array *array, const dpa_code *codes,
                              const dpa_solver_config *config, dpa_error *error)
{
    if (!dpa_array_check(array, error) ||
        !dpa_check_range(error, "the receiver's sample rate (Hz)", config->sample_rate_hz,
                         array->sample_rate_hz / LARGEST_RATIO,
                         array->sample_rate_hz * LARGEST_RATIO) ||
        !dpa_check_range(error, "the receiver's centre (Hz)", config->center_hz, 0.0, 1e12) ||
        !dpa_check_range(error, "the receiver's tolerance", config->tolerance, 0.0,
                         DPA_MAX_TOLERANCE) ||
        !dpa_check_range(error, "samples in a capture", (double)config->most_samples, 1.0, 0x1p30))
        return NULL;
    dpa_solver *solver =
        dpa_allocate(1, sizeof *solver + array->node_count * sizeof(sender), error);
    if (!solver)
        return NULL;
    solver->config = *config;
    if (fill(solver, array, codes, error))
        return solver;
    dpa_solver_destroy(solver);
    return NULL;
}

void dpa_solver_destroy(dpa_solver *solver)
{
    if (!solver)
        return;
    dpa_correlator_destroy(solver->correlator);
    dpa_frequency_search_destroy(solver->search);
    void *const buffers[] = {solver->codes, solver->changer, solver->mixed, solver->tuned,
                             solver->trace};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(solver);
}

// Fills `tuned` with at most `room` samples of an array that is heard `offset_hz` off.
static size_t tune(dpa_solver *solver, const dpa_iq *samples, size_t count, double offset_hz,
                   size_t room)
{
    const dpa_solver_config *config = &solver->config;
    const double shift_hz = config->center_hz - solver->carrier_hz - offset_hz;
    dpa_rotate(solver->mixed, samples, count, 1.0, 0.0,
               DPA_TWO_PI * shift_hz / config->sample_rate_hz);
    for (dpa_iq *sample = solver->mixed; sample < solver->mixed + count; sample++)
        if (!(fabsf(sample->re) + fabsf(sample->im) < LARGEST_SAMPLE))
            *sample = (dpa_iq){0};
    const double step =
        config->sample_rate_hz / (solver->sample_rate_hz * (1.0 + offset_hz / solver->carrier_hz));
    return dpa_change_rate(solver->changer, solver->mixed, count, step, solver->tuned,
                           room < solver->room ? room : solver->room);
}

// Returns the offset to tune to, in Hz, and leaves each sender's distance from that.
static double find_offsets(dpa_solver *solver)
{
    const bool is_locked = solver->config.is_locked;
    const size_t count = solver->node_count;
    dpa_frequency_search_load(solver->search, solver->tuned);
    double offsets[DPA_MAX_NODES], least_distance = INFINITY, middle = 0.0;
    for (size_t node = 0; node < count; node++)
        offsets[node] =
            is_locked && node > 0
                ? offsets[0]
                : dpa_frequency_search_find(solver->search, solver->correlator,
                                            solver->codes + node, is_locked ? count : 1);
    for (size_t node = 0; node < count; node++) {
        double distance = 0.0;
        for (size_t other = 0; other < count; other++)
            distance += fabs(offsets[other] - offsets[node]);
        middle = distance < least_distance ? offsets[node] : middle;
        least_distance = fmin(distance, least_distance);
    }
    for (size_t node = 0; node < count; node++)
        solver->senders[node] = (sender){.offset = offsets[node] - middle};
    return middle * solver->sample_rate_hz;
}

// Read an instant's nodes in order. Returns how far the node's own offset has turned it by then.
static double read_tones(dpa_solver *solver, size_t instant, size_t node, dpa_iq *tones)
{
    const double step_rad = DPA_TWO_PI * solver->senders[node].offset;
    if (node == 0 || !solver->config.is_locked)
        dpa_correlator_load(solver->correlator, solver->tuned + instant * solver->period, step_rad);
    dpa_correlator_read(solver->correlator, &solver->codes[node], tones);
    return step_rad * (double)((instant + 1) * solver->period);
}

// Adds tones to the sender's sums, with a phase and a delay taken out.
static void add_to_sums(sender *from, const dpa_code *code, const dpa_iq *tones, double phase_rad,
                        double delay)
{
    for (size_t k = 0; k < code->tone_count; k++) {
        const float rad =
            (float)dpa_wrap(DPA_TWO_PI * code->bins[k] * delay / code->period - phase_rad);
        const float re = cosf(rad), im = sinf(rad);
        from->sums[k].re += tones[k].re * re - tones[k].im * im;
        from->sums[k].im += tones[k].re * im + tones[k].im * re;
    }
}

static void settle(sender *from, dpa_arrival fit)
{
    from->delay = fit.delay;
    from->is_heard = fit.coherence > LEAST_COHERENCE;
    memset(from->sums, 0, sizeof from->sums);
}

static void find_delays(dpa_solver *solver)
{
    for (size_t instant = 0; instant < SEARCH_PERIODS - 1; instant++)
        for (size_t node = 0; node < solver->node_count; node++) {
            dpa_iq tones[DPA_CODE_MAX_TONES];
            const double turn_rad = read_tones(solver, instant, node, tones);
            add_to_sums(&solver->senders[node], &solver->codes[node], tones, turn_rad, 0.0);
        }
    for (size_t node = 0; node < solver->node_count; node++) {
        sender *from = &solver->senders[node];
        settle(from, dpa_correlator_search(solver->correlator, &solver->codes[node], from->sums));
    }
}

// Follows the delay that all the nodes share, and then fits each one's own over the whole capture.
// Each instant's shared delay is left in the trace's last column.
static void refine_delays(dpa_solver *solver, size_t instants)
{
    double drift = 0.0;
    for (size_t instant = 0; instant < instants; instant++) {
        double pull = 0.0, weights = 1e-60;
        for (size_t node = 0; node < solver->node_count; node++) {
            sender *from = &solver->senders[node];
            dpa_iq tones[DPA_CODE_MAX_TONES];
            read_tones(solver, instant, node, tones);
            const dpa_arrival now =
                dpa_arrival_near(&solver->codes[node], tones, from->delay + drift, 1);
            add_to_sums(from, &solver->codes[node], tones, now.phase_rad, drift);
            const double weight =
                from->is_heard && now.coherence > LEAST_COHERENCE ? dpa_square(now.amplitude) : 0.0;
            pull += weight * (now.delay - from->delay - drift);
            weights += weight;
        }
        solver->trace[(instant + 1) * (solver->node_count + 1) - 1].re = (float)drift;
        drift += DRIFT_GAIN * pull / weights;
    }
    for (size_t node = 0; node < solver->node_count; node++) {
        sender *from = &solver->senders[node];
        settle(from, dpa_correlator_search(solver->correlator, &solver->codes[node], from->sums));
    }
}

static double read_noise(dpa_solver *solver)
{
    const dpa_code *unsent = &solver->codes[solver->node_count];
    dpa_iq tones[DPA_CODE_MAX_TONES];
    dpa_correlator_read(solver->correlator, unsent, tones);
    double power = 0.0;
    for (size_t k = 0; k < unsent->tone_count; k++)
        power += dpa_square(tones[k].re) + dpa_square(tones[k].im);
    return sqrt(power / unsent->tone_count);
}

static void write_trace(dpa_solver *solver, size_t instants)
{
    const size_t count = solver->node_count;
    for (size_t instant = 0; instant < instants; instant++) {
        dpa_iq *row = solver->trace + instant * (count + 1);
        for (size_t node = 0; node < count; node++) {
            dpa_iq tones[DPA_CODE_MAX_TONES];
            read_tones(solver, instant, node, tones);
            const dpa_arrival now = dpa_arrival_at(&solver->codes[node], tones,
                                                   solver->senders[node].delay + row[count].re);
            row[node] = (dpa_iq){(float)(now.amplitude * cos(now.phase_rad)),
                                 (float)(now.amplitude * sin(now.phase_rad))};
        }
        row[count] = (dpa_iq){(float)read_noise(solver), 0.0F};
    }
}

// The mean over the trace of one column times another's conjugate.
static double complex mean_product(const dpa_solver *solver, size_t instants, size_t column,
                                   size_t other)
{
    double complex sum = 0.0;
    for (size_t instant = 0; instant < instants; instant++) {
        const dpa_iq *row = solver->trace + instant * (solver->node_count + 1);
        sum += (double complex)(row[column].re + I * row[column].im) *
               (row[other].re - I * row[other].im);
    }
    return sum / (double)instants;
}

static const dpa_reading UNHEARD = {false, NAN, NAN, NAN, NAN, NAN, 0.0};

static void write_readings(const dpa_solver *solver, size_t instants, double offset_hz,
                           dpa_reading *readings)
{
    const size_t count = solver->node_count;
    const double noise_power = creal(mean_product(solver, instants, count, count));
    size_t strongest = 0;
    for (size_t node = 0; node < count; node++) {
        const double power = creal(mean_product(solver, instants, node, node));
        dpa_reading *reading = &readings[node];
        reading->snr = power > 0.0 ? fmax(power / noise_power - 1.0, 0.0) : 0.0;
        reading->is_heard = solver->senders[node].is_heard && reading->snr > LEAST_SNR;
        if (!reading->is_heard)
            continue;
        reading->amplitude = sqrt(power);
        if (!(readings[strongest].amplitude >= reading->amplitude))
            strongest = node;
    }
    for (size_t node = 0; node < count; node++) {
        dpa_reading *reading = &readings[node];
        if (!reading->is_heard)
            continue;
        const double complex product = mean_product(solver, instants, node, strongest);
        const double delay = solver->senders[node].delay - solver->senders[strongest].delay;
        reading->phase_rad = carg(product);
        reading->steadiness = cabs(product) / (reading->amplitude * readings[strongest].amplitude);
        reading->delay_s = remainder(delay, (double)solver->period) / solver->sample_rate_hz;
        reading->offset_hz = offset_hz + solver->senders[node].offset * solver->sample_rate_hz;
    }
}

size_t dpa_solver_solve(dpa_solver *solver, const dpa_iq *samples, size_t count,
                        dpa_reading *readings)
{
    for (size_t node = 0; node < solver->node_count; node++)
        readings[node] = UNHEARD;
    count = count < solver->config.most_samples ? count : solver->config.most_samples;
    const size_t searched = SEARCH_PERIODS * solver->period;
    if (tune(solver, samples, count, 0.0, searched) < searched)
        return 0;
    const double offset_hz = find_offsets(solver);
    const size_t periods = tune(solver, samples, count, offset_hz, SIZE_MAX) / solver->period;
    if (periods < SEARCH_PERIODS)
        return 0;
    find_delays(solver);
    refine_delays(solver, periods - 1);
    write_trace(solver, periods - 1);
    write_readings(solver, periods - 1, offset_hz, readings);
    return periods - 1;
}

const dpa_iq *dpa_solver_trace(const dpa_solver *solver)
{
    return solver->trace;
}
