// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * Adds the nodes' blocks up, so that the array receives as one.
 *
 *     dpa_combiner_take(combiner, bytes, size, NULL);     // each block that has come
 *     while ((combined = dpa_combiner_next(combiner)))
 *         use(combined);
 *
 * It has no clock. It gives up on a block once most nodes have sent the ones that are `patience_s`
 * later, and then does not wait for that node again until it is heard.
 */
#ifndef DPASYNC_RECEIVE_COMBINER_H
#define DPASYNC_RECEIVE_COMBINER_H

#include <dpasync/receive/block.h>

DPA_BEGIN_DECLS

#define DPA_COMBINER_MAX_NODES 64
#define DPA_COMBINER_MAX_TURNS 16

typedef struct {
    double patience_s;
    double backlog_s; /**< How far the reader may fall behind before the oldest blocks are lost. */
    /**
     * What the wanted source's packets start with, at the array's rate. It is copied. With NULL,
     * the strongest source is wanted.
     */
    const dpa_iq *preamble;
    size_t preamble_length;
    /**
     * In half duplex, and with no preamble: the parts of frame 0 in which senders take turns. Each
     * has weights of its own, and the sum is zeros elsewhere. They are copied.
     */
    const dpa_span *turns;
    size_t turn_count;
    bool gives_streams; /**< Also give each node's aligned samples. */
} dpa_combiner_config;

/** One block's worth, at the array's rate. It follows the last one, unless blocks were lost. */
typedef struct {
    int64_t first; /**< In array time. */
    size_t count;
    /** The source is as strong in them as at an average node. Zeros where nobody heard. */
    const dpa_iq *samples;
    const dpa_iq *streams; /**< `streams[node * count + n]`, or NULL. */
} dpa_combined;

/** What became of one node's blocks. */
typedef struct {
    uint64_t used;
    uint64_t deaf;     /**< They came, and lacked most of their samples. */
    uint64_t missing;  /**< Not there in time, since its first. */
    uint64_t late;     /**< They came after that. */
    uint64_t early;    /**< Too far ahead of the other nodes' to be kept. */
    uint64_t repeated; /**< Ignored. */
    double share;      /**< Of the source's power in the sum, when it was last made. */
} dpa_stream_status;

typedef struct {
    uint64_t blocks;     /**< Those with any sample in them. */
    uint64_t overflowed; /**< Lost because the reader was behind, or array time jumped. */
    uint64_t malformed;
    uint64_t preambles; /**< Found. */
    /** The source against the noise in its band, after combining, as lately. NaN until known. */
    double snr_db;
    bool is_crowded; /**< Half of the backlog is taken. */
    bool has_started;
    int64_t start; /**< The array time at which the first node to be heard started. */
} dpa_combiner_status;

typedef struct dpa_combiner dpa_combiner;

dpa_combiner_config dpa_combiner_defaults(const dpa_array *array);
/** FFTW plans here, so create and destroy from one thread at a time. */
dpa_combiner *dpa_combiner_create(const dpa_array *array, const dpa_combiner_config *config,
                                  dpa_error *error);
void dpa_combiner_destroy(dpa_combiner *combiner);

/** Takes what dpa_block_encode wrote. False, with the cause, only if it is malformed. */
bool dpa_combiner_take(dpa_combiner *combiner, const uint8_t *bytes, size_t size, dpa_error *error);
/** NULL if it must wait. The result holds until the next call. */
const dpa_combined *dpa_combiner_next(dpa_combiner *combiner);
/** No more blocks will come, so dpa_combiner_next gives all that is left. */
void dpa_combiner_finish(dpa_combiner *combiner);

dpa_combiner_status dpa_combiner_report(const dpa_combiner *combiner);
dpa_stream_status dpa_combiner_stream(const dpa_combiner *combiner, size_t node);

DPA_END_DECLS

#endif
