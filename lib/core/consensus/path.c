// SPDX-License-Identifier: GPL-3.0-or-later
// The other end's report is as old as its message, so the path and the clocks are each known only
// up to then. Each has a learning filter of its own. What the link has done since is shared between
// them by how far each could have moved: all of it goes to the clocks in a still room, and almost
// none when the path is quick and the network slow.
#include "path.h"

#include <stdlib.h>

#define MEMORY_ROUNDS 1024
// The two ends' measurements must be this near in time to be added.
#define NEAREST_ROUNDS 2
#define OLDEST_REPORT_ROUNDS 256
// Without a new report for this long, the path is held where it was.
#define HOLD_ROUNDS 512
#define LEARNING_PAIRS 16
// A reflection moves the level alike at both ends. A jammer does not, and spoils the sum.
#define UNLIKE_FRACTION 0.3
#define UNLIKE_RAD (1.5 * DPA_RAD_PER_DEG)
// A reflection's flutter rises by up to this factor while a report is on its way.
#define RISE 6.0

typedef struct {
    int64_t sample;
    double offset_s, rate, flutter, rate_variance;
} measurement;

// A value that was last measured as `value_s`, and a filter that smooths and predicts it.
typedef struct {
    dpa_phase_filter *filter;
    double rad_per_s;
    double value_s, rate;
} track;

typedef struct {
    double value_s, rate, variance, rate_variance;
} prediction;

struct path_canceller {
    int64_t window;
    double round_s, sample_s;
    double our_cycle_s, their_cycle_s, cycle_s; // of the two pilots, and their mean
    measurement history[MEMORY_ROUNDS], latest;
    bool has_measured;
    uint32_t upsets;

    bool is_waiting; // for our own measurement to add `report` to
    dpa_message_link report;
    int64_t report_sample; // on our clock, with the fraction of a round below
    double report_fraction;

    uint64_t pairs;
    int64_t pair_sample, added_sample; // when the last pair was measured, and when it was known
    bool is_reciprocal;
    double first_sum_s, paired_flutter;
    track path, clocks;
};

path_canceller *dpa_path_create(const dpa_array *array, size_t node, size_t other, dpa_error *error)
{
    path_canceller *path = dpa_allocate(1, sizeof *path, error);
    if (!path)
        return NULL;
    path->window = (int64_t)dpa_array_window(array);
    path->round_s = dpa_array_round_s(array);
    path->sample_s = 1.0 / array->sample_rate_hz;
    path->our_cycle_s = 1.0 / (array->carrier_hz + array->pilot_hz[node]);
    path->their_cycle_s = 1.0 / (array->carrier_hz + array->pilot_hz[other]);
    path->cycle_s =
        1.0 / (array->carrier_hz + (array->pilot_hz[node] + array->pilot_hz[other]) / 2.0);
    dpa_phase_filter_config config = dpa_phase_filter_defaults();
    config.absorb_jumps = false;
    path->path = (track){.filter = dpa_phase_filter_create(&config, error),
                         .rad_per_s = 2.0 * DPA_TWO_PI / path->cycle_s};
    path->clocks = (track){.filter = dpa_phase_filter_create(&config, error),
                           .rad_per_s = DPA_TWO_PI / path->cycle_s};
    if (path->path.filter && path->clocks.filter)
        return path;
    dpa_path_destroy(path);
    return NULL;
}

void dpa_path_destroy(path_canceller *path)
{
    if (!path)
        return;
    dpa_phase_filter_destroy(path->path.filter);
    dpa_phase_filter_destroy(path->clocks.filter);
    free(path);
}

// Keeps where the path is, but not how it and the clocks have been moving.
static void learn_afresh(path_canceller *path)
{
    path->pairs = path->pairs > 0;
    dpa_phase_filter_reset(path->path.filter);
    dpa_phase_filter_reset(path->clocks.filter);
}

void dpa_path_restart(path_canceller *path)
{
    path->pairs = 0;
    path->is_waiting = false;
    learn_afresh(path);
}

