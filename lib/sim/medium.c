// SPDX-License-Identifier: GPL-3.0-or-later
// Receivers are rendered in chunks on a fixed grid, so that how reads are cut changes nothing.
#include <dpasync/sim/medium.h>

#include "medium_delay.h"
#include "room.h"
#include "streams.h"
#include "util/vectorised.h"

#include <dpasync/sim/clocks.h>

#include <complex.h>
#include <stdlib.h>
#include <string.h>

#define MAX_RADIOS 256
// What a cubic term of 1 puts outside the band of the default QPSK payload, in amplitude.
#define REGROWTH_PER_CUBIC 0.0565

/** One way from a transmitter to a receiver. */
typedef struct {
    double complex gain;
    double delay_s;
} path;

typedef struct {
    double complex dc, image;
    uint64_t noise_seed;
} receiver;

/** When a chunk is received: each pair holds its start and its end. */
typedef struct {
    int64_t first;
    double true_s[2];
    double error_s[2];
} chunk_time;

struct dpa_medium {
    dpa_medium_config config;
    dpa_clocks *clocks;
    dpa_world world;
    double noise_power;
    float cubic;        // each amplifier gives x · (1 − cubic · |x|²)
    reflection *echoes; // as `paths`
    medium_delay delay;
    path *paths; // [listener * radio_count + sender]
    receiver *receivers;
};

dpa_medium_config dpa_medium_defaults(void)
{
    return (dpa_medium_config){.interval_s = 1e-4, .path_gain_db = -45.0, .pilot_amplitude = 0.1};
}

static double complex random_phasor(dpa_random *random, double level_db)
{
    return pow(10.0, level_db / 20.0) * cexp(I * DPA_TWO_PI * dpa_random_uniform(random));
}

static void draw_scene(dpa_medium *medium, const dpa_world *world)
{
    const dpa_medium_config *config = &medium->config;
    const size_t count = config->radio_count;
    const double pilot_db = config->path_gain_db + 20.0 * log10(config->pilot_amplitude);
    medium->noise_power = pow(10.0, (pilot_db - world->snr_db) / 10.0);
    for (size_t i = 0; i < count; i++) {
        // A stream for each radio, so that adding radios leaves the others' paths as they were.
        dpa_random random = world_stream(world, STREAM_MEDIUM, i);
        medium->receivers[i].dc = random_phasor(&random, pilot_db + world->dc_db);
        medium->receivers[i].image = random_phasor(&random, world->image_db);
        medium->receivers[i].noise_seed = dpa_random_bits(&random);
        for (size_t j = 0; j <= i; j++) {
            const double spread_db = random_within(&random, world->gain_spread_db);
            const double level_db =
                config->path_gain_db + (i == j ? world->own_pilot_db : spread_db);
            const path both_ways = {.gain = random_phasor(&random, level_db)};
            medium->paths[i * count + j] = medium->paths[j * count + i] = both_ways;
            medium->echoes[i * count + j] = medium->echoes[j * count + i] =
                dpa_room_reflection(world, i, j);
        }
    }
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
    dpa_medium *medium = dpa_allocate(1, sizeof *medium, error);
    if (!medium)
        return NULL;
    medium->config = *config;
    medium->world = *world;
    medium->cubic = (float)(pow(10.0, world->regrowth_db / 20.0) / REGROWTH_PER_CUBIC);
    medium->echoes = dpa_allocate(count * count, sizeof *medium->echoes, error);
    medium->clocks = dpa_clocks_create(world, count, config->interval_s, error);
    medium->paths = dpa_allocate(count * count, sizeof *medium->paths, error);
    medium->receivers = dpa_allocate(count, sizeof *medium->receivers, error);
    if (!medium->clocks || !medium->paths || !medium->receivers || !medium->echoes) {
        dpa_medium_destroy(medium);
        return NULL;
    }
    dpa_medium_delay_init(&medium->delay);
    draw_scene(medium, world);
    return medium;
}

void dpa_medium_destroy(dpa_medium *medium)
{
    if (!medium)
        return;
    dpa_clocks_destroy(medium->clocks);
    free(medium->paths);
    free(medium->echoes);
    free(medium->receivers);
    free(medium);
}

