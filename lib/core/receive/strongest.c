// SPDX-License-Identifier: GPL-3.0-or-later
#include "strongest.h"

#include <stdlib.h>
#include <string.h>

// The memory is as short as keeps the weights' loss to this, so that a strong source is followed
// within a block or two.
#define WANTED_LOSS 0.003
#define LONGEST_MEMORY 16384.0
// Of the noise that a node reports: the least that it is given, and what still counts as quiet.
#define LEAST_NOISE 0.5
#define QUIET_NOISE 4.0
// Of a node's power. Sums in single precision resolve no less.
#define FINEST_NOISE 1e-6
#define LEAST_POWER 1e-30
// Two nodes cannot tell their own noise from the source, so they are believed.
#define FEWEST_TO_COMPARE 3
// A node that has this share of its supposed noise, source and all, is no longer disturbed.
#define CALM_SHARE 0.1
#define MOST_STEPS 40
#define SETTLED 1e-3
// Of the eigenvalue: added to each, so that no negative one is the largest.
#define SHIFT 0.25

bool dpa_strongest_open(strongest *self, size_t node_count, double least_memory, dpa_error *error)
{
    *self = (strongest){.node_count = node_count, .least_memory = least_memory};
    self->sums = dpa_allocate(node_count * node_count, sizeof *self->sums, error);
    self->scratch = dpa_allocate(node_count * node_count, sizeof *self->scratch, error);
    self->completed = dpa_allocate(node_count * DPA_BLOCK_SAMPLES, sizeof(dpa_iq), error);
    return self->sums && self->scratch && self->completed;
}

void dpa_strongest_close(strongest *self)
{
    free(self->sums);
    free(self->scratch);
    free(self->completed);
}

double dpa_strongest_snr(const strongest *self, node_bits nodes)
{
    double snr = 0.0;
    for (size_t i = 0; i < self->node_count; i++)
        if (has_node(nodes & self->known, i))
            snr += power_of(self->source[i]) / self->noise[i];
    return snr;
}

// Quiet nodes count by what they report, which is steady, so that the output's level is too.
double dpa_strongest_level(const strongest *self, const double complex *amplitudes)
{
    double sum = 0.0, total = 0.0;
    for (size_t i = 0; i < self->node_count; i++) {
        if (!has_node(self->known, i))
            continue;
        const double weight = 1.0 / fmax(QUIET_NOISE * self->reported[i], self->noise[i]);
        sum += weight * power_of(amplitudes[i]);
        total += weight;
    }
    return total > 0.0 ? sqrt(sum / total) : 0.0;
}

void dpa_strongest_weigh(const strongest *self, node_bits present, double complex *weights)
{
    // If only the nodes that hardly hear it are left, their noise is not raised to make up for it.
    const double least_snr =
        dpa_strongest_snr(self, self->known) / (4.0 * (double)self->node_count);
    const double snr = fmax(dpa_strongest_snr(self, present), least_snr);
    const double scale = snr > 0.0 ? dpa_strongest_level(self, self->source) / snr : 0.0;
    for (size_t i = 0; i < self->node_count; i++)
        weights[i] = has_node(present, i) ? scale * conj(self->source[i]) / self->noise[i] : 0.0;
}

static void welcome(strongest *self, const snapshot *shot)
{
    for (size_t i = 0; i < self->node_count; i++) {
        if (!has_node(shot->heard, i))
            continue;
        self->reported[i] = fmax(shot->noise_power[i], LEAST_POWER);
        if (has_node(self->known, i))
            continue;
        self->noise[i] = self->reported[i];
        self->sums[i * self->node_count + i] = self->count * self->noise[i];
    }
    self->known |= shot->heard;
}

