// SPDX-License-Identifier: GPL-3.0-or-later
#include "cover.h"

#include "slots.h"
#include "util/instants.h"

#include <stdlib.h>

bool dpa_cover_init(cover *own, const dpa_array *array, dpa_error *error)
{
    const slot_grid slots = dpa_slots_of(array);
    const int64_t period = array->duplex == DPA_DUPLEX_HALF ? 0 : slots.period;
    *own = (cover){.window = slots.window, .period = period, .since_cover = period, .size = 4};
    own->size += period > 0 ? dpa_array_lead_samples(array) / slots.window : 0;
    own->rounds = dpa_allocate((size_t)own->size, sizeof *own->rounds, error);
    return own->rounds != NULL;
}

void dpa_cover_free(cover *own)
{
    free(own->rounds);
}

void dpa_cover_begin(cover *own, bool is_covering)
{
    own->is_covering = is_covering && own->period > 0;
}

bool dpa_cover_is_kept(const cover *own)
{
    return own->since_cover < own->period;
}

bool dpa_cover_follows_burst(const cover *own)
{
    return 2 * own->since_burst < 3 * own->period;
}

void dpa_cover_note(cover *own, const dpa_correction *correction)
{
    const int64_t round = correction->sample / own->window;
    own->rounds[modulo(round, own->size)] = own->is_covering ? round + 1 : 0;
    own->since_cover = own->is_covering ? 0 : own->since_cover + own->window;
    own->since_burst += own->is_covering ? 0 : own->window;
    if (correction->has_burst && correction->burst_sample >= correction->sample)
        own->since_burst = 0;
}

bool dpa_cover_has(const cover *own, int64_t first)
{
    const int64_t round = first / own->window;
    return round >= 0 && own->rounds[round % own->size] == round + 1;
}
