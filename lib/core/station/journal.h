// SPDX-License-Identifier: GPL-3.0-or-later
// Turns what a station is given into the entries of its log.
#ifndef DPASYNC_CORE_STATION_JOURNAL_H
#define DPASYNC_CORE_STATION_JOURNAL_H

#include <dpasync/message_log.h>
#include <dpasync/station.h>

#define MOST_EARLY_COMMANDS 64

typedef struct {
    dpa_journal sink;
    uint64_t boot;     // 0 once the log has it
    dpa_stance stance; // as the log has it
    // Commands that came before the first round, whose time was not yet known.
    size_t early_count;
    dpa_command *early;
} journal;

bool dpa_journal_init(journal *log, const dpa_journal *sink, uint64_t boot, dpa_error *error);
void dpa_journal_free(journal *log);

void dpa_journal_message(journal *log, int64_t first, const dpa_message *message);
bool dpa_journal_has_room(const journal *log);
// `first` is that of the next round, or NULL before there has been one.
void dpa_journal_command(journal *log, const int64_t *first, const dpa_command *command);
void dpa_journal_fault(const journal *log, dpa_radio_fault fault, dpa_span when);
// `window` is NULL for a round that was lost.
void dpa_journal_round(journal *log, int64_t first, const dpa_iq *window,
                       const dpa_correction *correction, dpa_stance stance);

#endif
