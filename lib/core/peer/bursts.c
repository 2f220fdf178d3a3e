// SPDX-License-Identifier: GPL-3.0-or-later
#include "bursts.h"

#define AGREEING_BURSTS 4
#define AGREEING_SAMPLES 0.3

void dpa_bursts_add_arrival(burst_log *log, int64_t sample, double offset_s)
{
    const size_t slot = log->arrival_count++ % KEPT_BURSTS;
    log->arrivals[slot] = sample;
    log->arrival_offsets_s[slot] = offset_s;
    log->has_news = true;
}

void dpa_bursts_add_departure(burst_log *log, int64_t sample)
{
    if (sample == DPA_NO_BURST ||
        (log->departure_count > 0 &&
         sample == log->departures[(log->departure_count - 1) % KEPT_BURSTS]))
        return;
    log->departures[log->departure_count++ % KEPT_BURSTS] = sample;
    log->has_news = true;
}

static size_t kept(size_t count)
{
    return count < KEPT_BURSTS ? count : KEPT_BURSTS;
}

// What the link's offset lacks, if a pair of arrival and departure is one burst.
static double constant_s(const burst_log *log, size_t pair, double sample_s)
{
    const size_t arrival = pair % kept(log->arrival_count);
    const size_t departure = pair / kept(log->arrival_count);
    return (double)(log->departures[departure] - log->arrivals[arrival]) * sample_s -
           log->arrival_offsets_s[arrival];
}

// Bursts are sent at uneven times, so only the right pairing makes several agree.
double dpa_bursts_match(burst_log *log, double sample_s)
{
    const size_t pairs = log->has_news ? kept(log->arrival_count) * kept(log->departure_count) : 0;
    double most = AGREEING_BURSTS - 1, best_s = NAN;
    log->has_news = false;
    for (size_t pair = 0; pair < pairs; pair++) {
        const double guess_s = constant_s(log, pair, sample_s);
        double agreeing = 0.0, errors_s = 0.0;
        for (size_t other = 0; other < pairs; other++) {
            const double error_s = constant_s(log, other, sample_s) - guess_s;
            const bool agrees = fabs(error_s) < AGREEING_SAMPLES * sample_s;
            agreeing += agrees;
            errors_s += agrees ? error_s : 0.0;
        }
        if (agreeing > most) {
            most = agreeing;
            best_s = guess_s + errors_s / agreeing;
        } else if (agreeing == most && fabs(guess_s - best_s) > sample_s) {
            best_s = NAN; // The next burst will tell.
        }
    }
    return best_s;
}
