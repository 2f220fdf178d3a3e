// SPDX-License-Identifier: GPL-3.0-or-later
// Overlap-save correlation. A match is judged against the power in the bursts' band at that very
// place, since the node's own payload may be 45 dB stronger a few samples away.
#include "finder.h"

#include "../agree/framing.h"
#include "burst.h"
#include "slots.h"

#include "util/transform.h"

#include <dpasync/rotator.h>

#include <stdlib.h>
#include <string.h>

// The share of the band's power, over a burst's length, that the burst must explain.
#define LIKENESS 0.4
// No message vouches for the bursts that move a frame, so no other node's may pass for one.
#define FRAMING_LIKENESS 0.55
// Of a turn over the burst: the step between the frequencies that are tried for it.
#define SWEEP_TURNS 0.4
// The band filter rings for about this many periods of its falling edge's width.
#define RINGING 6.0
// Of a turn over the burst: how far a sender's frequency may move before its replica is remade.
#define DRIFT_TURNS 0.02

typedef struct {
    size_t node;
    double step_rad, energy; // what `spectrum` was made for; NaN before the first time
    fftwf_complex *spectrum;
} replica;

struct burst_finder {
    dpa_array *array;
    size_t size, margin, length, filled, link_count;
    int64_t first, next_sample; // of the samples held, and after them
    float *mask, *power;
    fftwf_complex *dc;  // the mean that `energy` leaves out
    double *energy;     // in the band, over a burst's length from each sample
    transform forward;  // from the samples held
    transform backward; // from their spectrum, times a mask or a replica's
    burst code;
    replica replicas[];
};

static void *aligned(size_t count, size_t size)
{
    return volk_malloc(count * size, volk_get_alignment());
}

static void set_mask(burst_finder *finder)
{
    const double room = dpa_burst_room(finder->array), size = (double)finder->size;
    for (size_t bin = 0; bin < finder->size; bin++) {
        const double away = fmin((double)bin, size - (double)bin) / size;
        const double down = dpa_clamp((away / room - BURST_FILL) / (1.0 - BURST_FILL), 0.0, 1.0);
        // Smooth in its slope too, so that it rings less.
        finder->mask[bin] = (float)((1.0 - down + sin(DPA_TWO_PI * down) / DPA_TWO_PI) / size);
    }
}

static bool allocate(burst_finder *finder)
{
    const size_t size = finder->size;
    bool has_all = transform_open(&finder->forward, size, FFTW_FORWARD, NULL) &&
                   transform_open(&finder->backward, size, FFTW_BACKWARD, NULL);
    for (size_t i = 0; i < finder->link_count; i++)
        has_all &= (finder->replicas[i].spectrum = aligned(size, sizeof(fftwf_complex))) != NULL;
    finder->mask = aligned(size, sizeof(float));
    finder->power = aligned(size, sizeof(float));
    finder->dc = aligned(size, sizeof(fftwf_complex));
    finder->energy = aligned(size, sizeof(double));
    return has_all && finder->mask && finder->power && finder->dc && finder->energy;
}

burst_finder *dpa_finder_create(const dpa_array *array, size_t node, dpa_error *error)
{
    const size_t count = dpa_array_neighbour_count(array, node);
    burst_finder *finder = dpa_allocate(1, sizeof *finder + count * sizeof(replica), error);
    if (!finder)
        return NULL;
    finder->array = dpa_array_copy(array, error);
    finder->link_count = count;
    finder->length = (size_t)dpa_slots_of(array).burst_length;
    finder->margin = (size_t)ceil(RINGING / ((1.0 - BURST_FILL) * dpa_burst_room(array)));
    for (finder->size = 256; finder->size < 3 * (finder->length + 2 * finder->margin);)
        finder->size *= 2;
    for (size_t link = 0; link < count; link++)
        finder->replicas[link] = (replica){dpa_array_neighbour(array, node, link), NAN, NAN, NULL};
    if (!finder->array || !allocate(finder)) {
        dpa_finder_destroy(finder);
        dpa_fail(error, "out of memory for time transfer");
        return NULL;
    }
    set_mask(finder);
    return finder;
}

