// SPDX-License-Identifier: GPL-3.0-or-later
// Receivers are rendered in chunks on a fixed grid, so that how reads are cut changes nothing.
#include <dpasync/sim/medium.h>
#include <dpasync/sim/switch.h>

#include "medium_delay.h"
#include "receiver.h"
#include "sim/scene/streams.h"
#include "util/vectorised.h"

#include <stdlib.h>
#include <string.h>

#define MAX_RADIOS 256
// What a cubic term of 1 puts outside the band of the default QPSK payload, in amplitude.
#define REGROWTH_PER_CUBIC 0.0565

struct dpa_medium {
    scene room;
    double path_gain;
    float switch_leak;
    float cubic; // each amplifier gives x · (1 − cubic · |x|²)
    medium_delay delay;
    double flight_s[]; // [listener][sender]
};

dpa_medium_config dpa_medium_defaults(void)
{
    return (dpa_medium_config){.interval_s = 1e-4, .path_gain_db = -45.0, .pilot_amplitude = 0.1};
}

dpa_medium *dpa_medium_create(const dpa_medium_config *config, const dpa_world *world,
                              dpa_error *error)
{
    const size_t count = config->radio_count;
    if (!dpa_check_range(error, "carrier (Hz)", config->carrier_hz, 0.0, 1e12) ||
        !dpa_check_range(error, "sample rate (Hz)", config->sample_rate_hz, 1e3, 1e10) ||
        !dpa_check_range(error, "radio count", (double)count, 1.0, MAX_RADIOS) ||
        !dpa_check_range(error, "path gain (dB)", config->path_gain_db, -200.0, 0.0) ||
        !dpa_check_range(error, "pilot amplitude", config->pilot_amplitude, 1e-9, 1.0))
        return NULL;
    dpa_medium *medium = dpa_allocate(1, sizeof *medium + count * count * sizeof(double), error);
    if (!medium)
        return NULL;
    medium->path_gain = from_db(config->path_gain_db);
    medium->room = (scene){.radio_count = count,
                           .carrier_hz = config->carrier_hz,
                           .sample_rate_hz = config->sample_rate_hz,
                           .pilot_level = medium->path_gain * config->pilot_amplitude};
    if (!dpa_scene_open(&medium->room, world, config->interval_s, error)) {
        dpa_medium_destroy(medium);
        return NULL;
    }
    medium->cubic = (float)(from_db(world->regrowth_db) / REGROWTH_PER_CUBIC);
    medium->switch_leak = (float)from_db(world->switch_leak_db);
    dpa_medium_delay_init(&medium->delay);
    return medium;
}

void dpa_medium_destroy(dpa_medium *medium)
{
    if (medium)
        dpa_scene_close(&medium->room);
    free(medium);
}

bool dpa_medium_set_array(dpa_medium *medium, const dpa_array *array, dpa_error *error)
{
    return dpa_scene_set_array(&medium->room, array, error);
}

const scene *dpa_medium_scene(const dpa_medium *medium)
{
    return &medium->room;
}

dpa_iq dpa_medium_path(const dpa_medium *medium, size_t sender, size_t target)
{
    const scene *room = &medium->room;
    const double turns = room->carrier_hz * medium->flight_s[target * room->radio_count + sender];
    const double complex path = medium->path_gain * dpa_scene_direct(room, sender, target) *
                                cexp(-I * DPA_TWO_PI * (turns - floor(turns)));
    return (dpa_iq){(float)creal(path), (float)cimag(path)};
}

void dpa_medium_set_delay(dpa_medium *medium, size_t radio, size_t other, double delay_s)
{
    const size_t count = medium->room.radio_count;
    medium->flight_s[radio * count + other] = medium->flight_s[other * count + radio] = delay_s;
    dpa_scene_place(&medium->room, radio, other);
}

