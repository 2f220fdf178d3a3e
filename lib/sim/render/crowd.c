// SPDX-License-Identifier: GPL-3.0-or-later
#include "crowd.h"

#include <dpasync/rotator.h>

#include <string.h>

#define MOST_EXACT_NODES 64
// Clocks drift apart, so nodes are in different rounds. One that was not kept is summed again.
#define KEPT_ROUNDS 4

typedef struct {
    double amplitude, phase_rad, step_rad;
} voice;

typedef struct {
    int64_t round;
    voice *voices;
    dpa_iq *samples;
} chorus;

struct crowd {
    const scene *room;
    size_t window;
    double round_s;
    chorus kept[KEPT_ROUNDS];
};

bool dpa_crowd_suits(const dpa_array *array, size_t listener)
{
    return array->node_count > MOST_EXACT_NODES &&
           2 * dpa_array_neighbour_count(array, listener) < array->node_count;
}

crowd *dpa_crowd_create(const scene *room, dpa_error *error)
{
    const size_t count = room->array->node_count, window = dpa_array_window(room->array);
    const size_t chorus_bytes = count * sizeof(voice) + window * sizeof(dpa_iq);
    crowd *all = dpa_allocate(1, sizeof *all + KEPT_ROUNDS * chorus_bytes, error);
    if (!all)
        return NULL;
    *all = (crowd){.room = room, .window = window, .round_s = dpa_array_round_s(room->array)};
    for (size_t i = 0; i < KEPT_ROUNDS; i++) {
        voice *voices = (voice *)((char *)(all + 1) + i * chorus_bytes);
        all->kept[i] = (chorus){-1, voices, (dpa_iq *)(voices + count)};
    }
    return all;
}

static double turns_at(const scene *room, size_t sender, double time_s)
{
    const double pilot_hz = room->array->pilot_hz[sender];
    return (room->carrier_hz + pilot_hz) * dpa_clocks_error_s(room->clocks, sender, time_s) +
           (pilot_hz + room->radios[sender].tuning_error_hz) * time_s;
}

static voice voice_of(const crowd *all, size_t sender, double time_s)
{
    const scene *room = all->room;
    if (dpa_world_is_dead(&room->world, sender, time_s))
        return (voice){0};
    const size_t any_other = (sender + 1) % room->radio_count;
    const double complex path = room->direct[any_other * room->radio_count + sender];
    const double turns = turns_at(room, sender, time_s);
    const double rise_turns = turns_at(room, sender, time_s + all->round_s) - turns;
    return (voice){room->pilot_level * room->stranger_level * room->radios[sender].tx_gain *
                       cabs(path),
                   DPA_TWO_PI * turns + carg(path), DPA_TWO_PI * rise_turns / (double)all->window};
}

static const chorus *chorus_of(crowd *all, int64_t round)
{
    chorus *sum = &all->kept[round % KEPT_ROUNDS];
    if (sum->round == round)
        return sum;
    sum->round = round;
    memset(sum->samples, 0, all->window * sizeof *sum->samples);
    for (size_t sender = 0; sender < all->room->array->node_count; sender++) {
        const voice own = sum->voices[sender] = voice_of(all, sender, (double)round * all->round_s);
        dpa_add_tone(sum->samples, all->window, own.amplitude, own.phase_rad, own.step_rad);
    }
    return sum;
}

void dpa_crowd_receive(crowd *all, size_t listener, const moment span[2], dpa_iq *window)
{
    const scene *room = all->room;
    const chorus *sum = chorus_of(all, llrint(span[0].own_s / all->round_s));
    const size_t count = room->array->node_count;
    const uint8_t *hears = room->array->hears + listener * count;
    memcpy(window, sum->samples, all->window * sizeof *window);
    for (size_t sender = 0; sender < count; sender++)
        if (hears[sender] || sender == listener) {
            const voice own = sum->voices[sender];
            dpa_add_tone(window, all->window, -own.amplitude, own.phase_rad, own.step_rad);
        }
    const double rad_per_s = -DPA_TWO_PI * room->carrier_hz;
    dpa_rotate(window, window, all->window, room->radios[listener].rx_gain,
               rad_per_s * span[0].error_s,
               rad_per_s * (span[1].error_s - span[0].error_s) / (double)all->window);
}
