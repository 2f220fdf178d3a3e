// SPDX-License-Identifier: GPL-3.0-or-later
// The other end's report is as old as its message, so the pairs give the path and the clocks only
// up to then. What the link has done since is shared between the two by how far each could have
// moved: all of it goes to the clocks in a still room, and none when the path is quick. As the last
// pair ages, the path's forecast gives way to its mean.
#include "path.h"

#include "../extremes.h"
#include "../timing.h"
#include "displacement.h"
#include "likeness.h"
#include "track.h"

#include <stdlib.h>

// The two ends' measurements must be this near in time to be compared.
#define NEAREST_ROUNDS 2
#define OLDEST_REPORT_ROUNDS 256
#define ROOM_MEMORY_S 1.0
#define FEWEST_REMEMBERED_PAIRS 16.0
// The flutter of a moving room stays within this factor of its mean, and of the other end's. A
// jammer's does not.
#define FLUTTER_RANGE 16.0
#define LEAST_FLUTTER (1.5 * DPA_RAD_PER_DEG * 1.5 * DPA_RAD_PER_DEG)
// The variance of the level over its mean squared, with no direct path. The phase is then anywhere.
#define RAYLEIGH_VARIANCE 0.273
// A quarter turn must be several deviations, or half turns are lost.
#define UNSTEADY_DEG 22.0
// No reflection turns a path by its own size in less time.
#define QUICKEST_PATH_S 5e-3
#define SLOWEST_PATH_S 0.3
#define RATE_CAUTION 4.0

typedef struct {
    int64_t sample;
    line seen;
    double variance, level, flutter;
} measurement;

struct path {
    timebase time;
    double heard_hz, sent_hz, s2_per_rad2; // the two pilots, on air
    average level;
    double room_variance; // s², of the path, by the level alone
    uint32_t upsets, jumps;
    bool is_silent;
    uint8_t interruptions; // of our way

    measurement latest, *history; // NULL on a one-way link
    dpa_message_link report;
    bool is_waiting;       // for our own measurement to compare `report` with
    int64_t report_sample; // our nearest round
    double report_early_s; // how long before that it was made

    double lattice_s; // the pairs' constant. NaN before the first
    double turns_s;   // whole cycles by which the link's offset has left the clocks and the path
    measurement paired;
    int64_t paired_at; // our round, when that came
    forecast pair;     // the clocks by the last pair alone
    double resolved_variance;
    unsigned aliased_pairs;
    uint32_t guesses;
    double last_place_s;
    average place, stride; // of the path, and the square of its move from pair to pair
    likeness levels;
    displacement watch;
    track clocks, moves;
};

path *dpa_path_create(const dpa_array *array, size_t node, size_t other, dpa_error *error)
{
    path *way = dpa_allocate(1, sizeof *way, error);
    if (!way)
        return NULL;
    way->time = timebase_of(array);
    way->heard_hz = array->carrier_hz + array->pilot_hz[other];
    way->sent_hz = array->carrier_hz + array->pilot_hz[node];
    way->s2_per_rad2 = 1.0 / dpa_square(DPA_TWO_PI * way->heard_hz);
    way->lattice_s = NAN;
    if (!dpa_array_is_two_way(array, node, other))
        return way;
    way->history = dpa_allocate(MEMORY_ROUNDS, sizeof *way->history, error);
    if (way->history && dpa_track_init(&way->clocks, &way->time, error) &&
        dpa_track_init(&way->moves, &way->time, error))
        return way;
    dpa_path_destroy(way);
    return NULL;
}

void dpa_path_destroy(path *way)
{
    if (!way)
        return;
    dpa_track_free(&way->clocks);
    dpa_track_free(&way->moves);
    free(way->history);
    free(way);
}

void dpa_path_restart(path *way)
{
    if (!way->history)
        return;
    way->lattice_s = NAN;
    way->turns_s = 0.0;
    way->is_waiting = false;
    way->place = way->stride = (average){0};
    way->levels = (likeness){0};
    way->watch = (displacement){0};
    dpa_track_restart(&way->clocks);
    dpa_track_restart(&way->moves);
}

void dpa_path_hear(path *way, const dpa_message_link *report, int64_t now, double ago_s)
{
    const double round_s = way->time.round_s;
    const double rounds_ago = ago_s / round_s + report->age_rounds * (1.0 + report->rate);
    if (!way->history || way->is_waiting || !(fabs(rounds_ago) < MEMORY_ROUNDS))
        return;
    way->is_waiting = true;
    way->report = *report;
    way->report_sample = now - llrint(rounds_ago) * way->time.window;
    way->report_early_s = (rounds_ago - rint(rounds_ago)) * round_s;
}