void dpa_path_hear(path_canceller *path, const dpa_message_link *report, int64_t now, double age_s)
{
    const double rounds_ago = age_s / path->round_s + report->age_rounds;
    if (path->is_waiting || !(fabs(rounds_ago) < MEMORY_ROUNDS))
        return;
    path->is_waiting = true;
    path->report = *report;
    path->report_sample = now - llrint(rounds_ago) * path->window;
    path->report_fraction = rint(rounds_ago) - rounds_ago;
}

static size_t slot_of(const path_canceller *path, int64_t sample)
{
    return (uint64_t)(sample / path->window) % MEMORY_ROUNDS;
}

static const measurement *measured_near(const path_canceller *path, int64_t sample)
{
    for (int64_t rank = 0; rank <= (int64_t)2 * NEAREST_ROUNDS; rank++) {
        const int64_t wanted = sample + (rank % 2 ? -(rank + 1) / 2 : rank / 2) * path->window;
        const measurement *own = &path->history[slot_of(path, wanted)];
        if (own->sample == wanted && own->rate_variance > 0.0)
            return own;
    }
    return NULL;
}

static void feed(const path_canceller *path, track *one, int64_t rounds, double rate_variance)
{
    const double rad_per_rate = one->rad_per_s * path->round_s;
    const dpa_phase_sample sample = {.phase_rad = one->value_s * one->rad_per_s,
                                     .rate_rad = one->rate * rad_per_rate,
                                     .rate_variance = rate_variance * dpa_square(rad_per_rate)};
    if (rounds > 1)
        dpa_phase_filter_coast(one->filter, (uint64_t)rounds - 1);
    dpa_phase_filter_step(one->filter, &sample);
}

// Either end may have lost whole cycles, and the two pilots' differ in length. Ours are those that
// the clocks do not explain. Theirs are those that leave the path the least to have moved.
static void drop_lost_cycles(path_canceller *path, const measurement *own, double sum_s)
{
    const double moved_s = sum_s - path->first_sum_s - 2.0 * path->path.value_s;
    if (fabs(moved_s) < path->cycle_s / 2.0)
        return;
    const double since_s = (double)(own->sample - path->pair_sample) * path->sample_s;
    const double expected_s =
        path->path.value_s + path->clocks.value_s + path->clocks.rate * since_s;
    const double ours_s =
        rint((own->offset_s - expected_s) / path->their_cycle_s) * path->their_cycle_s;
    path->first_sum_s += ours_s + rint((moved_s - ours_s) / path->our_cycle_s) * path->our_cycle_s;
    learn_afresh(path);
}

static void add_pair(path_canceller *path, const measurement *own)
{
    const dpa_message_link *theirs = &path->report;
    const double ours_rad = sqrt(own->flutter), theirs_rad = sqrt(theirs->flutter);
    path->is_reciprocal =
        fabs(ours_rad - theirs_rad) < UNLIKE_RAD + UNLIKE_FRACTION * fmax(ours_rad, theirs_rad);
    if (!path->is_reciprocal || (path->pairs > 0 && own->sample <= path->pair_sample))
        return;
    const double later_s = (double)(own->sample - path->report_sample) * path->sample_s -
                           path->report_fraction * path->round_s;
    const double their_rate = theirs->rate * (1.0 + own->rate); // on our clock
    const double sum_s = own->offset_s + theirs->offset_s + their_rate * later_s;
    if (path->pairs++ == 0) {
        path->first_sum_s = sum_s;
        path->path.value_s = 0.0;
        path->pair_sample = own->sample;
    }
    drop_lost_cycles(path, own, sum_s);
    path->path.value_s = (sum_s - path->first_sum_s) / 2.0;
    path->path.rate = (own->rate + their_rate) / 2.0;
    path->clocks.value_s = own->offset_s - path->path.value_s;
    path->clocks.rate = own->rate - path->path.rate;
    path->paired_flutter = fmin(own->flutter, theirs->flutter);
    const int64_t rounds = (own->sample - path->pair_sample) / path->window;
    feed(path, &path->path, rounds, own->rate_variance);
    feed(path, &path->clocks, rounds, own->rate_variance);
    path->pair_sample = own->sample;
    path->added_sample = path->latest.sample;
}

