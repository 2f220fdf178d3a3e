// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/track/follower.h>

#include "tuner.h"

#include <stdlib.h>

// A round's SNR: enough to go on following, and enough to believe a tone found anew.
#define HOLD_SNR 5.0
#define CATCH_SNR 20.0
// Shares of the expected power. A spur must not pass for a tone that is keyed off.
#define HOLD_SHARE 1e-3
#define CATCH_SHARE 0.03
// The share of its expected SNR that a tone on trial must show: a wide signal raises the noise too.
#define PURITY 0.01
#define PURE_ENOUGH_SNR 200.0
// After so many silent rounds the tone must be caught again.
#define HOLD_ROUNDS 3
#define SIGMAS 4.0
// Further from the tuning than this, the phase might advance by a turn that nobody counts.
#define ALIAS_BINS 0.3
#define SAFE_PREDICTION_RAD 0.6
// While the filter is young, a silence is bridged only for so many times the rounds heard before.
#define BRIDGE_PER_ROUND_HEARD 4
#define SAFE_STEP_RAD 2.4
#define SMALL_STEP_RAD 0.3
// Long enough for the filter to drop the phase and keep what it has learned.
#define FORGETTING_ROUNDS 1024
#define LEARNER_MEMORY 10000

// A round in which something like the tone was heard.
typedef struct {
    int64_t index;
    double tuned_rad;   // a round, from the expected frequency
    double wrapped_rad; // less the expected tone's phase
    double sample_snr;
    reading reading;
} hearing;

struct dpa_follower {
    dpa_follower_config config;
    intake intake; // unused while it reads another follower's
    tuner tuner;
    dpa_phase_filter *filter;
    int64_t index;         // of the round being filled
    int64_t next_position; // at which that round goes on
    double retune, tuned_rad;
    // The start of a new stretch is kept from the filter until it has proved to be the tone.
    hearing trial[DPA_LONGEST_TRIAL];
    size_t trial_length;
    dpa_track_round last;
    int64_t stretch_length;     // 0 if the next round must start a new one
    double last_innovation_rad; // if the filter refused the last round, else 0
    // The filter sees the phase less this ramp, which each stretch sets anew.
    double base_rad, base_rate_rad;
    int64_t base_index;
    uint64_t heard;
    dpa_noise noise_sum;
};

dpa_follower *dpa_follower_create(const dpa_follower_config *config, dpa_error *error)
{
    if (!dpa_check_range(error, "first_position", config->first_position, 0.0, 0x1p62) ||
        !dpa_check_range(error, "window", config->window, 1.0, 1e12) ||
        !dpa_check_range(error, "frequency", config->frequency, -1e15, 1e15) ||
        !dpa_check_range(error, "capture", config->capture, 0.0, 1.0) ||
        !dpa_check_range(error, "trial_rounds", config->trial_rounds, 1, DPA_LONGEST_TRIAL) ||
        !dpa_check_range(error, "power", config->power, 1e-100, 1e100) ||
        !dpa_check_range(error, "noise_power", config->noise_power, 1e-100, 1e100))
        return NULL;
    dpa_follower *follower = dpa_allocate(1, sizeof *follower, error);
    if (!follower)
        return NULL;
    follower->config = *config;
    follower->next_position = -1;
    dpa_phase_filter_config filter = dpa_phase_filter_defaults();
    filter.absorb_jumps = false;
    follower->filter = dpa_phase_filter_create(&filter, error);
    if (!follower->filter ||
        !dpa_intake_open(&follower->intake, config->window, config->dc, error) ||
        !dpa_tuner_open(&follower->tuner, config, &follower->intake, error)) {
        dpa_follower_destroy(follower);
        return NULL;
    }
    return follower;
}

void dpa_follower_destroy(dpa_follower *follower)
{
    if (!follower)
        return;
    dpa_tuner_close(&follower->tuner);
    dpa_intake_close(&follower->intake);
    dpa_phase_filter_destroy(follower->filter);
    free(follower);
}

size_t dpa_follower_window(const dpa_follower *follower)
{
    return follower->tuner.window;
}

// In cycles a sample from the receiver's present centre.
static double tuning(const dpa_follower *f)
{
    return f->config.frequency - f->retune + f->tuned_rad / (DPA_TWO_PI * (double)f->tuner.window);
}