static bool is_fading(const path *way)
{
    return way->room_variance > variance_of_degrees(&way->time, UNSTEADY_DEG);
}

// As the direct path gives way, the level's variance levels off, and the phase's goes on growing.
static double phase_variance_of(double level_variance)
{
    return level_variance / at_least(1.0 - level_variance / RAYLEIGH_VARIANCE, 0.1);
}

// Whatever moves a pilot's level, a reflection or a jammer, moves its phase by about as much.
static void follow_level(path *way, const dpa_link *estimate)
{
    if (estimate->level > 0.0)
        average_add(&way->level, estimate->level, ROOM_MEMORY_S / way->time.round_s);
    const double slow = way->level.variance / (dpa_square(way->level.mean) + 1e-300);
    const double moved =
        at_least(at_most(slow, FLUTTER_RANGE * estimate->flutter), estimate->flutter / 2.0);
    // Noise alone leaves a trace of flutter.
    way->room_variance =
        at_least(way->s2_per_rad2 * phase_variance_of(moved) - estimate->r_s2, 0.0);
}

// What the two ends' paths do not share, at those levels: the variance that it leaves in a pair.
static double unshared_variance(const path *way, double our_level, double their_level)
{
    // Until the levels have been watched for as long as a reflection takes, they may yet part more.
    const double unseen =
        at_least(SLOWEST_PATH_S / (way->levels.unlike.count * way->time.interval_s), 1.0);
    double unlike = at_most(way->levels.unlike.mean * dpa_square(unseen),
                            FLUTTER_RANGE * at_most(way->paired.flutter, 4.0 * way->levels.stir));
    if (!(unlike > 0.0))
        return 0.0;
    unlike = phase_variance_of(unlike); // a fade at either end spoils the pair
    const double depth =
        way->levels.ours.mean * way->levels.theirs.mean / (our_level * their_level);
    return way->s2_per_rad2 * at_most(unlike * depth, DPA_PI * DPA_PI) / 4.0;
}

static forecast forecast_clocks(const path *way, int64_t sample)
{
    if (dpa_track_is_ready(&way->clocks))
        return dpa_track_forecast(&way->clocks, sample);
    const double age_s = seconds_between(&way->time, way->paired.sample, sample);
    forecast ahead = {line_after(way->pair.value, age_s), way->pair.noise};
    ahead.noise.offset_variance += wander(ahead.noise, age_s);
    ahead.noise.rate_variance += ahead.noise.q2_per_s * age_s;
    return ahead;
}

// `*followed` is how far that goes by the recent pairs, and not by their mean.
static forecast forecast_path(const path *way, int64_t sample, double *followed)
{
    const double noise = way->pair.noise.offset_variance;
    double variance = at_least(way->place.variance - 2.0 * noise, way->room_variance);
    forecast ahead = {.value = {way->place.mean, 0.0}, .noise.offset_variance = variance};
    if (!dpa_track_is_ready(&way->moves)) { // The pairs are far apart, but may still be alike.
        const double strides = at_least(
            seconds_between(&way->time, way->paired.sample, sample) / way->time.interval_s, 1.0);
        const double alike =
            1.0 - way->stride.mean * dpa_square(strides) / (2.0 * variance + 1e-300);
        *followed = way->stride.count > 2.0 && alike > 0.5 ? alike : 0.0;
        ahead.value.offset_s += *followed * (way->last_place_s - way->place.mean);
        ahead.noise.offset_variance *= 1.0 - dpa_square(*followed);
        return ahead;
    }
    const forecast recent = dpa_track_forecast(&way->moves, sample);
    // The track has been judged only on pairs that came in time, and a reflection keeps turning.
    const double overdue_s = seconds_between(&way->time, way->paired_at, sample) -
                             1.5 * way->time.interval_s - way->time.unheard_s;
    const double doubt = recent.noise.offset_variance +
                         variance * dpa_square(at_least(overdue_s, 0.0) / TYPICAL_PATH_S);
    const line away = line_less(recent.value, ahead.value);
    // Only a pair shows that the path has left its usual place. A forecast from old ones does not.
    variance =
        at_least(dpa_square(way->last_place_s - way->place.mean) - 9.0 * (noise + doubt), variance);
    *followed = variance / (variance + doubt);
    line_add(&ahead.value, away, *followed);
    ahead.noise.offset_variance = *followed * doubt;
    ahead.noise.rate_variance = *followed * recent.noise.rate_variance;
    return ahead;
}

