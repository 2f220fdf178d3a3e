// SPDX-License-Identifier: GPL-3.0-or-later
// The search runs on whitened samples, so that a stronger source does not hide the preamble. Each
// block's best match is then judged by the share of the preamble that the nodes' samples can
// explain, which noise and other sources of any power keep equally small.
#include "preamble.h"

#include "lowpass.h"

#include <dpasync/rotator.h>

#include <stdlib.h>
#include <string.h>

// After decimation. Only the start of a longer one is used.
#define SHORTEST 16
#define LONGEST 512
// Of the carrier: a sender outside the array may have a worse oscillator than the nodes.
#define SENDER_TOLERANCE 10e-6
// A wider search is spread over several blocks.
#define MOST_FREQUENCIES 33
// For this long after a match, only its frequency and those beside it are tried.
#define FOLLOW_S 0.1
#define MEMORY_S 0.1
#define MEMORY_PREAMBLES 16.0
#define SLOWEST_CREEP (1.0 / 256.0)
// Chance passes the threshold at about one trial in e to this power.
#define RARITY 21.0
// A match must explain this share of what recent ones did.
#define LEAST_OF_USUAL 0.4
#define SPECTRUM_LAGS 8
// Diagonal loading keeps an error in the sender's amplitudes from nulling it by more than this.
#define SELF_NULLING 0.02

typedef struct {
    size_t offset; // in the history
    int64_t bin;
    double strength;
} match;

struct preamble_finder {
    size_t node_count, length, size; // the last two of the preamble and of a transform
    double block_s, energy, threshold;
    int64_t reach, scanned; // in bins
    dpa_iq samples[LONGEST];
    dpa_iq *response;              // its spectrum's conjugate, twice over
    dpa_iq *raw, *white, *spectra; // [node][size], the newest last
    node_bits *present;            // [size]
    double complex *matrix;
    transform forward, backward;

    double since_s; // the last match
    int64_t bin;
    double usual, count, level, creep;
    double complex source[DPA_COMBINER_MAX_NODES];
    double trust[DPA_COMBINER_MAX_NODES]; // in each: one over its variance, up to a factor
};

static bool decimate(preamble_finder *self, const dpa_array *array, const dpa_iq *samples,
                     size_t count, dpa_error *error)
{
    const dpa_receive_band band = dpa_receive_band_of(array);
    const size_t hop = DPA_BLOCK_SAMPLES * band.decimation;
    self->length = (size_t)fmin(floor((double)count / (double)band.decimation), LONGEST);
    if (self->length < SHORTEST)
        return dpa_fail(error, "the preamble has %zu samples, and needs at least %zu", count,
                        SHORTEST * band.decimation);
    lowpass filter = {0};
    dpa_iq *part = dpa_allocate(hop, sizeof *part, error);
    const bool is_open = part && dpa_lowpass_open(&filter, band.pass_hz / array->sample_rate_hz,
                                                  band.stop_hz / array->sample_rate_hz, hop, error);
    for (size_t from = 0, done = 0; is_open && done < self->length; from += hop) {
        for (size_t n = 0; n < hop; n++)
            part[n] = from + n < count ? samples[from + n] : (dpa_iq){0};
        dpa_lowpass_step(&filter, part, part);
        for (size_t at;
             done < self->length && (at = filter.delay + done * band.decimation) < from + hop;)
            self->samples[done++] = part[at - from];
    }
    dpa_lowpass_close(&filter);
    free(part);
    if (!is_open)
        return false;
    self->energy = creal(dpa_inner_product(self->samples, self->samples, self->length));
    const double given = creal(dpa_inner_product(samples, samples, self->length * band.decimation));
    if (!(self->energy * (double)band.decimation > 0.25 * given && isfinite(given)))
        return dpa_fail(error, "the preamble is silent, or mostly outside the payload's band");
    dpa_rotate(self->samples, self->samples, self->length, 1.0 / sqrt(self->energy), 0.0, 0.0);
    return true;
}

// What chance explains has a beta distribution. Samples that are alike count as fewer.
static double threshold_of(const preamble_finder *self, double band_share)
{
    double likeness = 1.0;
    for (size_t lag = 1; lag <= SPECTRUM_LAGS; lag++)
        likeness += 2.0 * power_of(dpa_inner_product(self->samples + lag, self->samples,
                                                     self->length - lag));
    const double nodes = (double)self->node_count;
    const double free = (double)self->length / fmax(likeness, 1.0 / band_share) - nodes / 2.0;
    const double tail = nodes + sqrt(nodes * RARITY) + 0.8 * RARITY;
    return 1.0 - exp(-tail / fmax(free, 1.0));
}

