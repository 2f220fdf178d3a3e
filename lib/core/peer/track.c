// SPDX-License-Identifier: GPL-3.0-or-later
#include "track.h"

// The filter wraps what it is given. At this many cycles of the carrier to a turn, nothing wraps.
#define CYCLES_PER_TURN 1024.0
#define FIRST_RATE_DOUBT_HZ 2.0
#define STEADY_MEASUREMENTS 3

bool dpa_track_init(track *one, const timebase *time, dpa_error *error)
{
    dpa_phase_filter_config config = dpa_phase_filter_defaults();
    config.absorb_jumps = false;
    *one = (track){.filter = dpa_phase_filter_create(&config, error),
                   .step_samples = time->window,
                   .step_s = time->round_s,
                   .rad_per_s = DPA_RAD_PER_DEG / time->degree_s / CYCLES_PER_TURN};
    return one->filter != NULL;
}

void dpa_track_free(track *one)
{
    dpa_phase_filter_destroy(one->filter);
}

void dpa_track_restart(track *one)
{
    if (dpa_phase_filter_estimate(one->filter)->accepted > 0)
        dpa_phase_filter_reset(one->filter);
    one->is_ready = false;
}

void dpa_track_add(track *one, int64_t sample, line measured, double variance)
{
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(one->filter);
    if (estimate->accepted == 0) {
        one->origin_s = measured.offset_s;
        one->sample = sample - one->step_samples;
    }
    const int64_t steps = (sample - one->sample) / one->step_samples;
    if (steps < 1)
        return;
    const uint32_t upsets = estimate->upsets;
    one->sample += steps * one->step_samples;
    if (steps > 1)
        dpa_phase_filter_coast(one->filter, (uint64_t)steps - 1);
    dpa_phase_filter_step(one->filter,
                          &(dpa_phase_sample){
                              .phase_rad = (measured.offset_s - one->origin_s) * one->rad_per_s,
                              .variance = variance * dpa_square(one->rad_per_s),
                              .rate_rad = measured.rate * one->rad_per_s * one->step_s,
                              .rate_variance = dpa_square(FIRST_RATE_DOUBT_HZ * DPA_TWO_PI /
                                                          CYCLES_PER_TURN * one->step_s),
                          });
    one->is_ready =
        estimate->steady >= STEADY_MEASUREMENTS || (one->is_ready && estimate->upsets == upsets);
}

void dpa_track_shift(track *one, double by_s)
{
    one->origin_s += by_s;
}

bool dpa_track_is_ready(const track *one)
{
    return one->is_ready;
}

forecast dpa_track_forecast(const track *one, int64_t sample)
{
    const dpa_phase_estimate *estimate = dpa_phase_filter_estimate(one->filter);
    const double steps = (double)(sample - one->sample) / (double)one->step_samples;
    const dpa_gaussian ahead = dpa_phase_predict(estimate, steps > 0.0 ? steps : 0.0);
    const double s_per_rad = 1.0 / one->rad_per_s, per_step = 1.0 / one->step_s;
    const double s2_per_rad2 = s_per_rad * s_per_rad;
    // A measurement that the filter left out may yet prove right.
    const double doubt = estimate->coasted > 0 ? dpa_square(estimate->innovation_rad) : 0.0;
    return (forecast){
        {one->origin_s + (estimate->belief.x + estimate->belief.y * steps) * s_per_rad,
         ahead.y * s_per_rad * per_step},
        {(ahead.cov.xx + doubt) * s2_per_rad2, ahead.cov.yy * s2_per_rad2 * per_step * per_step,
         estimate->noise.q1 * s2_per_rad2 * per_step,
         estimate->noise.q2 * s2_per_rad2 * per_step * per_step * per_step},
    };
}