// Nor is an upset. What a path that does not fade cannot have done, the clocks did.
static double clock_doubt(const path *way, double doubt, double surprise, double path_variance)
{
    return is_fading(way) ? doubt : at_least(dpa_square(surprise) - 100.0 * path_variance, doubt);
}

// A fade is no Gaussian. So what the clocks cannot have done, the path did, as far as it can.
static double path_doubt(double doubt, double surprise, double clock_variance, double limit)
{
    return at_least(at_most(dpa_square(surprise) - 9.0 * clock_variance, limit), doubt);
}

static path_reading share_out(const path *way, const measurement *now, clock_noise link)
{
    double followed;
    const forecast clocks = forecast_clocks(way, now->sample);
    const forecast moved = forecast_path(way, now->sample, &followed);
    line surprise = line_less(line_less(now->seen, moved.value), clocks.value);
    surprise.offset_s -= way->turns_s;

    // A jammer that has only just started is not in the pairs yet.
    const double unpaired = way->s2_per_rad2 * (now->flutter - FLUTTER_RANGE * way->paired.flutter);
    const double doubt =
        path_doubt(at_least(moved.noise.offset_variance, unpaired), surprise.offset_s,
                   clocks.noise.offset_variance, is_fading(way) ? INFINITY : way->room_variance);
    const double held = clock_doubt(way, clocks.noise.offset_variance, surprise.offset_s,
                                    doubt + clocks.noise.offset_variance);
    const double part = held / (held + doubt + link.offset_variance / 16.0);

    // The link's own rate rests on all that the pairs' does, and more, but a moving path spoils it.
    const double rate_held = clocks.noise.rate_variance;
    const double rate_doubt =
        path_doubt(moved.noise.rate_variance + doubt / dpa_square(TYPICAL_PATH_S), surprise.rate,
                   rate_held, way->room_variance / dpa_square(QUICKEST_PATH_S)) +
        (way->room_variance > 0.0 ? at_least(link.rate_variance - rate_held, 0.0) : 0.0);
    const double rate_moved =
        clock_doubt(way, rate_held, surprise.rate, rate_held + RATE_CAUTION * rate_doubt);
    const double rate_part = rate_moved / (rate_moved + RATE_CAUTION * rate_doubt);
    const clock_noise quiet = way->room_variance > 0.0 ? clocks.noise : link;

    // A long fade leaves its error in every recent pair.
    const double unshared =
        unshared_variance(way, at_most(way->paired.level, way->levels.ours.mean),
                          at_most(way->report.level > 0.0 ? way->report.level : way->paired.level,
                                  way->levels.theirs.mean));
    const double offset_s = clocks.value.offset_s + part * surprise.offset_s;
    return (path_reading){
        .clocks = {offset_s, clocks.value.rate + rate_part * surprise.rate},
        .noise = {dpa_square(1.0 - part) * held + dpa_square(part) * link.offset_variance,
                  rate_held + rate_part * at_most(link.rate_variance - rate_held, 0.0),
                  at_most(quiet.q1_s, link.q1_s), at_most(quiet.q2_per_s, link.q2_per_s)},
        .path_variance = dpa_square(part) * doubt + (1.0 - part * (1.0 - followed)) * unshared,
        .shared_variance = dpa_square(part) * at_least(doubt - 2.0 * unshared, 0.0),
        .path_s = now->seen.offset_s - way->turns_s - offset_s,
    };
}

// Pairs alone cannot tell a rate from one that is half a turn a message away. The links' own can.
static void check_for_alias(path *way, double rate_error)
{
    const double half_turns = 2.0 * way->heard_hz * rate_error * way->time.interval_s;
    way->aliased_pairs = fabs(half_turns) > 0.5 ? way->aliased_pairs + 1 : 0;
    if (way->aliased_pairs >= 4 && is_fading(way))
        dpa_track_restart(&way->clocks);
}

// Nothing can say how much of a lasting displacement went into the clocks.
static bool is_in_place(path *way, double place_s, double noise)
{
    const double rad_per_s = DPA_TWO_PI * way->heard_hz;
    const double variance = at_least(way->place.variance, way->room_variance + noise);
    const place_news news = {
        .interruptions = way->interruptions + way->report.interruptions,
        .place_rad = place_s * rad_per_s,
        .usual = {way->place.count, way->place.mean * rad_per_s, variance * dpa_square(rad_per_s)},
        .interval_s = way->time.interval_s,
    };
    const path_whereabouts found = dpa_displacement_add(&way->watch, &news);
    if (found == PATH_RESETTLED) {
        way->place.mean = way->last_place_s = place_s;
        way->guesses++;
        dpa_track_restart(&way->clocks);
        dpa_track_restart(&way->moves);
    }
    return found != PATH_DISPLACED;
}