static prediction predict(const path_canceller *path, const track *one, double rounds)
{
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(one->filter);
    const dpa_gaussian ahead = dpa_phase_predict(estimate, rounds);
    const double smoothing_rad = dpa_wrap(estimate->belief.x - one->value_s * one->rad_per_s);
    const double s_per_rad = 1.0 / one->rad_per_s, rate_per_rad = s_per_rad / path->round_s;
    return (prediction){
        .value_s = one->value_s + (smoothing_rad + ahead.y * rounds) * s_per_rad,
        .rate = ahead.y * rate_per_rad,
        .variance = ahead.cov.xx * s_per_rad * s_per_rad,
        .rate_variance = ahead.cov.yy * rate_per_rad * rate_per_rad,
    };
}

static void share_out(const path_canceller *path, dpa_link *estimate, double rounds)
{
    const prediction moved = predict(path, &path->path, rounds);
    const prediction clocks = predict(path, &path->clocks, rounds);
    const double part = clocks.variance / (clocks.variance + moved.variance);
    estimate->offset_s =
        clocks.value_s + part * (estimate->offset_s - moved.value_s - clocks.value_s);
    estimate->offset_variance = part * (moved.variance + part * estimate->offset_variance);

    // The link's own filter has widened to follow the path, and its rate is noisier for it.
    const dpa_phase_estimate *quiet = dpa_phase_filter_estimate(path->clocks.filter);
    const double s2_per_rad2 = 1.0 / dpa_square(path->clocks.rad_per_s);
    const double settled = quiet->belief.cov.yy * s2_per_rad2 / dpa_square(path->round_s);
    const double news = clocks.rate_variance - settled;
    const double doubt = moved.rate_variance + fmax(estimate->rate_variance - settled, 0.0);
    const double rate_part = news / (news + doubt);
    estimate->rate = clocks.rate + rate_part * (estimate->rate - moved.rate - clocks.rate);
    estimate->rate_variance = clocks.rate_variance - rate_part * news;
    estimate->q2_per_s =
        fmin(estimate->q2_per_s, quiet->noise.q2 * s2_per_rad2 / pow(path->round_s, 3.0));
}

double dpa_path_cancel(path_canceller *path, dpa_link *estimate)
{
    const int64_t now = estimate->sample;
    if (estimate->upsets != path->upsets) // an oscillator has stepped, and no pair shows it yet
        learn_afresh(path);
    path->upsets = estimate->upsets;
    if (estimate->settled && estimate->silent_s == 0.0) {
        path->latest = (measurement){now, estimate->offset_s, estimate->rate, estimate->flutter,
                                     estimate->rate_variance};
        path->history[slot_of(path, now)] = path->latest;
        path->has_measured = true;
    }
    if (path->is_waiting && (path->latest.sample >= path->report_sample ||
                             now > path->report_sample + NEAREST_ROUNDS * path->window)) {
        const measurement *own = measured_near(path, path->report_sample);
        if (own)
            add_pair(path, own);
        path->is_waiting = false;
    }
    if (path->pairs == 0)
        return 0.0;

    const double raw_s = estimate->offset_s;
    const double rounds = (double)(now - path->pair_sample) / (double)path->window;
    if (!path->is_reciprocal || now - path->added_sample > HOLD_ROUNDS * path->window) {
        estimate->offset_s -= path->path.value_s;
        return path->path.value_s;
    }
    if (path->pairs < LEARNING_PAIRS) {
        estimate->offset_s -= path->path.value_s + path->path.rate * rounds * path->round_s;
        estimate->rate -= path->path.rate;
    } else {
        share_out(path, estimate, rounds);
    }
    // A jammer that has only just started is not in the reports yet.
    const double unreported = estimate->flutter - RISE * path->paired_flutter;
    estimate->flutter = fmax(unreported, 0.0);
    return raw_s - estimate->offset_s;
}

bool dpa_path_report(const path_canceller *path, int64_t now, dpa_message_link *report)
{
    const int64_t age_rounds = (now - path->latest.sample) / path->window;
    if (!path->has_measured || age_rounds > OLDEST_REPORT_ROUNDS)
        return false;
    report->age_rounds = (uint16_t)age_rounds;
    report->offset_s = path->latest.offset_s;
    report->rate = path->latest.rate;
    report->flutter = path->latest.flutter;
    return true;
}