/** Adds `chunk`, scaled by a phasor that turns by `step` each sample. */
VECTORISED static void add_turning(dpa_iq *restrict sum, const dpa_iq *restrict chunk,
                                   double complex start, double complex step)
{
    float re[MEDIUM_CHUNK] = {(float)creal(start)}, im[MEDIUM_CHUNK] = {(float)cimag(start)};
    double step_re = creal(step), step_im = cimag(step);
#pragma GCC unroll 8
    for (size_t filled = 1; filled < MEDIUM_CHUNK; filled *= 2) {
        for (size_t n = 0; n < filled; n++) {
            re[filled + n] = re[n] * (float)step_re - im[n] * (float)step_im;
            im[filled + n] = re[n] * (float)step_im + im[n] * (float)step_re;
        }
        const double doubled_re = step_re * step_re - step_im * step_im;
        step_im *= 2.0 * step_re;
        step_re = doubled_re;
    }
    for (size_t n = 0; n < MEDIUM_CHUNK; n++) {
        sum[n].re += re[n] * chunk[n].re - im[n] * chunk[n].im;
        sum[n].im += re[n] * chunk[n].im + im[n] * chunk[n].re;
    }
}

// The amplifier has no memory, so it may as well act after the delay, where nothing aliases.
VECTORISED static void compress(dpa_iq *chunk, float cubic)
{
    for (size_t n = 0; n < MEDIUM_CHUNK; n++) {
        const float gain = 1.0F - cubic * (chunk[n].re * chunk[n].re + chunk[n].im * chunk[n].im);
        chunk[n] = (dpa_iq){gain * chunk[n].re, gain * chunk[n].im};
    }
}

static void add_sender(dpa_medium *medium, const dpa_medium_radio *radios, size_t sender,
                       size_t listener, int64_t first, const moment span[2], dpa_iq *sum)
{
    const scene *room = &medium->room;
    const dpa_medium_radio *from = &radios[sender], *to = &radios[listener];
    ray rays[MOST_RAYS];
    const double middle_s = (true_time_s(span[0]) + true_time_s(span[1])) / 2.0;
    const size_t count = dpa_scene_rays(room, sender, listener, middle_s, to->sent_end == 0, rays);
    if (count == 0)
        return;
    // The sender's clock as the signal left, less the listener's as it arrives.
    const double flight_s = medium->flight_s[listener * room->radio_count + sender];
    double ahead_s[2], turns[2];
    for (size_t end = 0; end < 2; end++) {
        const double time_s = true_time_s(span[end]);
        ahead_s[end] = dpa_clocks_error_s(room->clocks, sender, time_s - flight_s) - flight_s -
                       span[end].error_s;
        turns[end] = room->carrier_hz * ahead_s[end] +
                     (dpa_scene_tx_lo_rad(&room->world, sender, time_s) -
                      dpa_scene_rx_lo_rad(&room->world, listener, time_s)) /
                         DPA_TWO_PI;
    }
    // Group delays are the baseband filters', so they move the envelope and leave the carrier.
    const double envelope_s = (ahead_s[0] + ahead_s[1]) / 2.0 - from->delay_s - to->delay_s -
                              room->radios[sender].tx_delay_s - room->radios[listener].rx_delay_s;
    const double complex start =
        medium->path_gain * cexp(I * DPA_TWO_PI * (turns[0] - floor(turns[0])));
    const double complex step = cexp(I * DPA_TWO_PI * (turns[1] - turns[0]) / MEDIUM_CHUNK);
    for (const ray *way = rays; way < rays + count; way++) {
        const double shift = (envelope_s - way->delay_s) * room->sample_rate_hz + to->skew +
                             to->rx_skew - from->skew;
        dpa_iq chunk[MEDIUM_CHUNK];
        if (!isfinite(shift) || !dpa_medium_delay_read(&medium->delay, from, first, shift, chunk))
            continue;
        if (medium->cubic > 0.0F)
            compress(chunk, medium->cubic);
        add_turning(sum, chunk, way->gain * start, step);
    }
}