void dpa_finder_destroy(burst_finder *finder)
{
    if (!finder)
        return;
    transform_close(&finder->forward);
    transform_close(&finder->backward);
    volk_free(finder->mask);
    volk_free(finder->power);
    volk_free(finder->dc);
    volk_free(finder->energy);
    for (size_t i = 0; i < finder->link_count; i++)
        volk_free(finder->replicas[i].spectrum);
    free(finder->array);
    free(finder);
}

static double power_of(fftwf_complex value)
{
    return dpa_square(crealf(value)) + dpa_square(cimagf(value));
}

static void tune_replica(burst_finder *finder, replica *own, double step_rad)
{
    if (fabs(step_rad - own->step_rad) * (double)finder->length < DPA_TWO_PI * DRIFT_TURNS)
        return;
    dpa_burst_make(&finder->code, finder->array, own->node, (int64_t)finder->length);
    memset(finder->backward.in, 0, finder->size * sizeof *finder->backward.in);
    dpa_rotate((dpa_iq *)finder->backward.in, finder->code.samples, finder->length, 1.0, 0.0,
               step_rad);
    own->step_rad = step_rad;
    own->energy = 0.0;
    // The shift can put one of its tones on DC, where the receiver's offset would pass for it.
    double complex sum = 0.0;
    for (size_t n = 0; n < finder->length; n++)
        sum += finder->backward.in[n];
    for (size_t n = 0; n < finder->length; n++) {
        finder->backward.in[n] -= (fftwf_complex)(sum / (double)finder->length);
        own->energy += power_of(finder->backward.in[n]);
    }
    fftwf_execute_dft(finder->forward.plan, finder->backward.in, own->spectrum);
}

static size_t last_place(const burst_finder *finder)
{
    return finder->size - finder->margin - finder->length;
}

// Leaves the band's spectrum in `heard`, and its energy, less DC, in `energy`.
static void filter_band(burst_finder *finder)
{
    fftwf_execute(finder->forward.plan);
    volk_32fc_32f_multiply_32fc(finder->forward.out, finder->forward.out, finder->mask,
                                (unsigned)finder->size);
    memcpy(finder->backward.in, finder->forward.out, finder->size * sizeof *finder->backward.in);
    fftwf_execute(finder->backward.plan);
    double complex sum = 0.0;
    double energy = 0.0, total = 0.0;
    for (size_t n = 0; n < finder->size; n++) {
        sum += finder->backward.out[n];
        energy += power_of(finder->backward.out[n]);
        total += power_of(finder->backward.out[n]);
        if (n + 1 < finder->length)
            continue;
        const size_t place = n + 1 - finder->length;
        const double dc =
            (dpa_square(creal(sum)) + dpa_square(cimag(sum))) / (double)finder->length;
        finder->energy[place] = energy - dc + 1e-9 * total; // the last term outweighs rounding
        finder->dc[place] = (fftwf_complex)(sum / (double)finder->length);
        sum -= finder->backward.out[place];
        energy -= power_of(finder->backward.out[place]);
    }
}

static void search(burst_finder *finder, size_t link, dpa_consensus *consensus)
{
    const replica *own = &finder->replicas[link];
    const float *power = finder->power;
    volk_32fc_x2_multiply_conjugate_32fc(finder->backward.in, finder->forward.out, own->spectrum,
                                         (unsigned)finder->size);
    fftwf_execute(finder->backward.plan);
    volk_32fc_magnitude_squared_32f(finder->power, finder->backward.out, (unsigned)finder->size);
    for (size_t place = finder->margin; place < last_place(finder); place++) {
        if (!(power[place] > LIKENESS * own->energy * finder->energy[place] &&
              power[place] > power[place - 1] && power[place] >= power[place + 1]))
            continue;
        // The square root of the main lobe's magnitude is very nearly a parabola.
        const double below = pow(power[place - 1], 0.25), above = pow(power[place + 1], 0.25);
        const double curve = below + above - 2.0 * pow(power[place], 0.25);
        dpa_consensus_hear_burst(consensus, link, finder->first + (int64_t)place,
                                 curve < 0.0 ? (below - above) / (2.0 * curve) : 0.0);
    }
}