static bool fill(preamble_finder *self, const dpa_array *array, dpa_error *error)
{
    const dpa_receive_band band = dpa_receive_band_of(array);
    const double rate_hz = array->sample_rate_hz / (double)band.decimation;
    const size_t nodes = self->node_count = array->node_count;
    const size_t size = self->size = self->length > DPA_BLOCK_SAMPLES ? 2 * LONGEST : LONGEST;
    const double reach_hz = fmax(2.0 * array->tolerance, SENDER_TOLERANCE) * array->carrier_hz;
    self->reach = (int64_t)ceil(fmin(reach_hz, band.stop_hz) / rate_hz * (double)size);
    self->block_s = DPA_BLOCK_SAMPLES / rate_hz;
    self->since_s = INFINITY;
    self->threshold = threshold_of(self, (band.pass_hz + band.stop_hz) / rate_hz);
    if (self->threshold > 0.95)
        return dpa_fail(error,
                        "the preamble is too short or too narrow to be told from noise on "
                        "%zu nodes",
                        nodes);
    self->response = dpa_allocate(2 * size, sizeof(dpa_iq), error);
    self->raw = dpa_allocate(nodes * size, sizeof(dpa_iq), error);
    self->white = dpa_allocate(nodes * size, sizeof(dpa_iq), error);
    self->spectra = dpa_allocate(nodes * size, sizeof(dpa_iq), error);
    self->present = dpa_allocate(size, sizeof *self->present, error);
    self->matrix = dpa_allocate(nodes * nodes, sizeof *self->matrix, error);
    if (!self->response || !self->raw || !self->white || !self->spectra || !self->present ||
        !self->matrix || !transform_open(&self->forward, size, FFTW_FORWARD, error) ||
        !transform_open(&self->backward, size, FFTW_BACKWARD, error))
        return false;
    memset(self->forward.in, 0, size * sizeof(dpa_iq));
    memcpy(self->forward.in, self->samples, self->length * sizeof(dpa_iq));
    fftwf_execute(self->forward.plan);
    for (size_t bin = 0; bin < 2 * size; bin++)
        self->response[bin] =
            (dpa_iq){crealf(self->forward.out[bin % size]), -cimagf(self->forward.out[bin % size])};
    return true;
}

preamble_finder *dpa_preamble_create(const dpa_array *array, const dpa_iq *samples, size_t count,
                                     dpa_error *error)
{
    preamble_finder *self = dpa_allocate(1, sizeof *self, error);
    if (self && decimate(self, array, samples, count, error) && fill(self, array, error))
        return self;
    dpa_preamble_destroy(self);
    return NULL;
}

void dpa_preamble_destroy(preamble_finder *self)
{
    if (!self)
        return;
    transform_close(&self->forward);
    transform_close(&self->backward);
    void *const buffers[] = {self->response, self->raw,     self->white,
                             self->spectra,  self->present, self->matrix};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++)
        free(buffers[i]);
    free(self);
}

size_t dpa_preamble_blocks(const preamble_finder *self)
{
    return 1 + (self->length - 1) / DPA_BLOCK_SAMPLES;
}

const double complex *dpa_preamble_source(const preamble_finder *self)
{
    return self->source;
}

// Factorises those nodes' covariance, with so many times their noise added. The rest get rows of
// the identity.
static bool factorise_air(preamble_finder *self, const strongest *air, node_bits nodes,
                          double loading)
{
    const size_t size = self->node_count;
    for (size_t i = 0; i < size; i++) {
        double complex *row = self->matrix + i * size;
        for (size_t j = 0; j <= i; j++)
            row[j] = has_node(nodes, i) && has_node(nodes, j) ? air->sums[i * size + j] / air->count
                                                              : 0.0;
        row[i] += has_node(nodes, i) ? loading * air->reported[i] + 1e-5 * creal(row[i]) : 1.0;
    }
    return dpa_factorise(self->matrix, size);
}

static void *shift_in(void *history, size_t size, size_t item_bytes)
{
    const size_t kept = (size - DPA_BLOCK_SAMPLES) * item_bytes;
    memmove(history, (char *)history + DPA_BLOCK_SAMPLES * item_bytes, kept);
    return memset((char *)history + kept, 0, DPA_BLOCK_SAMPLES * item_bytes);
}