static bool is_the_tone(const dpa_follower *f, reading r, double snr, double share, double reach)
{
    return r.snr > snr && r.power > share * f->config.power &&
           fabs(r.offset_bins) < reach + SIGMAS * sqrt(r.offset_variance);
}

static bool listen(const dpa_follower *f, reading *r)
{
    if (f->retune != 0.0 && fabs(tuning(f)) > 0.5)
        return false;
    const double window = (double)f->tuner.window;
    const double reach = f->config.capture * window;
    const double expected_snr =
        f->config.power * window / (HANN_NOISE_BINS * f->config.noise_power);
    const bool is_held = f->trial_length || (f->heard && f->index - f->last.index <= HOLD_ROUNDS);
    const bool is_choosy = f->config.trial_rounds > 1;
    const bool must_be_pure = is_choosy && (!is_held || f->trial_length);
    const double pure_snr = must_be_pure ? fmin(PURITY * expected_snr, PURE_ENOUGH_SNR) : 0.0;

    // Where it should be, noise has one chance to pass for it; in a search, one in each bin.
    *r = dpa_tuner_read(&f->tuner, 0.0);
    const double snr = is_held ? fmin(HOLD_SNR, expected_snr / 4.0)
                               : dpa_clamp(expected_snr / 2.0, HOLD_SNR, CATCH_SNR);
    const double near = is_held && !is_choosy ? ALIAS_BINS : fmin(reach, ALIAS_BINS);
    if (is_the_tone(f, *r, fmax(snr, pure_snr), is_held ? HOLD_SHARE : CATCH_SHARE, near))
        return true;
    *r = dpa_tuner_read(&f->tuner, reach);
    return is_the_tone(f, *r, fmax(CATCH_SNR + log1p(2.0 * reach), pure_snr), CATCH_SHARE, reach);
}

static hearing hear(const dpa_follower *f, reading r)
{
    const double window = (double)f->tuner.window;
    const double centre = (double)f->index * window + (window - 1.0) / 2.0;
    const double turns = (f->config.frequency - f->retune) * centre;
    return (hearing){f->index, f->tuned_rad, r.phase_rad - DPA_TWO_PI * (turns - rint(turns)),
                     dpa_tuner_snr(&f->tuner, r), r};
}

static bool has_moved(reading r, double bins)
{
    return fabs(r.offset_bins) > bins + SIGMAS * sqrt(r.offset_variance);
}

// One round's own frequency is rough, so the tuning stands unless it is plainly wrong.
static double likely_rate_rad(const hearing *h)
{
    const bool is_off = has_moved(h->reading, ALIAS_BINS / 3.0);
    return h->tuned_rad + (is_off ? DPA_TWO_PI * h->reading.offset_bins : 0.0);
}

static double base_rad(const dpa_follower *f, int64_t index)
{
    return f->base_rad + f->base_rate_rad * (double)(index - f->base_index);
}

static dpa_gaussian predict(const dpa_follower *f, int64_t index)
{
    return dpa_phase_predict(dpa_phase_filter_estimate(f->filter), (double)(index - f->last.index));
}

static double expected_rad(const dpa_follower *f, int64_t index)
{
    return base_rad(f, index) + predict(f, index).x + f->last_innovation_rad;
}

// Whether the whole turns since the last round are known.
static bool continues(const dpa_follower *f, const hearing *h)
{
    if (!f->stretch_length || has_moved(h->reading, ALIAS_BINS))
        return false;
    const double step_rad = fabs(dpa_wrap(h->wrapped_rad - expected_rad(f, h->index)));
    const int64_t silence = h->index - f->last.index;
    if (silence == 1)
        return step_rad < SAFE_STEP_RAD;
    if (silence > DPA_LONGEST_BRIDGE ||
        (f->config.trial_rounds > 1 && silence > BRIDGE_PER_ROUND_HEARD * f->stretch_length))
        return false;
    const dpa_sym2 cov = predict(f, h->index).cov;
    return !has_moved(h->reading, SIGMAS * sqrt(cov.yy) / DPA_TWO_PI) &&
           cov.xx < dpa_square(SAFE_PREDICTION_RAD) &&
           step_rad < SMALL_STEP_RAD + 3.0 * sqrt(cov.xx + 0.5 / h->reading.snr);
}

