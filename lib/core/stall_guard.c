// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/stall_guard.h>

#include "station/own_pilot.h"

#include <stdlib.h>

// After a reported fault, time for the node to see in its own pilot what that did.
#define SETTLING_S 0.02

struct dpa_stall_guard {
    int64_t window, lead_samples, settling_samples;
    double stall_s;
    double own_snr; // when it was last heard
    int64_t muted_until;
};

dpa_stall_guard *dpa_stall_guard_create(const dpa_array *array, dpa_error *error)
{
    dpa_stall_guard *guard =
        dpa_array_check(array, error) ? dpa_allocate(1, sizeof *guard, error) : NULL;
    if (!guard)
        return NULL;
    *guard = (dpa_stall_guard){
        .window = (int64_t)dpa_array_window(array),
        .lead_samples = dpa_array_lead_samples(array),
        .settling_samples = llrint(SETTLING_S * array->sample_rate_hz),
        .stall_s = shortest_stall_s(array),
        .muted_until = INT64_MIN,
    };
    return guard;
}

void dpa_stall_guard_destroy(dpa_stall_guard *guard)
{
    free(guard);
}

static void mute_until(dpa_stall_guard *guard, int64_t sample)
{
    guard->muted_until = sample > guard->muted_until ? sample : guard->muted_until;
}

void dpa_stall_guard_hear(dpa_stall_guard *guard, const dpa_link *own_pilot)
{
    if (own_pilot->silent_s == 0.0)
        guard->own_snr = own_pilot->snr;
    else if (guard->own_snr >= STRONG_SNR && own_pilot->silent_s > guard->stall_s &&
             own_pilot->silent_s < LONGEST_STALL_S)
        mute_until(guard, own_pilot->sample + guard->lead_samples + SLIP_ROUNDS * guard->window);
}

void dpa_stall_guard_report(dpa_stall_guard *guard, int64_t sample, int64_t now)
{
    const int64_t sent_until = now + guard->lead_samples; // no fault can be later than that
    mute_until(guard, (sample < sent_until ? sample : sent_until) + 2 * guard->lead_samples +
                          guard->settling_samples);
}

bool dpa_stall_guard_mutes(const dpa_stall_guard *guard, const dpa_correction *correction)
{
    return correction->sample < guard->muted_until;
}
