// SPDX-License-Identifier: GPL-3.0-or-later
// Calls a user's method, and lets nothing through that would spoil a node.
#include <dpasync/plugin.h>

#include <inttypes.h>

enum { MOST_MEMORY_BYTES = 1 << 28 };
// In seconds a second, and far beyond any oscillator. A forecast is turned into counts of samples.
#define FARTHEST 0.01

static bool check(dpa_plugin_choice choice, bool is_mixing, dpa_error *error)
{
    const dpa_plugin *plugin = choice.plugin;
    if (!plugin)
        return true;
    if (plugin->version != DPA_PLUGIN_VERSION)
        return dpa_fail(error, "%s is of version %u; this dpasync takes version %d", choice.name,
                        plugin->version, DPA_PLUGIN_VERSION);
    if (is_mixing ? !plugin->weigh : !plugin->forecast)
        return dpa_fail(error, "%s has no %s function", choice.name,
                        is_mixing ? "weigh" : "forecast");
    return plugin->memory_bytes <= MOST_MEMORY_BYTES ||
           dpa_fail(error, "%s asks for over %d bytes a node", choice.name, MOST_MEMORY_BYTES);
}

bool dpa_plugins_check(const dpa_plugins *plugins, dpa_error *error)
{
    return check(plugins->clock_model, false, error) && check(plugins->mixing, true, error);
}

static bool fail(dpa_plugins *plugins, const char *name, const dpa_plugin_round *round,
                 const char *cause)
{
    plugins->failed_node = round->node;
    return dpa_fail(&plugins->failure, "%s failed in round %" PRIu64 ": %s", name, round->number,
                    cause);
}

static const char *fault_of(dpa_plugin_clock ahead, dpa_plugin_clock now,
                            const dpa_plugin_round *round)
{
    if (!isfinite(ahead.phase_rad) || !isfinite(ahead.freq_hz))
        return "its forecast is not finite";
    const double moved_s = (ahead.phase_rad - now.phase_rad) / (DPA_TWO_PI * round->carrier_hz);
    if (fabs(moved_s) > FARTHEST * (1.0 + round->lead_s) ||
        fabs(ahead.freq_hz - now.freq_hz) > FARTHEST * round->carrier_hz)
        return "its forecast has run away from the reading";
    return NULL;
}

bool dpa_plugins_forecast(dpa_plugins *plugins, void *memory, dpa_plugin_round round,
                          dpa_plugin_clock *clock)
{
    if (plugins->failure.text[0])
        return false;
    const dpa_plugin_choice model = plugins->clock_model;
    round.context = model.context;
    dpa_plugin_clock ahead = *clock;
    const char *cause = model.plugin->forecast(memory, &round, &ahead);
    cause = cause ? cause : fault_of(ahead, *clock, &round);
    if (cause)
        return fail(plugins, model.name, &round, cause);
    *clock = ahead;
    return true;
}

static const char *normalise(double *weights, size_t count)
{
    double total = 0.0;
    for (size_t i = 0; i < count; i++) {
        if (isfinite(weights[i]) && weights[i] < 0.0)
            return "a weight is negative";
        total += weights[i];
    }
    if (!isfinite(total))
        return "a weight is not finite";
    if (total == 0.0)
        return "every weight is 0";
    for (size_t i = 0; i < count; i++)
        weights[i] /= total;
    return NULL;
}

bool dpa_plugins_weigh(dpa_plugins *plugins, void *memory, dpa_plugin_round round,
                       const dpa_plugin_member *members, size_t count, double *weights)
{
    if (plugins->failure.text[0])
        return false;
    const dpa_plugin_choice rule = plugins->mixing;
    round.context = rule.context;
    for (size_t i = 0; i < count; i++)
        weights[i] = NAN; // so that one left unset is found
    const char *cause = rule.plugin->weigh(memory, &round, members, count, weights);
    cause = cause ? cause : normalise(weights, count);
    return !cause || fail(plugins, rule.name, &round, cause);
}