static void remember(preamble_finder *self, const strongest *air, const snapshot *shot)
{
    const size_t nodes = self->node_count, newest = self->size - DPA_BLOCK_SAMPLES;
    memcpy(shift_in(self->present, self->size, sizeof(node_bits)), shot->present,
           sizeof shot->present);
    const bool is_heard = shot->heard != 0 && factorise_air(self, air, shot->heard, 0.1);
    for (size_t i = 0; i < nodes; i++) {
        const dpa_iq *samples = shot->samples + i * DPA_BLOCK_SAMPLES;
        memcpy(shift_in(self->raw + i * self->size, self->size, sizeof(dpa_iq)), samples,
               DPA_BLOCK_SAMPLES * sizeof(dpa_iq));
        dpa_iq *white = shift_in(self->white + i * self->size, self->size, sizeof(dpa_iq));
        if (!is_heard || !has_node(shot->heard, i))
            continue;
        const double complex *row = self->matrix + i * nodes;
        dpa_add_weighted(white, samples, 1.0 / creal(row[i]), DPA_BLOCK_SAMPLES);
        for (size_t j = 0; j < i; j++)
            dpa_add_weighted(white, self->white + j * self->size + newest, -row[j] / creal(row[i]),
                             DPA_BLOCK_SAMPLES);
    }
}

// Among the preambles that would end in the newest block.
static void try_frequency(preamble_finder *self, int64_t bin, match *best)
{
    const size_t first = self->size - DPA_BLOCK_SAMPLES + 1 - self->length;
    const dpa_iq *response = self->response + (size_t)((int64_t)self->size - bin) % self->size;
    const dpa_iq *correlation = (const dpa_iq *)self->backward.out + first;
    float strength[DPA_BLOCK_SAMPLES] = {0};
    for (size_t node = 0; node < self->node_count; node++) {
        dpa_multiply((dpa_iq *)self->backward.in, self->spectra + node * self->size, response,
                     self->size);
        fftwf_execute(self->backward.plan);
        for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++)
            strength[n] +=
                correlation[n].re * correlation[n].re + correlation[n].im * correlation[n].im;
    }
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++)
        if (strength[n] > best->strength)
            *best = (match){first + n, bin, strength[n]};
}

static match search(preamble_finder *self)
{
    const size_t bytes = self->size * sizeof(dpa_iq);
    for (size_t node = 0; node < self->node_count; node++) {
        memcpy(self->forward.in, self->white + node * self->size, bytes);
        fftwf_execute(self->forward.plan);
        memcpy(self->spectra + node * self->size, self->forward.out, bytes);
    }
    match best = {0};
    if (self->since_s < FOLLOW_S) {
        for (int64_t bin = self->bin - 1; bin <= self->bin + 1; bin++)
            if (llabs(bin) <= self->reach)
                try_frequency(self, bin, &best);
        return best;
    }
    const int64_t bins = 2 * self->reach + 1;
    for (int64_t tried = 0; tried < bins && tried < MOST_FREQUENCIES; tried++)
        try_frequency(self, self->scanned++ % bins - self->reach, &best);
    return best;
}

// The nodes that heard nearly as much of it as any did.
static node_bits witnesses_of(const preamble_finder *self, match found)
{
    size_t counts[DPA_COMBINER_MAX_NODES] = {0}, most = 1;
    for (size_t node = 0; node < self->node_count; node++) {
        for (size_t n = 0; n < self->length; n++)
            counts[node] += has_node(self->present[found.offset + n], node);
        most = counts[node] > most ? counts[node] : most;
    }
    node_bits nodes = 0;
    for (size_t node = 0; node < self->node_count; node++)
        nodes |= (node_bits)(10 * counts[node] >= 9 * most) << node;
    return nodes;
}

// Writes each witness's amplitude, and returns the share of the preamble that they explain.
static double judge(preamble_finder *self, match found, node_bits nodes, double complex *amplitudes)
{
    const size_t size = self->node_count;
    dpa_iq turned[LONGEST];
    dpa_rotate(turned, self->samples, self->length, 1.0, 0.0,
               DPA_TWO_PI * (double)found.bin / (double)self->size);
    double complex whitened[DPA_COMBINER_MAX_NODES];
    const dpa_iq *raw = self->raw + found.offset;
    for (size_t i = 0; i < size; i++) {
        double complex *row = self->matrix + i * size;
        whitened[i] = has_node(nodes, i)
                          ? dpa_inner_product(raw + i * self->size, turned, self->length)
                          : 0.0;
        amplitudes[i] = whitened[i] / sqrt((double)self->length);
        for (size_t j = 0; j <= i; j++)
            row[j] =
                has_node(nodes, i) && has_node(nodes, j)
                    ? dpa_inner_product(raw + i * self->size, raw + j * self->size, self->length)
                    : 0.0;
        row[i] = creal(row[i]) > 0.0 ? (1.0 + 1e-5) * creal(row[i]) : 1.0;
    }
    if (!dpa_factorise(self->matrix, size))
        return 0.0;
    dpa_whiten(self->matrix, size, whitened);
    double explained = 0.0;
    for (size_t i = 0; i < size; i++)
        explained += power_of(whitened[i]);
    return explained;
}

