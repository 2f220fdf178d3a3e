// SPDX-License-Identifier: GPL-3.0-or-later
// Each block is weighted by what the next ones have taught too, so that the weights are already
// right when a packet starts.
#include "lowpass.h"
#include "preamble.h"
#include "queue.h"
#include "util/instants.h"

#include <dpasync/frame.h>

#include <stdlib.h>
#include <string.h>

#define USUAL_PATIENCE_S 0.05
#define USUAL_BACKLOG_S 0.5
#define FEWEST_PATIENT_BLOCKS 4.0
#define MOST_QUEUE_BYTES 2e9
// In blocks. Nulls need a better covariance than the strongest source does.
#define BLIND_MEMORY 2.0
#define PREAMBLE_MEMORY 12.0

struct dpa_combiner {
    size_t node_count, decimation, hop;
    block_queue queue;
    int64_t frame_length; // 0 unless senders take turns
    size_t turn_count;    // else 1, which lasts for ever
    dpa_span turns[DPA_COMBINER_MAX_TURNS];
    strongest air[DPA_COMBINER_MAX_TURNS];
    snapshot in_turn;
    preamble_finder *finder; // NULL if the strongest source is wanted
    snapshot held[MOST_HELD];
    size_t look_ahead, oldest, held_count;
    bool has_ended;
    int64_t last_number; // once it has ended
    int64_t next_number;
    size_t output_count;
    lowpass *interpolators; // for the sum, and then for each stream
    dpa_iq *outputs;
    dpa_combined result;
    dpa_combiner_status status;
};

dpa_combiner_config dpa_combiner_defaults(const dpa_array *array)
{
    // A node may take as long as the lead to hand a round on, and still send in time.
    return (dpa_combiner_config){.patience_s = USUAL_PATIENCE_S + 2.0 * array->lead_s,
                                 .backlog_s = USUAL_BACKLOG_S};
}

static bool open_queue(dpa_combiner *self, const dpa_array *array,
                       const dpa_combiner_config *config, dpa_error *error)
{
    if (!dpa_check_range(error, "the combiner's patience (s)", config->patience_s, 0.0, 100.0) ||
        !dpa_check_range(error, "the combiner's backlog (s)", config->backlog_s, 0.0, 100.0))
        return false;
    const double blocks_per_s = array->sample_rate_hz / (double)self->hop;
    const double a_round = ceil(dpa_array_round_s(array) * blocks_per_s);
    const double patience =
        fmax(ceil(config->patience_s * blocks_per_s), FEWEST_PATIENT_BLOCKS * a_round);
    const double capacity = 2.0 * patience + ceil(config->backlog_s * blocks_per_s) + 2.0;
    const double bytes = capacity * (double)(self->node_count * sizeof(queued_block));
    if (bytes > MOST_QUEUE_BYTES)
        return dpa_fail(error,
                        "the combiner's queues would take %.1f GB; narrow the payload's band, or "
                        "use fewer nodes",
                        1e-9 * bytes);
    return dpa_blocks_open(&self->queue, self->node_count, (int64_t)patience, (int64_t)capacity,
                           error);
}

static bool open_outputs(dpa_combiner *self, const dpa_array *array, size_t count, dpa_error *error)
{
    const dpa_receive_band band = dpa_receive_band_of(array);
    self->outputs = dpa_allocate(count * self->hop, sizeof *self->outputs, error);
    self->interpolators = dpa_allocate(count, sizeof *self->interpolators, error);
    if (!self->outputs || !self->interpolators)
        return false;
    self->output_count = count;
    self->result = (dpa_combined){.count = self->hop,
                                  .samples = self->outputs,
                                  .streams = count > 1 ? self->outputs + self->hop : NULL};
    for (size_t i = 0; i < count && self->decimation > 1; i++)
        if (!dpa_lowpass_open(&self->interpolators[i], band.pass_hz / array->sample_rate_hz,
                              band.stop_hz / array->sample_rate_hz, self->hop, error))
            return false;
    return true;
}

static bool open_turns(dpa_combiner *self, const dpa_array *array,
                       const dpa_combiner_config *config, dpa_error *error)
{
    self->turn_count = 1;
    if (config->turn_count > 0) {
        self->frame_length = dpa_frame_of(array).length;
        if (self->frame_length == 0 || config->preamble)
            return dpa_fail(error, "turns need half duplex, and no preamble");
        if (!dpa_check_range(error, "the count of turns", (double)config->turn_count, 1.0,
                             DPA_COMBINER_MAX_TURNS))
            return false;
        self->turn_count = config->turn_count;
        memcpy(self->turns, config->turns, config->turn_count * sizeof *self->turns);
    }
    const double memory = (self->finder ? PREAMBLE_MEMORY : BLIND_MEMORY) * DPA_BLOCK_SAMPLES;
    for (size_t turn = 0; turn < self->turn_count; turn++)
        if (!dpa_strongest_open(&self->air[turn], self->node_count, memory, error))
            return false;
    self->in_turn.samples =
        dpa_allocate(self->node_count * DPA_BLOCK_SAMPLES, sizeof(dpa_iq), error);
    return self->in_turn.samples != NULL;
}