void dpa_medium_set_delay(dpa_medium *medium, size_t radio, size_t other, double delay_s)
{
    const size_t count = medium->config.radio_count;
    medium->paths[radio * count + other].delay_s = delay_s;
    medium->paths[other * count + radio].delay_s = delay_s;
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

static void add_path(dpa_medium *medium, const dpa_medium_radio *radios, size_t sender,
                     size_t listener, path way, const chunk_time *time, dpa_iq *sum)
{
    // The sender's clock as the signal left, less the listener's as it arrives.
    double ahead_s[2];
    for (size_t end = 0; end < 2; end++)
        ahead_s[end] = dpa_clocks_error_s(medium->clocks, sender, time->true_s[end] - way.delay_s) -
                       way.delay_s - time->error_s[end];
    // Group delays are the baseband filters', so they move the envelope and leave the carrier.
    const double envelope_s =
        (ahead_s[0] + ahead_s[1]) / 2.0 - radios[sender].delay_s - radios[listener].delay_s;
    const double shift =
        envelope_s * medium->config.sample_rate_hz + radios[listener].skew - radios[sender].skew;
    dpa_iq chunk[MEDIUM_CHUNK];
    if (!isfinite(shift) ||
        !dpa_medium_delay_read(&medium->delay, &radios[sender], time->first, shift, chunk))
        return;
    if (medium->cubic > 0.0F)
        compress(chunk, medium->cubic);
    const double turns = medium->config.carrier_hz * ahead_s[0];
    const double turns_a_sample =
        medium->config.carrier_hz * (ahead_s[1] - ahead_s[0]) / MEDIUM_CHUNK;
    add_turning(sum, chunk, way.gain * cexp(I * DPA_TWO_PI * (turns - floor(turns))),
                cexp(I * DPA_TWO_PI * turns_a_sample));
}

// The room moves only between radios that transmit. A probe receiver's paths are still.
static void add_paths(dpa_medium *medium, const dpa_medium_radio *radios, size_t sender,
                      size_t listener, const chunk_time *time, dpa_iq *sum)
{
    const size_t link = listener * medium->config.radio_count + sender;
    const reflection *echo = &medium->echoes[link];
    const bool moves = radios[listener].sent_end > 0;
    path way = medium->paths[link];
    if (moves && medium->world.fault_count > 0)
        way.gain *= cexp(I * dpa_room_drift_rad(&medium->world, sender, listener, time->true_s[0]));
    add_path(medium, radios, sender, listener, way, time, sum);
    if (!moves || echo->amplitude == 0.0)
        return;
    way.gain *= echo->amplitude *
                cexp(I * (echo->phase_rad + DPA_TWO_PI * echo->doppler_hz * time->true_s[0]));
    way.delay_s += echo->delay_s;
    add_path(medium, radios, sender, listener, way, time, sum);
}

static void add_receiver_flaws(const dpa_medium *medium, size_t listener, int64_t first,
                               dpa_iq *chunk)
{
    const receiver *flaws = &medium->receivers[listener];
    const float image_re = (float)creal(flaws->image), image_im = (float)cimag(flaws->image);
    for (size_t n = 0; n < MEDIUM_CHUNK; n++) {
        const dpa_iq clean = chunk[n];
        chunk[n].re += image_re * clean.re + image_im * clean.im + (float)creal(flaws->dc);
        chunk[n].im += image_im * clean.re - image_re * clean.im + (float)cimag(flaws->dc);
    }
    dpa_random random = dpa_random_seeded(flaws->noise_seed, (uint64_t)first);
    dpa_random_add_noise(&random, medium->noise_power, chunk, MEDIUM_CHUNK);
}

static void render_chunk(dpa_medium *medium, const dpa_medium_radio *radios, size_t listener,
                         int64_t first, dpa_iq *chunk)
{
    chunk_time time = {.first = first};
    for (size_t end = 0; end < 2; end++) {
        const double own_s =
            ((double)first + (double)(end * MEDIUM_CHUNK) + radios[listener].skew) /
            medium->config.sample_rate_hz;
        time.error_s[end] = dpa_clocks_error_at_own_s(medium->clocks, listener, own_s);
        time.true_s[end] = own_s - time.error_s[end];
    }
    memset(chunk, 0, MEDIUM_CHUNK * sizeof *chunk);
    const size_t count = medium->config.radio_count;
    for (size_t sender = 0; sender < count; sender++)
        if (radios[sender].sent_end > 0)
            add_paths(medium, radios, sender, listener, &time, chunk);
    add_receiver_flaws(medium, listener, first, chunk);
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