// Whether the trial's frequency and phase run on smoothly into this round.
static bool suits_trial(const dpa_follower *f, const hearing *h)
{
    const hearing *last = &f->trial[f->trial_length - 1];
    if (h->index != last->index + 1 || has_moved(h->reading, ALIAS_BINS))
        return false;
    if (f->trial_length == 1)
        return true;
    const double bend_rad = h->wrapped_rad - 2.0 * last->wrapped_rad + last[-1].wrapped_rad;
    return fabs(dpa_wrap(bend_rad)) < SMALL_STEP_RAD + SIGMAS * sqrt(3.0 / h->reading.snr);
}

// Moves the base so that the filter, having forgotten the old phase, expects this one.
static void start_stretch(dpa_follower *f, const hearing *h)
{
    const double near_rad = f->heard ? expected_rad(f, h->index) : 0.0;
    dpa_phase_filter_coast(f->filter, FORGETTING_ROUNDS);
    f->last.stretch += f->heard > 0;
    f->last.index = h->index - 1;
    const dpa_gaussian predicted = predict(f, h->index);
    f->base_rad = near_rad + dpa_wrap(h->wrapped_rad - near_rad) - predicted.x;
    f->base_rate_rad = likely_rate_rad(h) - predicted.y;
    f->base_index = h->index;
    f->last_innovation_rad = 0.0;
    f->stretch_length = 0;
}

static void note_noise(dpa_follower *f, dpa_noise noise)
{
    if (++f->heard % LEARNER_MEMORY)
        return;
    f->noise_sum.r += noise.r;
    f->noise_sum.q1 += noise.q1;
    f->noise_sum.q2 += noise.q2;
}

static dpa_track_round follow(dpa_follower *f, const hearing *h)
{
    const reading r = h->reading;
    const double near_rad = expected_rad(f, h->index);
    const double phase_rad = near_rad + dpa_wrap(h->wrapped_rad - near_rad);
    const double rate_rad = h->tuned_rad + DPA_TWO_PI * r.offset_bins - f->base_rate_rad;
    const dpa_phase_sample sample = {.phase_rad = phase_rad - base_rad(f, h->index),
                                     .variance = 0.5 / r.snr,
                                     .rate_rad = f->heard ? rate_rad : 0.0,
                                     .rate_variance = dpa_square(DPA_TWO_PI) * r.offset_variance};
    if (h->index > f->last.index + 1)
        dpa_phase_filter_coast(f->filter, h->index - f->last.index - 1);
    const dpa_phase_estimate *estimate = dpa_phase_filter_step(f->filter, &sample);
    // Keep to the measured turns, whichever the filter has settled on.
    const double residual_rad = sample.phase_rad - estimate->belief.x;
    f->last_innovation_rad = estimate->coasted ? residual_rad : 0.0;
    if (!estimate->coasted)
        f->base_rad += residual_rad - dpa_wrap(residual_rad);
    note_noise(f, estimate->noise);
    f->stretch_length++;

    // A round that the tone starts or ends in reads off frequency, and its phase is off too.
    const double suspicion = has_moved(r, 0.0) ? dpa_square(r.offset_bins) : 0.0;
    f->last = (dpa_track_round){.index = h->index,
                                .stretch = f->last.stretch,
                                .phase_rad = phase_rad,
                                .rate_rad = f->base_rate_rad + estimate->belief.y,
                                .snr = h->sample_snr,
                                .variance = sample.variance + suspicion};
    return f->last;
}

// Takes a round that has something in it. Returns how many rounds it wrote.
static size_t take(dpa_follower *f, const hearing *h, dpa_track_round *rounds)
{
    if (!f->trial_length && continues(f, h)) {
        rounds[0] = follow(f, h);
        return 1;
    }
    if (f->trial_length && !suits_trial(f, h)) {
        f->trial_length = 0;
        return 0;
    }
    f->trial[f->trial_length++] = *h;
    if (f->trial_length < f->config.trial_rounds)
        return 0;
    start_stretch(f, f->trial);
    for (size_t i = 0; i < f->trial_length; i++)
        rounds[i] = follow(f, &f->trial[i]);
    f->trial_length = 0;
    return f->config.trial_rounds;
}