static bool fill(dpa_combiner *self, const dpa_array *array, const dpa_combiner_config *config,
                 dpa_error *error)
{
    const size_t count = self->node_count = array->node_count;
    self->decimation = dpa_receive_band_of(array).decimation;
    self->hop = DPA_BLOCK_SAMPLES * self->decimation;
    self->status.snr_db = NAN;
    if (config->preamble) {
        self->finder = dpa_preamble_create(array, config->preamble, config->preamble_length, error);
        if (!self->finder)
            return false;
    }
    self->look_ahead = self->finder ? dpa_preamble_blocks(self->finder) : 1;
    for (snapshot *shot = self->held; shot < self->held + MOST_HELD; shot++) {
        shot->samples = dpa_allocate(count * DPA_BLOCK_SAMPLES, sizeof(dpa_iq), error);
        if (!shot->samples)
            return false;
    }
    return open_queue(self, array, config, error) && open_turns(self, array, config, error) &&
           open_outputs(self, array, config->gives_streams ? 1 + count : 1, error);
}

dpa_combiner *dpa_combiner_create(const dpa_array *array, const dpa_combiner_config *config,
                                  dpa_error *error)
{
    if (!dpa_array_check(array, error))
        return NULL;
    if (array->node_count > DPA_COMBINER_MAX_NODES) {
        dpa_fail(error, "at most %d antennas can receive as one, not %zu", DPA_COMBINER_MAX_NODES,
                 array->node_count);
        return NULL;
    }
    dpa_combiner *self = dpa_allocate(1, sizeof *self, error);
    if (self && fill(self, array, config, error))
        return self;
    dpa_combiner_destroy(self);
    return NULL;
}

void dpa_combiner_destroy(dpa_combiner *self)
{
    if (!self)
        return;
    dpa_blocks_close(&self->queue);
    for (size_t turn = 0; turn < self->turn_count; turn++)
        dpa_strongest_close(&self->air[turn]);
    free(self->in_turn.samples);
    dpa_preamble_destroy(self->finder);
    for (size_t i = 0; i < MOST_HELD; i++)
        free(self->held[i].samples);
    for (size_t i = 0; i < self->output_count; i++)
        dpa_lowpass_close(&self->interpolators[i]);
    free(self->interpolators);
    free(self->outputs);
    free(self);
}

static bool decode(const dpa_combiner *self, const uint8_t *bytes, size_t size, dpa_block *block,
                   dpa_error *error)
{
    if (!dpa_block_decode(bytes, size, block, error))
        return false;
    if (block->sender >= self->node_count)
        return dpa_fail(error, "it is from node %zu, and the array has %zu", block->sender,
                        self->node_count);
    return block->decimation == self->decimation ||
           dpa_fail(error, "it has one sample in %zu, where this array's have one in %zu",
                    block->decimation, self->decimation);
}

bool dpa_combiner_take(dpa_combiner *self, const uint8_t *bytes, size_t size, dpa_error *error)
{
    dpa_block block;
    if (!decode(self, bytes, size, &block, error)) {
        self->status.malformed++;
        return false;
    }
    if (!self->status.has_started)
        self->status.start = block.start;
    self->status.has_started = true;
    dpa_blocks_put(&self->queue, &block, bytes, size);
    return true;
}

void dpa_combiner_finish(dpa_combiner *self)
{
    // The interpolators still hold the end of the last block.
    const size_t tail = (self->interpolators->delay + self->hop - 1) / self->hop;
    if (!self->has_ended)
        self->last_number = dpa_blocks_last(&self->queue) + (int64_t)(self->look_ahead + tail);
    self->has_ended = true;
}

static bool is_ready(const dpa_combiner *self)
{
    return self->has_ended ? self->queue.has_started && self->queue.head <= self->last_number
                           : dpa_blocks_is_ready(&self->queue);
}

// What of the snapshot is in that turn. It holds until the next call.
static const snapshot *within(dpa_combiner *self, const snapshot *shot, size_t turn)
{
    if (self->frame_length == 0 || shot->heard == 0)
        return shot;
    snapshot *part = &self->in_turn;
    const int64_t first = shot->number * (int64_t)self->hop - self->turns[turn].first;
    memcpy(part->noise_power, shot->noise_power, sizeof part->noise_power);
    part->heard = 0;
    for (size_t n = 0; n < DPA_BLOCK_SAMPLES; n++) {
        const int64_t past = modulo(first + (int64_t)(n * self->decimation), self->frame_length);
        const bool is_in = (size_t)past < self->turns[turn].count;
        part->heard |= part->present[n] = is_in ? shot->present[n] : 0;
        for (size_t at = n; at < self->node_count * DPA_BLOCK_SAMPLES; at += DPA_BLOCK_SAMPLES)
            part->samples[at] = is_in ? shot->samples[at] : (dpa_iq){0};
    }
    return part;
}

