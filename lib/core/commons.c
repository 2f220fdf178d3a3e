// SPDX-License-Identifier: GPL-3.0-or-later
#include "commons.h"

#include "agree/graph.h"
#include "survey.h"
#include "tone_fit.h"

#include <stdlib.h>

#define TONES_BESIDE_PILOTS 2 // the carrier and a stray

dpa_commons *dpa_commons_create(const dpa_array *array, dpa_error *error)
{
    dpa_commons *commons =
        dpa_array_check(array, error) ? dpa_allocate(1, sizeof *commons, error) : NULL;
    if (!commons)
        return NULL;
    const size_t window = dpa_array_window(array);
    commons->links = dpa_graph_create(array, error);
    commons->spectrum = dpa_survey_create(window, NULL, error);
    commons->fit = dpa_fit_create(window, array->node_count + TONES_BESIDE_PILOTS, 1, error);
    if (commons->links && commons->spectrum && commons->fit)
        return commons;
    dpa_commons_destroy(commons);
    return NULL;
}

void dpa_commons_destroy(dpa_commons *commons)
{
    if (!commons)
        return;
    dpa_graph_destroy(commons->links);
    dpa_survey_destroy(commons->spectrum);
    dpa_fit_destroy(commons->fit);
    free(commons);
}
