// SPDX-License-Identifier: GPL-3.0-or-later
#include "tally.h"

#include <complex.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double amplitude, reference_rad, deviation_rad;
    bool is_fixed;
    double count, sum_rad, sum_rad2;
    double re, im;
} node_sums;

struct tally {
    size_t node_count;
    bool waits_for_all, has_started;
    double start_s, last_s, instants, muted_instants;
    double first_rotation_s, first_rotation_rad, last_rotation_s, last_rotation_rad;
    // Sums of each pair's phasor product, in the lower triangle. From them the gain follows for any
    // constants, which are known only at the end.
    double complex *products;
    node_sums nodes[];
};

tally *dpa_tally_create(size_t node_count, bool waits_for_all, dpa_error *error)
{
    tally *sums = dpa_allocate(1, sizeof *sums + node_count * sizeof(node_sums), error);
    if (!sums)
        return NULL;
    sums->node_count = node_count;
    sums->waits_for_all = waits_for_all;
    sums->products = dpa_allocate(node_count * node_count, sizeof *sums->products, error);
    if (!sums->products) {
        free(sums);
        return NULL;
    }
    for (size_t node = 0; node < node_count; node++)
        sums->nodes[node] = (node_sums){.amplitude = 1.0, .deviation_rad = NAN};
    dpa_tally_restart(sums);
    return sums;
}

void dpa_tally_destroy(tally *sums)
{
    if (sums)
        free(sums->products);
    free(sums);
}

void dpa_tally_restart(tally *sums)
{
    sums->start_s = sums->first_rotation_s = NAN;
    sums->instants = sums->muted_instants = 0.0;
    memset(sums->products, 0, sums->node_count * sums->node_count * sizeof *sums->products);
    for (node_sums *node = sums->nodes; node < sums->nodes + sums->node_count; node++)
        *node = (node_sums){.amplitude = node->amplitude,
                            .reference_rad = NAN,
                            .deviation_rad = node->deviation_rad};
}

void dpa_tally_fix(tally *sums, size_t node, double reference_rad)
{
    sums->nodes[node].reference_rad = reference_rad;
    sums->nodes[node].is_fixed = true;
}

void dpa_tally_forget(tally *sums, size_t node)
{
    if (!sums->nodes[node].is_fixed)
        sums->nodes[node].reference_rad = NAN;
}

void dpa_tally_weigh(tally *sums, size_t node, double amplitude)
{
    sums->nodes[node].amplitude = amplitude;
}

static void set_phasor(node_sums *node, double phase_rad)
{
    node->deviation_rad = dpa_wrap(phase_rad - node->reference_rad);
    node->re = isnan(node->deviation_rad) ? 0.0 : cos(node->deviation_rad);
    node->im = isnan(node->deviation_rad) ? 0.0 : sin(node->deviation_rad);
}

// Sets each node's phasor and deviation. A node's first phase becomes its reference.
static void deviate(tally *sums, const double *phase_rad, size_t sending)
{
    double re = 0.0, im = 0.0, mean_rad = 0.0;
    for (size_t i = 0; i < sums->node_count; i++) {
        set_phasor(&sums->nodes[i], phase_rad[i]);
        re += sums->nodes[i].re;
        im += sums->nodes[i].im;
    }
    const double common_rad = atan2(im, re);
    for (size_t i = 0; i < sums->node_count; i++) {
        node_sums *node = &sums->nodes[i];
        if (isnan(node->reference_rad)) {
            node->reference_rad = phase_rad[i] - common_rad;
            set_phasor(node, phase_rad[i]);
        }
        node->deviation_rad = dpa_wrap(node->deviation_rad - common_rad);
        mean_rad += isnan(node->deviation_rad) ? 0.0 : node->deviation_rad / (double)sending;
    }
    for (node_sums *node = sums->nodes; node < sums->nodes + sums->node_count; node++)
        node->deviation_rad -= mean_rad;
}

static void accumulate(tally *sums)
{
    double in_step = 0.0;
    for (size_t i = 0; i < sums->node_count; i++)
        in_step += sums->nodes[i].amplitude;
    for (size_t i = 0; i < sums->node_count; i++) {
        node_sums *node = &sums->nodes[i];
        if (isnan(node->deviation_rad))
            continue;
        node->re *= node->amplitude / in_step;
        node->im *= node->amplitude / in_step;
        node->count++;
        node->sum_rad += node->deviation_rad;
        node->sum_rad2 += dpa_square(node->deviation_rad);
        for (size_t j = 0; j <= i; j++) {
            const node_sums *other = &sums->nodes[j];
            sums->products[i * sums->node_count + j] +=
                (node->re * other->re + node->im * other->im) +
                (node->im * other->re - node->re * other->im) * I;
        }
    }
}

void dpa_tally_add(tally *sums, double time_s, const double *phase_rad, double rotation_rad)
{
    size_t sending = 0;
    bool is_whole = true;
    for (size_t node = 0; node < sums->node_count; node++) {
        sending += !isnan(phase_rad[node]);
        is_whole &= !isnan(phase_rad[node]) || sums->nodes[node].amplitude == 0.0;
    }
    is_whole &= sending > 0;
    sums->has_started |= is_whole || !sums->waits_for_all;
    deviate(sums, phase_rad, sending);
    if (!sums->has_started) {
        for (size_t node = 0; node < sums->node_count; node++)
            dpa_tally_forget(sums, node);
        return;
    }
    sums->start_s = isnan(sums->start_s) ? time_s : sums->start_s;
    sums->last_s = time_s;
    sums->instants++;
    sums->muted_instants += !is_whole;
    accumulate(sums);
    if (!is_whole)
        return;
    if (isnan(sums->first_rotation_s)) {
        sums->first_rotation_s = time_s;
        sums->first_rotation_rad = rotation_rad;
    }
    sums->last_rotation_s = time_s;
    sums->last_rotation_rad = rotation_rad;
}

static double constant_rad(const node_sums *node)
{
    return node->count > 0.0 && !node->is_fixed ? node->sum_rad / node->count : 0.0;
}

dpa_score dpa_tally_score(const tally *sums)
{
    if (sums->instants == 0.0)
        return (dpa_score){NAN, 0.0, NAN, NAN, NAN, NAN, {0.0, 0.0, 0}};
    double count = 0.0, squares = 0.0, power = 0.0;
    double complex turns[DPA_MAX_NODES];
    for (size_t i = 0; i < sums->node_count; i++) {
        const node_sums *node = &sums->nodes[i];
        count += node->count;
        squares += node->sum_rad2 - node->sum_rad * constant_rad(node);
        const double complex *products = sums->products + i * sums->node_count;
        double complex row = 0.0;
        turns[i] = cexp(I * constant_rad(node));
        for (size_t j = 0; j < i; j++)
            row += products[j] * turns[j];
        power += creal(products[i] + 2.0 * row * conj(turns[i]));
    }
    return (dpa_score){
        .start_s = sums->start_s,
        .scored_s = sums->last_s - sums->start_s,
        .phase_error_deg = sqrt(fmax(squares, 0.0) / count) / DPA_RAD_PER_DEG,
        .coherent_gain = power / sums->instants,
        .muted_fraction = sums->muted_instants / sums->instants,
        .carrier_error_hz = (sums->last_rotation_rad - sums->first_rotation_rad) /
                            (DPA_TWO_PI * (sums->last_rotation_s - sums->first_rotation_s)),
    };
}

double dpa_tally_deviation_rad(const tally *sums, size_t node)
{
    return sums->nodes[node].deviation_rad;
}