// A loud disturbance would otherwise take many memories to fade. This waits until the last block
// with it has been weighted.
static void forgive(strongest *self, const snapshot *shot, size_t node)
{
    const size_t size = self->node_count;
    const dpa_iq *samples = shot->samples + node * DPA_BLOCK_SAMPLES;
    double count = 0.0;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++)
        count += has_node(shot->present[n], node);
    const double energy = creal(dpa_inner_product(samples, samples, DPA_BLOCK_SAMPLES));
    const double power = fmax(energy / count, self->reported[node]);
    if (power >= CALM_SHARE * self->noise[node])
        self->calm_blocks[node] = 0;
    else if (++self->calm_blocks[node] >= MOST_HELD) {
        for (size_t other = 0; other < size; other++)
            self->sums[node * size + other] = self->sums[other * size + node] = 0.0;
        self->sums[node * size + node] = self->count * power;
        self->noise[node] = power;
        self->source[node] = 0.0;
    }
}

static void make_room(strongest *self, double count)
{
    const double snr = dpa_strongest_snr(self, self->known) + 1e-9;
    const double wanted = (double)(self->node_count - 1) * (1.0 + snr) / (WANTED_LOSS * snr * snr);
    const double room = fmax(fmin(wanted, LONGEST_MEMORY), self->least_memory) - count;
    const double kept = self->count > room ? room / self->count : 1.0;
    for (size_t i = 0; i < self->node_count * self->node_count; i++)
        self->sums[i] *= kept;
    self->count = kept * self->count + count;
}

// An absent node's samples are taken to be what the model expects. Left out, they would make its
// sums cover other packets than the rest's, and the model would fit none of them.
static void complete(strongest *self, node_bits present, size_t from, size_t count)
{
    const size_t size = self->node_count;
    const node_bits absent = self->known & ~present;
    const double doubt = 1.0 / (1.0 + dpa_strongest_snr(self, present));
    dpa_iq expected[DPA_BLOCK_SAMPLES] = {{0}};
    for (size_t i = 0; i < size; i++)
        if (has_node(present, i))
            dpa_add_weighted(expected, self->completed + i * DPA_BLOCK_SAMPLES + from,
                             doubt * conj(self->source[i]) / self->noise[i], count);
    for (size_t i = 0; i < size; i++) {
        if (!has_node(absent, i))
            continue;
        dpa_add_weighted(self->completed + i * DPA_BLOCK_SAMPLES + from, expected, self->source[i],
                         count);
        self->sums[i * size + i] += (double)count * self->noise[i];
        for (size_t j = 0; j <= i; j++)
            if (has_node(absent, j))
                self->sums[i * size + j] +=
                    (double)count * doubt * self->source[i] * conj(self->source[j]);
    }
}

static void add_samples(strongest *self, const snapshot *shot)
{
    const size_t size = self->node_count;
    size_t count = 0;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++)
        count += shot->present[n] != 0;
    make_room(self, (double)count);
    memcpy(self->completed, shot->samples, size * DPA_BLOCK_SAMPLES * sizeof(dpa_iq));
    for (size_t from = 0, to; from < DPA_BLOCK_SAMPLES; from = to) {
        to = end_of_run(shot, from);
        if (shot->present[from] != 0 && shot->present[from] != self->known)
            complete(self, shot->present[from], from, to - from);
    }
    for (size_t i = 0; i < size; i++)
        for (size_t j = 0; j <= i; j++)
            self->sums[i * size + j] +=
                dpa_inner_product(self->completed + i * DPA_BLOCK_SAMPLES,
                                  self->completed + j * DPA_BLOCK_SAMPLES, DPA_BLOCK_SAMPLES);
}

// The fit is to correlations, so that a node counts for no more by being loud.
typedef struct {
    size_t size;
    node_bits heard;
    bool believes_reports;
    double least_eigenvalue; // what noise alone gives
    double complex *correlation;
    double amplitude[DPA_COMBINER_MAX_NODES];
    double most[DPA_COMBINER_MAX_NODES]; // of a node's power, the source's share
    double complex loading[DPA_COMBINER_MAX_NODES];
} factor_fit;