// Each preamble comes at a level and a phase of its own, so it is scaled to agree with the mean.
// At each node it counts for less the louder that node was, as when it is jammed.
static void add_amplitudes(preamble_finder *self, const strongest *air, match found,
                           node_bits nodes, const double complex *amplitudes)
{
    double complex weights[DPA_COMBINER_MAX_NODES], seen = 0.0;
    const bool is_known = dpa_preamble_weigh(self, air, nodes, weights) > 0.0;
    for (size_t i = 0; i < self->node_count; i++)
        seen += weights[i] * amplitudes[i];
    const double complex growth = is_known && seen != 0.0 ? seen / self->level : 1.0;
    const double kept = fmin(exp(-self->since_s / MEMORY_S), 1.0 - 1.0 / MEMORY_PREAMBLES);
    self->count = kept * self->count + 1.0;
    const double rescale = 1.0 + (cabs(growth) - 1.0) / self->count;
    for (size_t i = 0; i < self->node_count; i++) {
        const dpa_iq *raw = self->raw + i * self->size + found.offset;
        const double energy = creal(dpa_inner_product(raw, raw, self->length));
        self->trust[i] *= kept;
        if (has_node(nodes, i) && energy > 0.0) {
            const double trust = power_of(growth) / energy;
            self->trust[i] += trust;
            self->source[i] +=
                (amplitudes[i] / growth - self->source[i]) * (trust / self->trust[i]);
        }
        self->source[i] *= rescale;
        self->trust[i] /= dpa_square(rescale);
    }
    // A strong neighbour makes the amplitudes unsteady in a way that the weights do not see, so
    // the output's gain is held, and only creeps to what they say.
    const double held = rescale * self->level;
    self->creep = is_known ? fmax(self->creep / (1.0 + self->creep), SLOWEST_CREEP) : 1.0;
    const double usual = dpa_strongest_level(air, self->source);
    self->level = dpa_clamp(held + (usual - held) * self->creep, usual / 2.0, 2.0 * usual);
}

bool dpa_preamble_step(preamble_finder *self, const strongest *air, const snapshot *shot)
{
    self->since_s += self->block_s;
    remember(self, air, shot);
    if (shot->heard == 0)
        return false;
    const match found = search(self);
    const node_bits nodes = witnesses_of(self, found);
    double complex amplitudes[DPA_COMBINER_MAX_NODES];
    const double explained = found.strength > 0.0 ? judge(self, found, nodes, amplitudes) : 0.0;
    const double usual = self->usual * exp(-self->since_s / MEMORY_S);
    if (explained < fmax(self->threshold, LEAST_OF_USUAL * usual))
        return false;
    add_amplitudes(self, air, found, nodes, amplitudes);
    self->usual = fmax(explained, usual);
    self->bin = found.bin;
    self->since_s = 0.0;
    return true;
}

double dpa_preamble_weigh(preamble_finder *self, const strongest *air, node_bits present,
                          double complex *weights)
{
    double snr = 0.0;
    for (size_t i = 0; i < self->node_count; i++) {
        weights[i] = has_node(present, i) ? self->source[i] : 0.0;
        snr += has_node(present, i) ? power_of(weights[i]) / air->reported[i] : 0.0;
    }
    const double samples = fmin(self->count * (double)self->length, air->count);
    const double loading = sqrt((1.0 + snr) * (double)self->node_count / (SELF_NULLING * samples));
    if (snr == 0.0 || !factorise_air(self, air, present, loading)) {
        memset(weights, 0, self->node_count * sizeof *weights);
        return 0.0;
    }
    dpa_solve(self->matrix, self->node_count, weights);
    double gain = 0.0, noise = 0.0;
    for (size_t i = 0; i < self->node_count; i++)
        gain += creal(conj(weights[i]) * self->source[i]);
    for (size_t i = 0; i < self->node_count; i++) {
        weights[i] = conj(weights[i]) * (self->level / gain);
        noise += power_of(weights[i]) * air->reported[i];
    }
    return dpa_square(self->level) / noise;
}
