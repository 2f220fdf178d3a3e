// SPDX-License-Identifier: GPL-3.0-or-later
// What every receiver's samples get, however the radios' own signals were rendered.
#ifndef DPASYNC_SIM_RENDER_RECEIVER_H
#define DPASYNC_SIM_RENDER_RECEIVER_H

#include "sim/scene/scene.h"

#include <dpasync/sim/medium.h>

const scene *dpa_medium_scene(const dpa_medium *medium);

moment dpa_receiver_moment(const scene *room, size_t listener, double own_s);
// Each interferer keeps one frequency across the samples.
void dpa_receiver_add_interference(scene *room, size_t listener, const moment span[2],
                                   dpa_iq *samples, size_t count);
// Images, DC, noise and impulses.
void dpa_receiver_add_flaws(const scene *room, size_t listener, const moment span[2],
                            dpa_random *random, dpa_iq *samples, size_t count);

#endif