static void begin_fit(const strongest *self, node_bits heard, factor_fit *fit)
{
    const size_t size = self->node_count;
    const int count = __builtin_popcountll(heard);
    *fit = (factor_fit){size, heard, count < FEWEST_TO_COMPARE,
                        .least_eigenvalue = fmin(sqrt(count / self->count), 0.5),
                        .correlation = self->scratch};
    for (size_t i = 0; i < size; i++) {
        const double power = fmax(creal(self->sums[i * size + i]) / self->count, LEAST_POWER);
        const double least = (fit->believes_reports ? 1.0 : LEAST_NOISE) * self->reported[i];
        fit->amplitude[i] = sqrt(power);
        fit->most[i] = dpa_clamp(1.0 - least / power, 1e-3, 1.0 - FINEST_NOISE);
        fit->loading[i] = self->source[i] != 0.0 ? self->source[i] / fit->amplitude[i] : 0.01;
        for (size_t j = 0; j < i; j++) {
            fit->correlation[i * size + j] =
                self->sums[i * size + j] / (self->count * fit->amplitude[i] * fit->amplitude[j]);
            fit->correlation[j * size + i] = conj(fit->correlation[i * size + j]);
        }
    }
}

static double share_of(const factor_fit *fit, size_t node)
{
    return fit->believes_reports ? fit->most[node]
                                 : fmin(power_of(fit->loading[node]), fit->most[node]);
}

// One step of power iteration, with the source's share of each node's power on the diagonal.
// Returns the largest move, against that node's noise.
static double refine(factor_fit *fit)
{
    double complex product[DPA_COMBINER_MAX_NODES];
    double norm = 0.0, along = 0.0, grown = 0.0, moved = 0.0;
    for (size_t i = 0; i < fit->size; i++) {
        fit->correlation[i * fit->size + i] = share_of(fit, i);
        product[i] = 0.0;
        for (size_t j = 0; j < fit->size; j++)
            if (has_node(fit->heard, j))
                product[i] += fit->correlation[i * fit->size + j] * fit->loading[j];
        if (has_node(fit->heard, i)) {
            norm += power_of(fit->loading[i]);
            along += creal(conj(fit->loading[i]) * product[i]);
        }
    }
    const double eigenvalue = fmax(along / norm, fit->least_eigenvalue);
    for (size_t i = 0; i < fit->size; i++) {
        product[i] += SHIFT * eigenvalue * fit->loading[i];
        grown += has_node(fit->heard, i) ? power_of(product[i]) : 0.0;
    }
    for (size_t i = 0; i < fit->size && grown > 0.0; i++) {
        const double complex next = product[i] * sqrt(eigenvalue / grown);
        moved = fmax(moved, sqrt(power_of(next - fit->loading[i])) / (1.0 - share_of(fit, i)));
        fit->loading[i] = next;
    }
    return moved;
}

static void fit_source(strongest *self, node_bits heard)
{
    factor_fit fit;
    begin_fit(self, heard, &fit);
    for (int step = 0; step < MOST_STEPS && refine(&fit) > SETTLED; step++)
        continue;
    // Any phase fits as well. The one that the old weights see as none keeps the output's whole.
    double complex turn = 0.0;
    for (size_t i = 0; i < self->node_count; i++)
        if (has_node(heard, i))
            turn += self->source[i] * conj(fit.loading[i]) * fit.amplitude[i] / self->noise[i];
    turn = cabs(turn) > 0.0 ? turn / cabs(turn) : 1.0;
    for (size_t i = 0; i < self->node_count; i++) {
        if (!has_node(self->known, i))
            continue;
        self->source[i] = turn * fit.loading[i] * fit.amplitude[i];
        if (has_node(heard, i))
            self->noise[i] = (1.0 - share_of(&fit, i)) * dpa_square(fit.amplitude[i]);
    }
}

void dpa_strongest_learn(strongest *self, const snapshot *shot)
{
    if (shot->heard == 0)
        return;
    welcome(self, shot);
    for (size_t node = 0; node < self->node_count; node++)
        if (has_node(shot->heard, node))
            forgive(self, shot, node);
    add_samples(self, shot);
    fit_source(self, shot->heard);
}
