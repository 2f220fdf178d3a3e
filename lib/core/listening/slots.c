// SPDX-License-Identifier: GPL-3.0-or-later
#include "slots.h"

#include "../half/turns.h"
#include "../timing.h"
#include "burst.h"
#include "util/instants.h"
#include "util/scramble.h"

// In rounds. A node's own signal reaches its receiver this much later, at most, through the
// radio's filters; and nodes' slots may differ by the lesser amount.
#define ECHO_ROUNDS 0.4
#define EARLY_ROUNDS 0.05
#define FADE_ROUNDS (1.0 / 16.0)
// So that every slot holds one whole window, however the two are aligned.
#define SHORTEST_SLOT_ROUNDS 2.5
// Bursts start a varying part of a round late, so that no two trains of them look alike.
#define DITHER_ROUNDS 0.125
#define FEWEST_BURST_SLOTS 12

static int64_t in_samples(const slot_grid *grid, double rounds)
{
    return (int64_t)ceil(rounds * (double)grid->window);
}

slot_grid dpa_slots_of(const dpa_array *array)
{
    slot_grid grid = {
        .period = llrint(array->slot_period_s * array->sample_rate_hz),
        .length = llrint(array->slot_length_s * array->sample_rate_hz),
        .window = (int64_t)dpa_array_window(array),
        .sample_rate_hz = array->sample_rate_hz,
    };
    if (array->duplex == DPA_DUPLEX_HALF) {
        const turns own = dpa_turns_of(array, 0);
        const dpa_frame frame = own.frame;
        grid.burst_length =
            earlier_of(frame.lengths[DPA_SLOT_BURST] - frame.head - frame.tail, LONGEST_BURST);
        grid.burst_slots = dpa_turns_burst_frames(&own);
    } else if (array->time_transfer) {
        const int64_t room =
            grid.length - in_samples(&grid, 2.0 * ECHO_ROUNDS + 2.0 * DITHER_ROUNDS);
        grid.burst_length = room < LONGEST_BURST ? room : LONGEST_BURST;
        grid.burst_slots = (int64_t)fmax(2.0 * (double)array->node_count, FEWEST_BURST_SLOTS);
    }
    return grid;
}

bool dpa_slots_check(const dpa_array *array, dpa_error *error)
{
    if (array->duplex == DPA_DUPLEX_HALF)
        return true;
    if (array->slot_period_s == 0.0)
        return !array->time_transfer ||
               dpa_fail(error, "time transfer needs listening slots to send its bursts in");
    const double round_s = dpa_array_round_s(array);
    if (!dpa_check_range(error, "a listening slot's length (s)", array->slot_length_s,
                         (SHORTEST_SLOT_ROUNDS - 1e-6) * round_s, INFINITY) ||
        !dpa_check_range(error, "the listening slots' period (s)", array->slot_period_s,
                         array->slot_length_s + round_s, (LONGEST_PERIOD_ROUNDS + 1e-6) * round_s))
        return false;
    const slot_grid grid = dpa_slots_of(array);
    return !array->time_transfer || dpa_burst_check(array, grid.burst_length, error);
}

// Array time less the node's own, in samples.
static double shift_of(const slot_grid *grid, const dpa_correction *correction)
{
    const double shift = correction->array_offset_s * grid->sample_rate_hz;
    return fabs(shift) < 0x1p60 ? shift : 0.0;
}

// How far one of the node's own samples is past the start of the last slot.
static int64_t past_slot(const slot_grid *grid, int64_t sample, int64_t shift)
{
    return modulo(sample + shift, grid->period);
}

int64_t dpa_slots_fade(const slot_grid *grid)
{
    return in_samples(grid, FADE_ROUNDS);
}

void dpa_slots_blank(const slot_grid *grid, const dpa_correction *correction, dpa_iq *tx)
{
    if (grid->period == 0)
        return;
    const double shift = shift_of(grid, correction), fraction = shift - floor(shift);
    const int64_t fade = dpa_slots_fade(grid);
    int64_t past = past_slot(grid, correction->sample, (int64_t)floor(shift));
    if (past >= grid->length + fade && past + grid->window + fade < grid->period)
        return;
    for (int64_t n = 0; n < grid->window; n++, past = past + 1 < grid->period ? past + 1 : 0) {
        const double position = (double)past + fraction;
        const double outside =
            fmin(position - (double)grid->length, (double)grid->period - position);
        if (outside >= (double)fade)
            continue;
        const float gain =
            outside > 0.0 ? (float)(0.5 - 0.5 * cos(DPA_PI * outside / (double)fade)) : 0.0F;
        tx[n] = (dpa_iq){gain * tx[n].re, gain * tx[n].im};
    }
}

void dpa_slots_schedule_burst(const slot_grid *grid, size_t node, dpa_correction *correction)
{
    if (grid->burst_length == 0 ||
        (correction->has_burst &&
         correction->burst_sample + grid->burst_length > correction->sample))
        return;
    const int64_t shift = (int64_t)floor(shift_of(grid, correction));
    const int64_t span = grid->period * grid->burst_slots, now = correction->sample + shift;
    // A round may straddle two groups of slots, and only the later one's burst can start in it.
    const int64_t group = floor_divide(now + grid->window - 1, span);
    const uint64_t bits = scramble(scramble(node) + (uint64_t)group);
    const int64_t start = group * span +
                          (int64_t)(bits % (uint64_t)grid->burst_slots) * grid->period +
                          in_samples(grid, ECHO_ROUNDS + DITHER_ROUNDS / 2.0) +
                          (int64_t)((bits >> 32) % (uint64_t)in_samples(grid, DITHER_ROUNDS));
    if (start < now || start >= now + grid->window)
        return;
    correction->has_burst = true;
    correction->burst_sample = start - shift;
}

void dpa_slots_note(const slot_grid *grid, own_signal *own, const dpa_correction *correction)
{
    const size_t room = sizeof own->bursts / sizeof *own->bursts;
    if (dpa_state_sends(correction->state)) {
        own->has_sent = true;
        own->payload_end = correction->sample + grid->window;
    }
    if (correction->has_burst && correction->burst_sample >= correction->sample)
        own->bursts[own->burst_count++ % room] = correction->burst_sample;
}

bool dpa_slots_is_quiet(const slot_grid *grid, const own_signal *own, const dpa_correction *latest,
                        int64_t first)
{
    if (grid->period == 0)
        return true;
    const int64_t echo = in_samples(grid, ECHO_ROUNDS);
    const size_t room = sizeof own->bursts / sizeof *own->bursts;
    for (size_t i = own->burst_count; i-- > 0 && i + room >= own->burst_count;) {
        if (own->bursts[i % room] + grid->burst_length + echo <= first)
            break;
        if (own->bursts[i % room] < first + grid->window)
            return false;
    }
    if (!own->has_sent || first >= own->payload_end + echo)
        return true;
    const int64_t past = past_slot(grid, first, llrint(shift_of(grid, latest)));
    return past >= echo && past + grid->window <= grid->length - in_samples(grid, EARLY_ROUNDS);
}
