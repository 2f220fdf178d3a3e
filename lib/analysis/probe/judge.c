// SPDX-License-Identifier: GPL-3.0-or-later
// The probe's own phase wanders freely, so only the nodes' phases to each other count.
#include <dpasync/beam/judge.h>

#include "util/median.h"
#include "util/sinc.h"

#include <complex.h>
#include <stdlib.h>

#define MUTED_SHARE 0.25

typedef struct {
    size_t sent_count; // instants
    double complex constant;
    double complex heard; // at the instant that was read last; 0 while muted
    double excess_rad2;
} node_state;

typedef struct {
    size_t count, capture_count;
    const dpa_capture *captures;
    dpa_judgement *out;
    node_state *states;
    double *values;   // one for each capture
    double *overlaps; // of each two nodes' payloads
} hearing;

// NOLINTBEGIN(bugprone-macro-parentheses): it declares its argument
#define FOR_CAPTURES(capture, all)                                                                 \
    for (const dpa_capture *capture = (all)->captures;                                             \
         capture < (all)->captures + (all)->capture_count; capture++)
// NOLINTEND(bugprone-macro-parentheses)

static double mean_delay_s(const dpa_reading *readings, size_t count)
{
    double sum_s = 0.0, heard = 0.0;
    for (size_t node = 0; node < count; node++) {
        sum_s += readings[node].is_heard ? readings[node].delay_s : 0.0;
        heard += readings[node].is_heard;
    }
    return sum_s / heard;
}

static bool find_usual(const hearing *all, size_t node, dpa_error *error)
{
    size_t heard = 0;
    FOR_CAPTURES (capture, all)
        if (capture->readings[node].is_heard)
            all->values[heard++] = capture->readings[node].amplitude;
    if (heard == 0)
        return dpa_fail(error, "the probe never heard node %zu", node);
    all->out->nodes[node].amplitude = median_of(all->values, heard);
    heard = 0;
    FOR_CAPTURES (capture, all)
        if (capture->readings[node].is_heard)
            all->values[heard++] =
                capture->readings[node].delay_s - mean_delay_s(capture->readings, all->count);
    all->out->nodes[node].delay_s = median_of(all->values, heard);
    return true;
}

// Sets each node's `heard`, and returns the noise.
static double read_instant(const hearing *all, const dpa_capture *capture, size_t instant)
{
    const dpa_iq *row = capture->trace + instant * (all->count + 1);
    for (size_t node = 0; node < all->count; node++) {
        const double complex heard = row[node].re + I * row[node].im;
        const bool is_sent = capture->readings[node].is_heard &&
                             cabs(heard) > MUTED_SHARE * all->out->nodes[node].amplitude;
        all->states[node].heard = is_sent ? heard : 0.0;
    }
    return row[all->count].re;
}

static double complex unit(double complex value)
{
    return value == 0.0 ? 0.0 : value / cabs(value);
}

// Against the node that was muted least, and then about the nodes' mean.
static void find_offsets(const hearing *all)
{
    node_state *const states = all->states, *const end = states + all->count;
    FOR_CAPTURES (capture, all)
        for (size_t instant = 0; instant < capture->instant_count; instant++) {
            read_instant(all, capture, instant);
            for (node_state *node = states; node < end; node++)
                node->sent_count += node->heard != 0.0;
        }
    const node_state *steadiest = states;
    for (const node_state *node = states; node < end; node++)
        steadiest = node->sent_count > steadiest->sent_count ? node : steadiest;
    FOR_CAPTURES (capture, all)
        for (size_t instant = 0; instant < capture->instant_count; instant++) {
            read_instant(all, capture, instant);
            for (node_state *node = states; node < end; node++)
                node->constant += unit(node->heard * conj(steadiest->heard));
        }
    double complex common = 0.0;
    for (node_state *node = states; node < end; node++)
        common += node->constant = cexp(I * carg(node->constant));
    for (size_t node = 0; node < all->count; node++)
        all->out->nodes[node].offset_rad = carg(states[node].constant * conj(common));
}

static void set_overlaps(const hearing *all, const dpa_reading *readings, double bandwidth_hz)
{
    for (size_t node = 0; node < all->count; node++)
        for (size_t other = 0; other < node; other++) {
            const double rad =
                DPA_PI * bandwidth_hz * (readings[node].delay_s - readings[other].delay_s);
            all->overlaps[node * all->count + other] = sinc(rad);
        }
}

