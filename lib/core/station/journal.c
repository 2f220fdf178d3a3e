// SPDX-License-Identifier: GPL-3.0-or-later
#include "journal.h"

#include <stdlib.h>

bool dpa_journal_init(journal *log, const dpa_journal *sink, uint64_t boot, dpa_error *error)
{
    log->sink = *sink;
    log->boot = sink->entry ? boot : 0;
    log->early = dpa_allocate(sink->entry ? MOST_EARLY_COMMANDS : 0, sizeof *log->early, error);
    return log->early != NULL;
}

void dpa_journal_free(journal *log)
{
    free(log->early);
}

static void write_command(const journal *log, int64_t first, const dpa_command *command)
{
    uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
    log->sink.entry(log->sink.context, entry, dpa_log_encode_command(first, command, entry));
}

static void write_opening(journal *log, int64_t first)
{
    uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
    if (log->boot != 0)
        log->sink.entry(log->sink.context, entry, dpa_log_encode_boot(log->boot, entry));
    log->boot = 0;
    for (size_t i = 0; i < log->early_count; i++)
        write_command(log, first, &log->early[i]);
    log->early_count = 0;
}

void dpa_journal_message(journal *log, int64_t first, const dpa_message *message)
{
    if (!log->sink.entry)
        return;
    uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
    write_opening(log, first);
    log->sink.entry(log->sink.context, entry, dpa_log_encode(first, message, entry));
}

bool dpa_journal_has_room(const journal *log)
{
    return log->early_count < MOST_EARLY_COMMANDS;
}

void dpa_journal_command(journal *log, const int64_t *first, const dpa_command *command)
{
    if (log->sink.entry && first)
        write_command(log, *first, command);
    else if (log->sink.entry)
        log->early[log->early_count++] = *command;
}

void dpa_journal_fault(const journal *log, dpa_radio_fault fault, dpa_span when)
{
    if (log->sink.fault)
        log->sink.fault(log->sink.context, fault, when);
}

void dpa_journal_round(journal *log, int64_t first, const dpa_iq *window,
                       const dpa_correction *correction, dpa_stance stance)
{
    write_opening(log, first);
    if (log->sink.entry && (stance.is_muted != log->stance.is_muted ||
                            stance.is_covering != log->stance.is_covering)) {
        uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
        log->sink.entry(log->sink.context, entry, dpa_log_encode_stance(first, stance, entry));
        log->stance = stance;
    }
    if (!window)
        dpa_journal_message(log, first, NULL);
    if (log->sink.round)
        log->sink.round(log->sink.context, first, window, correction);
}