// For a sender whose pilot has not been measured, so whose frequency is known only by the
// tolerance.
static void sweep(burst_finder *finder, size_t link, dpa_consensus *consensus)
{
    const dpa_array *array = finder->array;
    const replica *own = &finder->replicas[link];
    const size_t size = finder->size;
    const double reach = 2.0 * array->tolerance * array->carrier_hz / array->sample_rate_hz;
    const long step = lrint(SWEEP_TURNS * (double)size / (double)finder->length);
    const long steps = lrint(reach * (double)size / (double)step);
    double best = FRAMING_LIKENESS;
    size_t best_place = 0;
    for (long bins = -steps * step; bins <= steps * step; bins += step) {
        const size_t moved = (size_t)bins & (size - 1);
        volk_32fc_x2_multiply_conjugate_32fc(finder->backward.in + moved,
                                             finder->forward.out + moved, own->spectrum,
                                             (unsigned)(size - moved));
        volk_32fc_x2_multiply_conjugate_32fc(finder->backward.in, finder->forward.out,
                                             own->spectrum + size - moved, (unsigned)moved);
        fftwf_execute(finder->backward.plan);
        // A moved replica may have a tone on DC, where the receiver's offset would pass for it.
        const fftwf_complex on_dc = conjf(own->spectrum[(size - moved) & (size - 1)]);
        for (size_t place = finder->margin; place < last_place(finder); place++) {
            const double most = own->energy * finder->energy[place];
            const double power = power_of(finder->backward.out[place] - finder->dc[place] * on_dc);
            if (power > best * most) {
                best = power / most;
                best_place = place;
            }
        }
    }
    if (best_place > 0)
        dpa_framing_hear_burst(consensus, link, finder->first + (int64_t)best_place);
}

static void search_held(burst_finder *finder, dpa_consensus *consensus)
{
    filter_band(finder);
    for (size_t link = 0; link < finder->link_count; link++) {
        const bool dates = dpa_consensus_wants_bursts(consensus, link);
        const bool frames = dpa_framing_wants_burst(consensus, link);
        if (!dates && !frames)
            continue;
        const double rate = dates ? dpa_consensus_link_status(consensus, link).estimate.rate : 0.0;
        tune_replica(finder, &finder->replicas[link],
                     DPA_TWO_PI * (rate * finder->array->carrier_hz) /
                         finder->array->sample_rate_hz);
        if (dates)
            search(finder, link, consensus);
        if (frames)
            sweep(finder, link, consensus);
    }
    const size_t hop = last_place(finder) - finder->margin;
    finder->filled = finder->size - hop;
    memmove(finder->forward.in, finder->forward.in + hop,
            finder->filled * sizeof *finder->forward.in);
    finder->first += (int64_t)hop;
}

void dpa_finder_step(burst_finder *finder, const dpa_iq *window, int64_t first,
                     dpa_consensus *consensus)
{
    bool is_wanted = false;
    for (size_t link = 0; link < finder->link_count; link++)
        is_wanted |=
            dpa_consensus_wants_bursts(consensus, link) || dpa_framing_wants_burst(consensus, link);
    if (!is_wanted)
        return;
    if (first != finder->next_sample || finder->filled == 0) {
        finder->filled = 0;
        finder->first = first;
    }
    const size_t count = dpa_array_window(finder->array);
    finder->next_sample = first + (int64_t)count;
    for (size_t done = 0; done < count;) {
        const size_t room = finder->size - finder->filled;
        const size_t taken = count - done < room ? count - done : room;
        memcpy(finder->forward.in + finder->filled, window + done, taken * sizeof *window);
        finder->filled += taken;
        done += taken;
        if (finder->filled == finder->size)
            search_held(finder, consensus);
    }
}