static void learn_next(dpa_combiner *self)
{
    snapshot *shot = &self->held[(self->oldest + self->held_count++) % MOST_HELD];
    dpa_blocks_take(&self->queue, shot, !dpa_blocks_is_ready(&self->queue));
    for (size_t turn = 0; turn < self->turn_count; turn++)
        dpa_strongest_learn(&self->air[turn], within(self, shot, turn));
    if (self->finder)
        self->status.preambles += dpa_preamble_step(self->finder, self->air, shot);
}

static void weigh(dpa_combiner *self, const strongest *air, node_bits present,
                  double complex *weights)
{
    const double complex *source = air->source;
    double snr = dpa_strongest_snr(air, present), total = 0.0;
    if (self->finder) {
        snr = dpa_preamble_weigh(self->finder, air, present, weights);
        source = dpa_preamble_source(self->finder);
    } else {
        dpa_strongest_weigh(air, present, weights);
    }
    for (size_t node = 0; node < self->node_count; node++)
        total += creal(weights[node] * source[node]);
    if (!(total > 0.0))
        return;
    self->status.snr_db = 10.0 * log10(snr);
    for (size_t node = 0; node < self->node_count; node++)
        self->queue.senders[node].counts.share = creal(weights[node] * source[node]) / total;
}

static void add_up(dpa_combiner *self, const strongest *air, const snapshot *shot, dpa_iq *sum)
{
    for (size_t from = 0, to; from < DPA_BLOCK_SAMPLES; from = to) {
        to = end_of_run(shot, from);
        if (shot->present[from] == 0)
            continue;
        double complex weights[DPA_COMBINER_MAX_NODES];
        weigh(self, air, shot->present[from], weights);
        for (size_t node = 0; node < self->node_count; node++)
            dpa_add_weighted(sum + from, shot->samples + node * DPA_BLOCK_SAMPLES + from,
                             weights[node], to - from);
    }
}

// To the array's rate. NULL stands for zeros.
static void interpolate(dpa_combiner *self, size_t output, const dpa_iq *samples, bool goes_on)
{
    dpa_iq *out = self->outputs + output * self->hop;
    const float gain = (float)self->decimation;
    memset(out, 0, self->hop * sizeof *out);
    for (size_t n = 0; samples && n < DPA_BLOCK_SAMPLES; n++)
        out[n * self->decimation] = (dpa_iq){gain * samples[n].re, gain * samples[n].im};
    if (self->decimation == 1)
        return;
    if (!goes_on)
        dpa_lowpass_clear(&self->interpolators[output]);
    dpa_lowpass_step(&self->interpolators[output], samples ? out : NULL, out);
}

const dpa_combined *dpa_combiner_next(dpa_combiner *self)
{
    while (self->held_count <= self->look_ahead) {
        if (!is_ready(self))
            return NULL;
        learn_next(self);
    }
    const snapshot *shot = &self->held[self->oldest];
    self->oldest = (self->oldest + 1) % MOST_HELD;
    self->held_count--;
    dpa_iq sum[DPA_BLOCK_SAMPLES] = {{0}};
    for (size_t turn = 0; turn < self->turn_count; turn++)
        add_up(self, &self->air[turn], within(self, shot, turn), sum);
    const bool goes_on = shot->number == self->next_number;
    interpolate(self, 0, shot->heard && !isnan(self->status.snr_db) ? sum : NULL, goes_on);
    for (size_t node = 0; node + 1 < self->output_count; node++)
        interpolate(self, 1 + node,
                    has_node(shot->heard, node) ? shot->samples + node * DPA_BLOCK_SAMPLES : NULL,
                    goes_on);
    self->status.blocks += shot->heard != 0;
    self->next_number = shot->number + 1;
    self->result.first = shot->number * (int64_t)self->hop - (int64_t)self->interpolators->delay;
    return &self->result;
}

dpa_combiner_status dpa_combiner_report(const dpa_combiner *self)
{
    dpa_combiner_status status = self->status;
    status.overflowed = self->queue.overflowed;
    status.is_crowded = dpa_blocks_are_crowded(&self->queue);
    return status;
}

dpa_stream_status dpa_combiner_stream(const dpa_combiner *self, size_t node)
{
    return node < self->node_count ? self->queue.senders[node].counts : (dpa_stream_status){0};
}
