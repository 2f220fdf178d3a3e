// SPDX-License-Identifier: GPL-3.0-or-later
// The two Python examples as one library. Build it with:
//   cc -O2 -shared -fPIC $(pkg-config --cflags dpasync) both.c -o both.so
#include <dpasync/plugin.h>

static const double gain = 0.05; // of each new reading of the frequency

static const char *forecast(void *memory, const dpa_plugin_round *round, dpa_plugin_clock *clock)
{
    double *freq_hz = memory;
    *freq_hz += (round->is_continuous ? gain : 1.0) * (clock->freq_hz - *freq_hz);
    clock->phase_rad += DPA_TWO_PI * *freq_hz * round->lead_s;
    clock->freq_hz = *freq_hz;
    return NULL; // or why the run must stop
}

static const char *weigh(void *memory, const dpa_plugin_round *round,
                         const dpa_plugin_member *members, size_t count, double *weights)
{
    (void)memory, (void)round;
    weights[0] = 1.0;
    for (size_t i = 1; i < count; i++) {
        const uint32_t own = members[0].hears, other = members[i].hears;
        weights[i] = 1.0 / (1.0 + (own > other ? own : other));
        weights[0] -= weights[i];
    }
    return NULL;
}

const dpa_plugin dpasync_plugin = {DPA_PLUGIN_VERSION, sizeof(double), forecast, weigh};