static void add_pair(path *way, const measurement *own, clock_noise link)
{
    const dpa_message_link *theirs = &way->report;
    const bool is_first = isnan(way->lattice_s);
    if (own->flutter > FLUTTER_RANGE * theirs->flutter + LEAST_FLUTTER ||
        theirs->flutter > FLUTTER_RANGE * own->flutter + LEAST_FLUTTER ||
        (!is_first && own->sample <= way->paired.sample))
        return;
    const double memory = at_least(ROOM_MEMORY_S / way->time.interval_s, FEWEST_REMEMBERED_PAIRS);
    const double noise = (own->variance + at_least(theirs->variance, own->variance / 4.0)) / 4.0;
    const double their_level = theirs->level > 0.0 ? theirs->level : own->level;
    const level_pair levels = {own->level, their_level, 4.0 * noise / way->s2_per_rad2,
                               way->time.interval_s, memory};
    if (!dpa_likeness_add(&way->levels, &levels))
        return;
    const double their_rate = theirs->rate * (1.0 + own->seen.rate); // on our clock
    const double later_s =
        seconds_between(&way->time, way->report_sample, own->sample) + way->report_early_s;
    const double half_turn_s = 1.0 / (way->heard_hz + way->sent_hz);
    line clocks = {(own->seen.offset_s * way->heard_hz -
                    (theirs->offset_s + their_rate * later_s) * way->sent_hz) *
                       half_turn_s,
                   (own->seen.rate - their_rate) / 2.0};
    if (is_first)
        way->lattice_s = clocks.offset_s - own->seen.offset_s;
    const path_reading expected =
        is_first ? (path_reading){.clocks = own->seen} : share_out(way, own, link);
    const double miss_s =
        remainder(clocks.offset_s - way->lattice_s - expected.clocks.offset_s, half_turn_s);
    clocks.offset_s = expected.clocks.offset_s + miss_s;
    if (!is_in_place(way, own->seen.offset_s - clocks.offset_s - way->turns_s, noise))
        return;
    way->resolved_variance = expected.noise.offset_variance + expected.path_variance;
    const double variance = noise + unshared_variance(way, own->level, their_level);
    // A pair that is far from both of its places shows that one way of the link has jumped.
    const double unforeseen = dpa_square(miss_s) - 16.0 * (way->resolved_variance + variance);
    const bool is_a_toss_up = fabs(miss_s) > half_turn_s / 3.0; // the other is not twice as far
    way->guesses +=
        !is_first && (is_a_toss_up || at_least(way->resolved_variance, unforeseen) >
                                          variance_of_degrees(&way->time, UNSTEADY_DEG));
    check_for_alias(way, clocks.rate - expected.clocks.rate);

    const double cycle_s = 1.0 / way->heard_hz;
    line moved = line_less(own->seen, clocks);
    moved.offset_s -= way->turns_s;
    // A path that winds is taken back to its usual place by whole cycles, and its past with it.
    const double wound_s = cycle_s * rint((moved.offset_s - way->place.mean) / cycle_s);
    const double followed_s = cycle_s * rint((moved.offset_s - way->last_place_s) / cycle_s);
    way->turns_s += wound_s;
    moved.offset_s -= wound_s;
    way->last_place_s += followed_s - wound_s;
    dpa_track_shift(&way->moves, followed_s - wound_s);

    way->paired = *own;
    way->paired_at = way->latest.sample;
    way->paired.flutter = at_least(theirs->flutter, own->flutter);
    average_add(&way->place, moved.offset_s, memory);
    if (!is_first)
        average_add(&way->stride, dpa_square(moved.offset_s - way->last_place_s), memory);
    way->last_place_s = moved.offset_s;
    way->pair = (forecast){clocks, link};
    way->pair.noise.offset_variance = noise;
    dpa_track_add(&way->clocks, own->sample, clocks, variance);
    dpa_track_add(&way->moves, own->sample, moved, variance);
}

static const measurement *measured_near(const path *way, int64_t sample)
{
    for (int64_t rank = 0; rank <= (int64_t)2 * NEAREST_ROUNDS; rank++) {
        const int64_t wanted = sample + (rank % 2 ? -(rank + 1) / 2 : rank / 2) * way->time.window;
        const measurement *own = &way->history[memory_slot(&way->time, wanted)];
        if (own->sample == wanted && own->level > 0.0)
            return own;
    }
    return NULL;
}

