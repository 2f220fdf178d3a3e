// SPDX-License-Identifier: GPL-3.0-or-later
// The listening slots that a node's packets cover, remembered until they have been on air.
#ifndef DPASYNC_CORE_LISTENING_COVER_H
#define DPASYNC_CORE_LISTENING_COVER_H

#include <dpasync/consensus.h>

typedef struct {
    int64_t window, period;
    bool is_covering;                 // in the round that is being written
    int64_t since_cover, since_burst; // in samples that were not covered
    int64_t *rounds, size;            // each that is covered holds its own count, plus 1
} cover;

bool dpa_cover_init(cover *own, const dpa_array *array, dpa_error *error);
void dpa_cover_free(cover *own);

// Before a round. The next two then tell of the slot that is nearest to it.
void dpa_cover_begin(cover *own, bool is_covering);
// It is the first after one that was covered.
bool dpa_cover_is_kept(const cover *own);
// The last one that was not covered had the node's burst.
bool dpa_cover_follows_burst(const cover *own);
void dpa_cover_note(cover *own, const dpa_correction *correction);
// Whether the slot nearest to the window from `first` was covered.
bool dpa_cover_has(const cover *own, int64_t first);

#endif