static size_t finish_round(dpa_follower *f, const intake *in, dpa_track_round *rounds)
{
    size_t written = 0;
    reading r;
    dpa_tuner_tune(&f->tuner, in, tuning(f));
    if (listen(f, &r)) {
        const hearing h = hear(f, r);
        written = take(f, &h, rounds);
    } else {
        f->trial_length = 0;
    }
    f->tuned_rad = f->trial_length ? likely_rate_rad(f->trial) : f->last.rate_rad;
    f->index++;
    return written;
}

static bool shares_rounds(const dpa_follower *a, const dpa_follower *b)
{
    return a == b || (a->intake.decimation == 1 && a->intake.window == b->intake.window &&
                      a->config.first_position == b->config.first_position &&
                      a->config.dc.re == b->config.dc.re && a->config.dc.im == b->config.dc.im);
}

// Drops the broken round. Returns where the next one starts.
static int64_t resume(dpa_follower *f, int64_t position, double retune)
{
    if (retune != f->retune)
        f->stretch_length = f->trial_length = 0;
    const int64_t window = (int64_t)f->tuner.window, elapsed = position - f->config.first_position;
    const int64_t index = elapsed > 0 ? (elapsed + window - 1) / window : 0;
    f->index = index > f->index ? index : f->index;
    f->retune = retune;
    f->intake.filled = 0;
    return f->config.first_position + f->index * window;
}

// The first follower gathers each round, for itself and for those that share it.
static void run_sharers(dpa_following *all, size_t follower_count, const dpa_iq *samples,
                        size_t count, int64_t position, double retune)
{
    dpa_follower *first = all->follower;
    intake *in = &first->intake;
    const int64_t end = position + (int64_t)count;
    int64_t at = position;
    if (position != first->next_position || retune != first->retune)
        for (dpa_following *each = all; each < all + follower_count; each++)
            if (shares_rounds(first, each->follower))
                at = resume(each->follower, position, retune);
    while (at < end) {
        if (in->filled == 0)
            dpa_intake_start(in, tuning(first));
        const int64_t lacking = (int64_t)(in->window - in->filled);
        const int64_t taken = lacking < end - at ? lacking : end - at;
        dpa_intake_add(in, samples + (at - position), taken);
        at += taken;
        if (taken < lacking)
            break;
        for (dpa_following *each = all; each < all + follower_count; each++)
            if (shares_rounds(first, each->follower))
                each->written += finish_round(each->follower, in, each->rounds + each->written);
        in->filled = 0;
    }
    first->next_position = at == end ? end : -1;
}

void dpa_followers_run(dpa_following *all, size_t follower_count, const dpa_iq *samples,
                       size_t count, int64_t position, double retune)
{
    for (size_t i = 0; i < follower_count; i++)
        all[i].written = 0;
    for (size_t i = 0; i < follower_count; i++) {
        size_t first = 0;
        while (!shares_rounds(all[first].follower, all[i].follower))
            first++;
        if (first == i)
            run_sharers(all + i, follower_count - i, samples, count, position, retune);
    }
}

size_t dpa_follower_run(dpa_follower *f, const dpa_iq *samples, size_t count, int64_t position,
                        double retune, dpa_track_round *rounds)
{
    dpa_following alone = {f, rounds, 0};
    dpa_followers_run(&alone, 1, samples, count, position, retune);
    return alone.written;
}

void dpa_follower_retrace(dpa_follower *f, dpa_track_round *rounds, size_t count)
{
    for (dpa_track_round *round = rounds; round < rounds + count; round++) {
        const reading r = {.offset_variance = INFINITY, .snr = 0.5 / round->variance};
        const hearing h = {round->index, round->rate_rad, round->phase_rad, round->snr, r};
        if (!f->heard || round->stretch != f->last.stretch)
            start_stretch(f, &h);
        round->rate_rad = follow(f, &h).rate_rad;
        f->last.stretch = round->stretch;
    }
}

dpa_noise dpa_follower_noise(const dpa_follower *f)
{
    const dpa_noise now = dpa_phase_filter_estimate(f->filter)->noise;
    if (f->heard < LEARNER_MEMORY)
        return now;
    const double part = (double)(f->heard % LEARNER_MEMORY) / LEARNER_MEMORY;
    const double total = (double)f->heard / LEARNER_MEMORY;
    return (dpa_noise){(f->noise_sum.r + part * now.r) / total,
                       (f->noise_sum.q1 + part * now.q1) / total,
                       (f->noise_sum.q2 + part * now.q2) / total};
}
