// SPDX-License-Identifier: GPL-3.0-or-later
#include "leak.h"

#include "extremes.h"

#define LEVEL_MEMORY_ROUNDS 20000.0
// The level of a moving leak flutters by at least this share of its variance. A change of gain soon
// stops fluttering.
#define LEAST_FLUTTER_SHARE (1.0 / 32.0)
// For how long a reflection's phase stays alike: at worst, and as a rule.
#define REFLECTION_S 0.1
#define TYPICAL_REFLECTION_S 0.02
#define DRIFT_RAD2_PER_S (0.5 * DPA_RAD_PER_DEG * 0.5 * DPA_RAD_PER_DEG)
// The LOs' own jitter, which is worth following unless the path moves more.
#define JITTER_RAD (0.5 * DPA_RAD_PER_DEG)
#define LARGEST_TUNING_ERROR_HZ 100.0
// Most radios have no tuning error, so one counts only from about this many deviations.
#define TUNING_SIGMAS 3.0

// The LOs' phase, with the tuning error held to zero for as long as that is believable.
static double likeliest_rad(dpa_gaussian los)
{
    const double evidence =
        dpa_square(dpa_square(los.y) / (dpa_square(TUNING_SIGMAS) * los.cov.yy));
    return los.x - los.y * los.cov.xy / los.cov.yy / (1.0 + dpa_square(evidence));
}

double dpa_leak_step(leak *own, double phase_rad, double level, double flutter, double elapsed_s)
{
    own->since_s += elapsed_s;
    if (!(level > 0.0))
        return own->path_rad;
    if (own->level.count == 0.0)
        own->los = (dpa_gaussian){
            phase_rad, 0.0, {1.0, 0.0, dpa_square(DPA_TWO_PI * LARGEST_TUNING_ERROR_HZ)}};
    average_add(&own->level, level, LEVEL_MEMORY_ROUNDS);
    const double moved = at_least(
        at_most(own->level.variance / dpa_square(own->level.mean), flutter / LEAST_FLUTTER_SHARE),
        flutter);
    // Until the level has been watched for as long as a reflection takes, it may yet move more.
    const double unseen = at_least(REFLECTION_S / (own->level.count * own->since_s + 1e-9), 1.0);
    const double variance = (moved * dpa_square(unseen) + dpa_square(JITTER_RAD) * unseen) *
                            REFLECTION_S / (own->since_s + 1e-9);
    own->los = dpa_kalman_predict(own->los, own->since_s,
                                  (dpa_sym2){.xx = DRIFT_RAD2_PER_S * own->since_s});
    own->los = dpa_kalman_observe_x(own->los, phase_rad - own->los.x, variance);
    const double step_s = own->since_s;
    own->since_s = 0.0;
    const double trusted =
        dpa_square(moved) / (dpa_square(moved) + dpa_square(dpa_square(JITTER_RAD)));
    const double watched_s = own->level.count * step_s;
    own->variance = trusted * moved / (1.0 + watched_s / TYPICAL_REFLECTION_S);
    // No path takes the phase much further than it takes the level.
    const double limit_rad = 6.0 * sqrt(moved);
    return own->path_rad =
               trusted * dpa_clamp(phase_rad - likeliest_rad(own->los), -limit_rad, limit_rad);
}
