// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * What a live node was given besides its samples, in order. docs/formats.md gives the layout.
 */
#ifndef DPASYNC_MESSAGE_LOG_H
#define DPASYNC_MESSAGE_LOG_H

#include <dpasync/node.h>

DPA_BEGIN_DECLS

/** A log's first bytes, which end with the format's version. Version 1 has no boot and no stance.
 */
#define DPA_LOG_HEADER "DPA-LOG\x02"
#define DPA_LOG_ENTRY_MAX_BYTES (10 + DPA_MESSAGE_MAX_BYTES)

/**
 * Writes an entry, and returns its size: the round that starts at sample `first` was given
 * `message`. With NULL, that round's samples were lost and the node coasted through it.
 */
size_t dpa_log_encode(int64_t first, const dpa_message *message, uint8_t *bytes);
/** The same for a command that came before that round. */
size_t dpa_log_encode_command(int64_t first, const dpa_command *command, uint8_t *bytes);

/** What a station decides by more than its samples and its messages. */
typedef struct {
    bool is_muted;    /**< For its radio's sake. */
    bool is_covering; /**< See dpa_node_cover. */
} dpa_stance;

/** The same for its stance from that round on. */
size_t dpa_log_encode_stance(int64_t first, dpa_stance stance, uint8_t *bytes);

/** A log starts with this entry, unless the boot is 0. See dpa_consensus_create. */
size_t dpa_log_encode_boot(uint64_t boot, uint8_t *bytes);

typedef struct {
    size_t size; /**< In bytes. 0 where the log ends, even within an entry. */
    int64_t first;
    bool coasted;
    bool is_command; /**< If it is of no other kind, there is a message. */
    dpa_command command;
    dpa_message message;
    bool is_stance;
    dpa_stance stance;
    uint64_t boot; /**< 0 in an entry of any other kind. */
} dpa_log_entry;

/** Reads the entry at the start of `bytes`. False if it is damaged. */
bool dpa_log_decode(const uint8_t *bytes, size_t size, dpa_log_entry *entry, dpa_error *error);
/** What the station that replays these entries must be created with. */
uint64_t dpa_log_boot(const uint8_t *bytes, size_t size);

DPA_END_DECLS

#endif
