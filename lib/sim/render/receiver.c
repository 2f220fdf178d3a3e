// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver.h"

#include <dpasync/rotator.h>

moment dpa_receiver_moment(const scene *room, size_t listener, double own_s)
{
    return (moment){own_s, dpa_clocks_error_at_own_s(room->clocks, listener, own_s)};
}

void dpa_receiver_add_interference(scene *room, size_t listener, const moment span[2],
                                   dpa_iq *samples, size_t count)
{
    const interferer *each = room->interferers;
    for (const interferer *end = each + dpa_scene_interferers(room, listener, span); each < end;
         each++)
        dpa_add_tone(samples, count, room->pilot_level * each->level,
                     DPA_TWO_PI * (each->turns[0] - floor(each->turns[0])),
                     DPA_TWO_PI * (each->turns[1] - each->turns[0]) / (double)count);
}

void dpa_receiver_add_flaws(const scene *room, size_t listener, const moment span[2],
                            dpa_random *random, dpa_iq *samples, size_t count)
{
    const radio_truth *own = &room->radios[listener];
    const dpa_iq image = {(float)creal(own->image), (float)cimag(own->image)};
    const dpa_iq dc = {(float)(room->pilot_level * creal(own->dc)),
                       (float)(room->pilot_level * cimag(own->dc))};
    if (dpa_scene_has_impulse(room, listener, span, random)) {
        dpa_iq *struck = samples + dpa_random_bits(random) % count;
        dpa_add_tone(struck, 1, IMPULSE_LEVEL * room->pilot_level,
                     DPA_TWO_PI * dpa_random_uniform(random), 0.0);
    }
    for (size_t n = 0; n < count; n++) {
        const dpa_iq clean = samples[n];
        samples[n].re += image.re * clean.re + image.im * clean.im + dc.re;
        samples[n].im += image.im * clean.re - image.re * clean.im + dc.im;
    }
    dpa_random_add_noise(random, room->noise_power, samples, count);
}
