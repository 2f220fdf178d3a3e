// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/array.h>
#include <dpasync/settings.h>

#include <limits.h>

#define OF(member) DPA_SETTING_OF(dpa_array, member)

static const char *const learnings[] = {"multi_lag", "one_step", "off", NULL};
static const char *const duplexes[] = {"full", "half", NULL};
static const char *const beams[] = {"probe", "reciprocity", NULL};

// The fingerprint follows this order, so a new setting goes last.
static const dpa_setting array_settings[] = {
    {OF(carrier_hz), "carrier", "Hz", 0.0, 1e5, 1e12, "the frequency that the array sends on",
     .least = 1.0},
    {OF(sample_rate_hz), "sample_rate", "S/s", 0.0, 1e3, 1e10, "every radio's sample rate",
     .least = 1.0},
    {OF(interval_s), "interval", "s", 1e-4, 1e-6, 1.0,
     "the length of a round: 16 to 262,144 whole samples", .least = 1e-9, .most = 1e6},
    {OF(lead_s), "lead", "s", 1e-3, 0.0, 10.0,
     .help = "from a round's end to its correction going on air; 10 ms with a real radio"},
    {OF(tolerance), "tolerance", "ppm", 2.5e-6, 0.0, DPA_MAX_TOLERANCE,
     .help = "how far off each oscillator may be"},
    {OF(message_interval_s), "message_interval", "s", 0.0, 0.0, 10.0,
     .help = "the time between a node's messages: 0 is every round; 5 ms with a real radio"},
    {OF(max_error_deg), "max_error", "deg", 10.0, 0.01, 180.0,
     "a node mutes when it predicts a larger RMS error", .least = 1e-3},
    {OF(pilot_amplitude), "pilot_amplitude", "%", 0.1, 1e-6, 1.0,
     .help = "the pilot's share of full scale"},
    {OF(payload_amplitude), "payload_amplitude", "%", 0.7, 0.0, 1.0,
     .help = "what a magnitude of 1 is sent as; at most 1 with the pilot"},
    {OF(payload_bandwidth_hz), "payload_bandwidth", "Hz", 0.0, 0.0, 1e10,
     .help = "the band around the carrier that is kept clear of pilots"},
    {OF(slot_period_s), NULL, "s", 0.0, 0.0, INFINITY,
     .help = "from one listening slot to the next"},
    {OF(slot_length_s), NULL, "s", 0.0, 0.0, INFINITY, .help = "of each listening slot"},
    {OF(time_transfer), "time_transfer", "", false, 0.0, 1.0,
     .help = "agrees on array time over the air; on in half duplex, and to receive"},
    {OF(cancel_paths), "cancel_paths", "", true, 0.0, 1.0,
     .help = "takes moving paths out of two-way links"},
    {OF(learning), "learning", "", DPA_LEARN_MULTI_LAG, 0.0, DPA_LEARN_ONE_STEP,
     "how links learn their noise; `one_step` is the paper's EM", .most = DPA_LEARN_OFF,
     .choices = learnings},
    {OF(payload_id), NULL, "", 0.0, 0.0, UINT_MAX, .help = "tells one payload from another"},
    {OF(duplex), "duplex", "", DPA_DUPLEX_FULL, 0.0, DPA_DUPLEX_HALF,
     "whether a node listens while it sends, or does each in turn on one antenna",
     .choices = duplexes},
    {OF(uplink_s), NULL, "s", 0.0, 0.0, 1.0, .help = "of each frame, in which all nodes listen"},
    {OF(settling_s), NULL, "s", 1e-5, 0.0, 1.0, .help = "for a radio's switch, once it has turned"},
    {OF(guard_s), NULL, "s", 8e-6, 0.0, 1.0, .help = "for a signal to reach a radio and return"},
    {OF(receives), "receive", "", false, 0.0, 1.0,
     .help = "whether to combine what the nodes hear into one stream"},
    {OF(beam), "beam", "", DPA_BEAM_PROBE, 0.0, DPA_BEAM_RECIPROCITY,
     "whether weights come from a probe at the target, or from hearing the target",
     .choices = beams},
};

dpa_settings dpa_array_settings(void)
{
    return (dpa_settings){array_settings, sizeof array_settings / sizeof *array_settings};
}

double dpa_setting_get(const dpa_setting *setting, const void *owner)
{
    const void *member = (const char *)owner + setting->offset;
    if (setting->type == DPA_SETTING_REAL)
        return *(const double *)member;
    return setting->type == DPA_SETTING_FLAG ? *(const bool *)member : *(const unsigned *)member;
}

bool dpa_setting_set(const dpa_setting *setting, void *owner, double value)
{
    void *member = (char *)owner + setting->offset;
    if (setting->type == DPA_SETTING_REAL)
        *(double *)member = value;
    else if (setting->type == DPA_SETTING_FLAG && (value == 0.0 || value == 1.0))
        *(bool *)member = value == 1.0;
    else if (setting->type == DPA_SETTING_COUNT && value == floor(dpa_clamp(value, 0.0, UINT_MAX)))
        *(unsigned *)member = (unsigned)value;
    else
        return false;
    return true;
}

void dpa_settings_reset(dpa_settings table, void *owner)
{
    for (const dpa_setting *setting = table.each; setting < table.each + table.count; setting++)
        dpa_setting_set(setting, owner, setting->usual);
}

bool dpa_settings_check(dpa_settings table, const void *owner, dpa_error *error)
{
    for (const dpa_setting *setting = table.each; setting < table.each + table.count; setting++)
        if (!dpa_check_range(error, setting->field, dpa_setting_get(setting, owner),
                             setting->least != 0.0 ? setting->least : setting->low,
                             setting->most != 0.0 ? setting->most : setting->high))
            return false;
    return true;
}
