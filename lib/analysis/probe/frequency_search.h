// SPDX-License-Identifier: GPL-3.0-or-later
// Finds how far off frequency some codes are heard.
#ifndef DPASYNC_ANALYSIS_FREQUENCY_SEARCH_H
#define DPASYNC_ANALYSIS_FREQUENCY_SEARCH_H

#include <dpasync/beam/correlator.h>

#define SEARCH_PERIODS 8

typedef struct frequency_search frequency_search;

// `carrier` and `reach` are in cycles a sample, as is what is found.
frequency_search *dpa_frequency_search_create(size_t period, double carrier, double reach,
                                              dpa_error *error);
void dpa_frequency_search_destroy(frequency_search *search);

// Takes SEARCH_PERIODS periods.
void dpa_frequency_search_load(frequency_search *search, const dpa_iq *samples);
// The one offset that suits all those codes best. If none is there, it means nothing.
double dpa_frequency_search_find(frequency_search *search, dpa_correlator *correlator,
                                 const dpa_code *codes, size_t count);

#endif
