// SPDX-License-Identifier: GPL-3.0-or-later
#include "level.h"

#include "extremes.h"
#include "timing.h"

#include <dpasync/common.h>

// These count measured rounds, so listening slots stretch them. Forgetting by the clock would let a
// jammer at the slots' rate, which seems to stand still, soon be trusted.
#define LEVEL_MEMORY_ROUNDS 256.0
#define FLUTTER_RISE_ROUNDS 8.0
#define FLUTTER_FALL_ROUNDS 256.0
// An impulse or a passing packet moves the level briefly, and spoils the phase with it. So a window
// whose level is this many deviations out is taken for noisy, unless that lasts longer than this.
#define SUDDEN_SIGMAS 6.0
#define SUDDEN_S 0.06
#define BURST_DECAY 0.7
#define MOST_ALIKE 16.0
// In this long, a tone that is 10 Hz from the pilot has left the prediction.
#define COMPARED_S 0.02
// Its beat moves the level by more than this, and the skirt of a passing packet does not.
#define BEAT_DEPTH 0.33
#define LONGEST_REFUSAL_S 1.5
// No jammer or reflection takes the phase further than this many times as far as the level.
#define INTERFERED_SIGMAS 5.0
#define INTERFERED_RAD (2.0 * DPA_RAD_PER_DEG)
// A jammer can step the phase and, by chance, hardly the level. But seldom by this ratio.
#define ROUGH_SIGMAS 60.0
// A step is remembered for as long as a run of outliers takes.
#define ROUGHNESS_DECAY 0.9
#define LASTING_ROUNDS 10000.0
// A moving room's lulls take its flutter down by less than this.
#define CALMED 256.0

static double relative_change(double from, double to)
{
    return 2.0 * (to - from) / (to + from);
}

static void follow_sudden_changes(pilot_level *level, double seen, double limit,
                                  const level_news *news)
{
    const bool is_sudden = seen > limit && news->is_settled;
    const double elapsed_s = at_most(news->elapsed_s, SUDDEN_S / 4.0);
    level->sudden_s = dpa_clamp(level->sudden_s + (is_sudden ? elapsed_s : -elapsed_s / 2.0), 0.0,
                                2.0 * SUDDEN_S);
    // A beat takes the level through its usual value just when the phase is furthest out.
    level->burst = at_least(is_sudden ? seen : 0.0, BURST_DECAY * level->burst);
    if (level->burst < limit / 16.0 || level->sudden_s > SUDDEN_S)
        level->burst = 0.0;
    level->beat = level->burst > 0.0 ? at_least(level->burst, level->beat) : 0.0;
}

// A tone can double the level only if it is as strong as the pilot, whose phase is then lost.
static void follow_doubling(pilot_level *level, double seen, double limit, const level_news *news)
{
    const double rise = news->amplitude / level->usual_amplitude - 1.0;
    const bool is_doubled =
        news->may_be_jammed && news->is_settled && rise > 1.0 && dpa_square(rise) > limit;
    const double elapsed_s = at_most(news->elapsed_s, COMPARED_S / 2.0);
    level->overpowered_s = dpa_level_is_overpowered(level) ? level->overpowered_s + elapsed_s : 0.0;
    // A beat takes the level down again for most of its cycle, but only briefly to the usual.
    const bool is_far = seen > at_least(limit, dpa_square(BEAT_DEPTH));
    const double change_s = is_doubled ? elapsed_s : is_far ? 0.0 : -elapsed_s / 2.0;
    level->doubled_s = dpa_clamp(level->doubled_s + change_s, 0.0, SUDDEN_S / 2.0);
}

static void follow_steps(pilot_level *level, const level_news *news)
{
    if (news->was_taken) {
        level->taken_amplitude = level->last_amplitude;
        level->taken_flutter = level->flutter;
        level->untaken_s = 0.0;
    }
    level->untaken_s += news->elapsed_s;
    const double moved = level->taken_flutter * dpa_square(level->untaken_s / TYPICAL_PATH_S);
    level->has_stepped = dpa_square(relative_change(level->taken_amplitude, news->amplitude)) >
                         dpa_square(SUDDEN_SIGMAS) * (2.0 * news->phase_variance + moved);
}

void dpa_level_add(pilot_level *level, const level_news *news)
{
    if (level->usual_amplitude == 0.0)
        level->usual_amplitude = news->amplitude;
    follow_steps(level, news);
    level->roughness = at_least(dpa_square(relative_change(level->last_amplitude, news->amplitude)),
                                ROUGHNESS_DECAY * level->roughness);
    level->last_amplitude = news->amplitude;
    const double limit = dpa_square(SUDDEN_SIGMAS) * (news->usual_variance + level->flutter);
    const double seen = dpa_square(relative_change(level->usual_amplitude, news->amplitude));
    follow_doubling(level, seen, limit, news);
    if (dpa_level_is_overpowered(level))
        return;
    follow_sudden_changes(level, seen, limit, news);
    if (level->burst > 0.0)
        return;
    level->usual_s =
        level->sudden_s > SUDDEN_S ? 0.0 : level->usual_s + at_most(news->elapsed_s, COMPARED_S);
    level->usual_amplitude += (news->amplitude - level->usual_amplitude) / LEVEL_MEMORY_ROUNDS;
    const double beyond_noise = at_least(seen - 9.0 * news->phase_variance, 0.0);
    level->flutter +=
        (beyond_noise - level->flutter) *
        (beyond_noise > level->flutter ? 1.0 / FLUTTER_RISE_ROUNDS : 1.0 / FLUTTER_FALL_ROUNDS);
    level->lasting_flutter += (level->flutter - level->lasting_flutter) / LASTING_ROUNDS;
}

// A strong tone spoils many windows alike, as many as its level takes to move that far.
double dpa_level_spoilt_variance(const pilot_level *level)
{
    if (level->beat < dpa_square(BEAT_DEPTH))
        return level->burst;
    const double alike = level->beat / at_least(level->roughness, level->beat / MOST_ALIKE);
    return alike > 2.0 ? level->beat * alike : level->burst;
}

bool dpa_level_has_calmed(pilot_level *level)
{
    if (level->lasting_flutter <= at_least(CALMED * level->flutter, dpa_square(INTERFERED_RAD)))
        return false;
    level->lasting_flutter = level->flutter;
    return true;
}

// A room moves the level far, but not at once. A jammer that comes or goes does both.
bool dpa_level_explains(const pilot_level *level, double miss_rad)
{
    return level->flutter >=
               dpa_square(at_least(fabs(miss_rad) / INTERFERED_SIGMAS, INTERFERED_RAD)) &&
           level->roughness >= dpa_square(miss_rad / ROUGH_SIGMAS);
}

bool dpa_level_may_pass(const pilot_level *level)
{
    return level->overpowered_s <= COMPARED_S;
}

void dpa_level_compare(pilot_level *level, double amplitude, double miss_rad, double variance)
{
    level->turned_rad =
        level->overpowered_s > 0.0 ? level->turned_rad + dpa_wrap(miss_rad - level->miss_rad) : 0.0;
    level->miss_rad = miss_rad;
    const bool is_the_pilot =
        level->overpowered_s >= COMPARED_S &&
        dpa_square(level->turned_rad) <= dpa_square(SUDDEN_SIGMAS) * (variance + level->flutter);
    // The weaker tone may have been the stray one, and the stronger a pilot that has just come on.
    if (is_the_pilot || level->overpowered_s > at_most(2.0 * level->usual_s, LONGEST_REFUSAL_S)) {
        level->usual_amplitude = amplitude;
        level->doubled_s = level->usual_s = 0.0;
    }
}
