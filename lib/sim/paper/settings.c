// SPDX-License-Identifier: GPL-3.0-or-later
#include "graph.h"
#include "plugged.h"

// graph.c numbers the pairs of nodes in 26 bits, which holds up to 11,585 nodes.
enum { MOST_NODES = 10000, MOST_LINKS = 5000000 };

dpa_study_settings dpa_study_defaults(void)
{
    return (dpa_study_settings){
        .snr_db = 30.0,
        .drift_scale = 1.0,
        .init = 'b',
        .em_memory = 0.99,
        .iterations = 100,
        .trials = 1000,
        .seed = 1,
        .tuning = {.vb_confidence = 300.0, .vb_passes = 3, .frequency_step_hz = 100.0},
    };
}

static bool in_range(const char *name, double value, double low, double high, dpa_error *error)
{
    return (value >= low && value <= high) ||
           dpa_fail(error, "%s must be from %.10g to %.10g, not %.10g", name, low, high, value);
}

static bool check_links(const dpa_study_settings *settings, dpa_error *error)
{
    if (!settings->links && !in_range("connectivity", settings->connectivity, 0, 1, error))
        return false;
    const double count =
        settings->links ? (double)settings->link_count : paper_pair_count(settings);
    if (count > MOST_LINKS)
        return dpa_fail(error, "%.0f links are too many: the limit is %d", count, MOST_LINKS);
    for (size_t i = 0; settings->links && i < settings->link_count; i++) {
        const dpa_study_link link = settings->links[i];
        if (link.sender >= settings->nodes || link.listener >= settings->nodes ||
            link.sender == link.listener)
            return dpa_fail(error, "link %zu, from %u to %u, does not join two of the nodes", i,
                            link.sender, link.listener);
    }
    return true;
}

static bool check_tuning(const dpa_study_tuning *tuning, dpa_error *error)
{
    return in_range("LMS step", tuning->lms_step, 0, 2, error) &&
           in_range("consensus gain", tuning->consensus_gain, 0, 10, error) &&
           in_range("VB confidence", tuning->vb_confidence, 1, 1e12, error) &&
           in_range("VB passes", (double)tuning->vb_passes, 1, 100, error) &&
           in_range("frequency step, in Hz,", tuning->frequency_step_hz, 1e-6, 1e6, error);
}

bool dpa_study_check(const dpa_study_settings *settings, dpa_error *error)
{
    if (!paper_find_method(settings->algorithm))
        return dpa_fail(error, "no algorithm is named '%s'",
                        settings->algorithm ? settings->algorithm : "");
    if (settings->init != 'a' && settings->init != 'b')
        return dpa_fail(error, "init must be a or b");
    return in_range("nodes", (double)settings->nodes, 2, MOST_NODES, error) &&
           in_range("snr, in dB,", settings->snr_db, -60, 120, error) &&
           in_range("drift scale", settings->drift_scale, 1e-3, 1e3, error) &&
           in_range("EM memory", settings->em_memory, 0.9, 1, error) &&
           in_range("iterations", (double)settings->iterations, 1, 1e6, error) &&
           in_range("trials", (double)settings->trials, 1, 1e9, error) &&
           in_range("threads", (double)settings->threads, 0, 1024, error) &&
           check_tuning(&settings->tuning, error) && check_links(settings, error) &&
           paper_plugged_check(settings, error);
}