static double gain_now(const hearing *all)
{
    double power = 0.0, in_step = 0.0;
    for (size_t node = 0; node < all->count; node++) {
        const double complex heard = all->states[node].heard;
        in_step += heard == 0.0 ? all->out->nodes[node].amplitude : cabs(heard);
        power += dpa_square(cabs(heard));
        for (size_t other = 0; other < node; other++)
            power += 2.0 * all->overlaps[node * all->count + other] *
                     creal(heard * conj(all->states[other].heard));
    }
    return power / dpa_square(in_step);
}

static void write_wander(const hearing *all, double *wander_rad)
{
    double complex common = 0.0;
    for (const node_state *node = all->states; node < all->states + all->count; node++)
        common += unit(node->heard) * conj(node->constant);
    double sum_rad = 0.0, senders = 0.0;
    for (size_t node = 0; node < all->count; node++) {
        const node_state *state = &all->states[node];
        wander_rad[node] = NAN;
        if (state->heard == 0.0)
            continue;
        sum_rad += wander_rad[node] = carg(state->heard * conj(state->constant * common));
        senders++;
    }
    for (size_t node = 0; node < all->count; node++)
        wander_rad[node] -= sum_rad / senders;
}

// Taking out the nodes' mean takes some of each one's noise away, and adds some of the others'.
static void write_noise(const hearing *all, double noise, double *noise_rad)
{
    const double count = (double)all->count;
    double of_mean_rad2 = 0.0;
    for (size_t node = 0; node < all->count; node++)
        of_mean_rad2 += dpa_square(noise / all->out->nodes[node].amplitude / count) / 2.0;
    for (size_t node = 0; node < all->count; node++) {
        const double own_rad2 = dpa_square(noise / all->out->nodes[node].amplitude) / 2.0;
        noise_rad[node] = all->states[node].heard == 0.0
                              ? NAN
                              : sqrt(own_rad2 * (1.0 - 2.0 / count) + of_mean_rad2);
    }
}

static void judge_instants(const hearing *all, double bandwidth_hz)
{
    dpa_judgement *out = all->out;
    double *gain = out->gain, *wander_rad = out->wander_rad, *noise_rad = out->noise_rad;
    FOR_CAPTURES (capture, all) {
        set_overlaps(all, capture->readings, bandwidth_hz);
        for (size_t instant = 0; instant < capture->instant_count; instant++) {
            write_noise(all, read_instant(all, capture, instant), noise_rad);
            write_wander(all, wander_rad);
            *gain++ = gain_now(all);
            for (size_t node = 0; node < all->count; node++, wander_rad++, noise_rad++)
                if (!isnan(*wander_rad))
                    all->states[node].excess_rad2 +=
                        dpa_square(*wander_rad) - dpa_square(*noise_rad);
        }
    }
}

static void write_errors(const hearing *all)
{
    double excess_rad2 = 0.0, sent_count = 0.0;
    for (size_t node = 0; node < all->count; node++) {
        const node_state *state = &all->states[node];
        all->out->nodes[node].error_rad =
            sqrt(fmax(state->excess_rad2, 0.0) / (double)state->sent_count);
        excess_rad2 += state->excess_rad2;
        sent_count += (double)state->sent_count;
    }
    all->out->error_rad = sqrt(fmax(excess_rad2, 0.0) / sent_count);
}

bool dpa_judge_beam(const dpa_array *array, const dpa_capture *captures, size_t capture_count,
                    dpa_judgement *judgement, dpa_error *error)
{
    const size_t count = array->node_count;
    const hearing all = {
        .count = count,
        .capture_count = capture_count,
        .captures = captures,
        .out = judgement,
        .states = dpa_allocate(count, sizeof(node_state), error),
        .values = dpa_allocate(capture_count, sizeof(double), error),
        .overlaps = dpa_allocate(count * count, sizeof(double), error),
    };
    bool is_sound = all.states && all.values && all.overlaps;
    for (size_t node = 0; is_sound && node < count; node++)
        is_sound = find_usual(&all, node, error);
    if (is_sound) {
        find_offsets(&all);
        judge_instants(&all, array->payload_bandwidth_hz);
        write_errors(&all);
    }
    free(all.states);
    free(all.values);
    free(all.overlaps);
    return is_sound;
}
