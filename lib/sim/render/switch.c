// SPDX-License-Identifier: GPL-3.0-or-later
#include <dpasync/rotator.h>
#include <dpasync/sim/switch.h>

// A guess at an amplifier that is coming up. UHD's source gives no figure.
#define FIRST_PHASE_RAD 1.0

dpa_switch dpa_switch_of(const dpa_world *world, double sample_rate_hz)
{
    return (dpa_switch){.step = 1.0 / fmax(world->switch_settling_s * sample_rate_hz, 1.0)};
}

uint8_t dpa_switch_pass(dpa_switch *self, bool is_in_burst, dpa_iq *sample)
{
    self->share = dpa_clamp(self->share + (is_in_burst ? self->step : -self->step), 0.0, 1.0);
    if (!is_in_burst)
        *sample = (dpa_iq){0};
    else if (self->share < 1.0)
        dpa_rotate(sample, sample, 1, self->share, FIRST_PHASE_RAD * (1.0 - self->share), 0.0);
    return (uint8_t)(DPA_SWITCH_SENDS * self->share + 0.5);
}