// A path turns fastest where it fades.
static bool outruns_the_path(const path *way, const dpa_link *estimate)
{
    const double moved_s = (estimate->rate - way->latest.seen.rate) * QUICKEST_PATH_S;
    const double power = dpa_square(at_most(way->latest.level / way->level.mean, 1.0));
    return fabs(moved_s) * power >= sqrt(at_most(way->room_variance, way->s2_per_rad2));
}

// The next pair may be over a quarter turn from the old rate's forecast, so the link alone says
// where the clocks have gone. Pairs from before then are of no more use.
static void follow_step(path *way, const dpa_link *estimate, clock_noise link)
{
    double followed;
    const forecast moved = forecast_path(way, estimate->sample, &followed);
    const line seen = {estimate->offset_s - way->turns_s, estimate->rate};
    way->pair = (forecast){line_less(seen, moved.value), link};
    way->pair.noise.offset_variance += moved.noise.offset_variance;
    way->paired.sample = estimate->sample;
    dpa_track_restart(&way->clocks);
}

static void count_interruptions(path *way, const dpa_link *estimate)
{
    const bool is_silent = !is_heard(estimate, &way->time);
    way->interruptions += estimate->upsets != way->upsets || estimate->jumps != way->jumps ||
                          is_silent != way->is_silent;
    way->upsets = estimate->upsets;
    way->jumps = estimate->jumps;
    way->is_silent = is_silent;
}

static void pair_up(path *way, const dpa_link *estimate, clock_noise link)
{
    // Where the path cannot have done it, an oscillator has stepped, and no pair shows that yet.
    if (estimate->upsets != way->upsets && !isnan(way->lattice_s) &&
        outruns_the_path(way, estimate))
        follow_step(way, estimate, link);
    count_interruptions(way, estimate);
    if (estimate->level > 0.0 && (estimate->settled || is_fading(way))) {
        way->latest = (measurement){estimate->sample,
                                    {estimate->measured_s, estimate->rate},
                                    estimate->measured_variance,
                                    estimate->level,
                                    estimate->flutter};
        way->history[memory_slot(&way->time, estimate->sample)] = way->latest;
    }
    if (!way->is_waiting ||
        (way->latest.sample < way->report_sample &&
         estimate->sample <= way->report_sample + NEAREST_ROUNDS * way->time.window))
        return;
    way->is_waiting = false;
    const measurement *own = measured_near(way, way->report_sample);
    if (own)
        add_pair(way, own, link);
}

path_reading dpa_path_step(path *way, const dpa_link *estimate)
{
    const clock_noise link = {estimate->offset_variance, estimate->rate_variance, estimate->q1_s,
                              estimate->q2_per_s};
    const measurement now = {.sample = estimate->sample,
                             .seen = {estimate->offset_s, estimate->rate},
                             .flutter = estimate->flutter};
    follow_level(way, estimate);
    if (way->history)
        pair_up(way, estimate, link);
    const bool has_pairs = !isnan(way->lattice_s);
    path_reading reading = has_pairs
                               ? share_out(way, &now, link)
                               : (path_reading){now.seen, link, way->room_variance, .path_s = 0.0};
    const double variance = at_least(reading.noise.offset_variance + reading.path_variance,
                                     has_pairs ? way->resolved_variance : 0.0);
    reading.is_fading = is_fading(way);
    reading.guesses = way->guesses;
    reading.is_steady =
        way->watch.displaced_s == 0.0 && variance < variance_of_degrees(&way->time, UNSTEADY_DEG) &&
        (reading.is_fading ? has_pairs && dpa_track_is_ready(&way->clocks) : estimate->settled);
    return reading;
}

bool dpa_path_report(const path *way, int64_t now, dpa_message_link *report)
{
    const measurement *own = &way->latest;
    const int64_t age_rounds = (now - own->sample) / way->time.window;
    if (own->level == 0.0 ||
        (double)age_rounds > OLDEST_REPORT_ROUNDS + way->time.unheard_s / way->time.round_s)
        return false;
    *report = (dpa_message_link){.age_rounds = (uint16_t)age_rounds,
                                 .offset_s = own->seen.offset_s,
                                 .rate = own->seen.rate,
                                 .flutter = own->flutter,
                                 .level = own->level,
                                 .variance = own->variance,
                                 .interruptions = way->interruptions};
    return true;
}