/** Takes what is at the antenna. The receiver's DC offset moves with the switch too. */
static void pass_switch(const dpa_medium *medium, const dpa_medium_radio *own, size_t listener,
                        int64_t first, dpa_iq *chunk)
{
    const double complex dc = I * medium->room.pilot_level * medium->room.radios[listener].dc;
    const dpa_iq shift = {(float)creal(dc), (float)cimag(dc)};
    size_t at = (size_t)first % own->ring_size;
    for (int64_t n = 0; n < MEDIUM_CHUNK && first + n < own->sent_end; n++) {
        const float share = (float)own->switch_ring[at] / DPA_SWITCH_SENDS;
        const float gain = 1.0F - share + share * medium->switch_leak;
        chunk[n] =
            (dpa_iq){gain * chunk[n].re + share * shift.re, gain * chunk[n].im + share * shift.im};
        at = at + 1 < own->ring_size ? at + 1 : 0;
    }
}

static bool is_deaf(const dpa_medium *medium, const dpa_medium_radio *own, int64_t first)
{
    bool is_sending = medium->switch_leak == 0.0F && first + MEDIUM_CHUNK <= own->sent_end;
    for (size_t n = 0; is_sending && n < MEDIUM_CHUNK; n++)
        is_sending = own->switch_ring[((size_t)first + n) % own->ring_size] == DPA_SWITCH_SENDS;
    return is_sending;
}

static void render_chunk(dpa_medium *medium, const dpa_medium_radio *radios, size_t listener,
                         int64_t first, dpa_iq *chunk)
{
    scene *room = &medium->room;
    const double skew = radios[listener].skew + radios[listener].rx_skew;
    moment span[2];
    for (size_t end = 0; end < 2; end++)
        span[end] = dpa_receiver_moment(room, listener,
                                        ((double)first + (double)(end * MEDIUM_CHUNK) + skew) /
                                            room->sample_rate_hz);
    memset(chunk, 0, MEDIUM_CHUNK * sizeof *chunk);
    const bool is_switched = radios[listener].switch_ring && radios[listener].sent_end > 0;
    const bool hears = !is_switched || !is_deaf(medium, &radios[listener], first);
    for (size_t sender = 0; hears && sender < room->radio_count; sender++)
        if (radios[sender].sent_end > 0 && !(is_switched && sender == listener))
            add_sender(medium, radios, sender, listener, first, span, chunk);
    dpa_receiver_add_interference(room, listener, span, chunk, MEDIUM_CHUNK);
    if (is_switched) { // Its own transmitter leaks past the switch.
        pass_switch(medium, &radios[listener], listener, first, chunk);
        add_sender(medium, radios, listener, listener, first, span, chunk);
    }
    dpa_random random = dpa_random_seeded(room->radios[listener].noise_seed, (uint64_t)first);
    dpa_receiver_add_flaws(room, listener, span, &random, chunk, MEDIUM_CHUNK);
}

void dpa_medium_receive(dpa_medium *medium, const dpa_medium_radio *radios, size_t listener,
                        int64_t first, size_t count, dpa_iq *samples)
{
    for (size_t done = 0; done < count;) {
        const int64_t next = first + (int64_t)done;
        const size_t skipped = (size_t)(next % MEDIUM_CHUNK);
        const size_t left = MEDIUM_CHUNK - skipped;
        const size_t taken = count - done < left ? count - done : left;
        dpa_iq chunk[MEDIUM_CHUNK];
        render_chunk(medium, radios, listener, next - (int64_t)skipped, chunk);
        memcpy(samples + done, chunk + skipped, taken * sizeof *samples);
        done += taken;
    }
}

static float digitise(double value, double levels)
{
    value = dpa_clamp(value, -1.0, 1.0);
    return (float)(levels > 0.0 ? rint(value * levels) / levels : value);
}

void dpa_medium_digitise(dpa_iq *samples, size_t count, double gain, unsigned bits)
{
    const double levels = bits ? ldexp(1.0, (int)bits - 1) : 0.0;
    for (size_t n = 0; n < count; n++)
        samples[n] = (dpa_iq){digitise(gain * samples[n].re, levels),
                              digitise(gain * samples[n].im, levels)};
}
