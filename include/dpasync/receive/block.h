// SPDX-License-Identifier: GPL-3.0-or-later
/** @file
 * The blocks in which aligned samples travel from a node to a combiner. docs/formats.md gives the
 * layout.
 *
 * All nodes cut array time at the same places. A locked node sends every block, even an empty one,
 * so that the combiner need not wait for it.
 */
#ifndef DPASYNC_RECEIVE_BLOCK_H
#define DPASYNC_RECEIVE_BLOCK_H

#include <dpasync/receive/aligner.h>

DPA_BEGIN_DECLS

#define DPA_BLOCK_VERSION 1
/** After decimation. */
#define DPA_BLOCK_SAMPLES 256
#define DPA_BLOCK_HEADER_BYTES 76
#define DPA_BLOCK_MAX_BYTES (DPA_BLOCK_HEADER_BYTES + 4 * DPA_BLOCK_SAMPLES)

typedef struct {
    size_t sender;
    size_t decimation;
    /** Sample k is array sample (number · DPA_BLOCK_SAMPLES + k) · decimation. */
    int64_t number;
    int64_t start;      /**< As in dpa_aligned. */
    double noise_power; /**< Likewise. */
    bool is_deaf;       /**< It lacks most of the samples that the node was meant to hear. */
    bool is_valid[DPA_BLOCK_SAMPLES];
    dpa_iq samples[DPA_BLOCK_SAMPLES]; /**< Only the valid ones travel. The others become 0. */
} dpa_block;

/** Writes at most DPA_BLOCK_MAX_BYTES, and returns the size. Samples keep 16 bits a part. */
size_t dpa_block_encode(const dpa_block *block, uint8_t *bytes);
bool dpa_block_decode(const uint8_t *bytes, size_t size, dpa_block *block, dpa_error *error);
/** Whether the bytes start as a block of any version does. */
bool dpa_is_block(const uint8_t *bytes, size_t size);
/** Without decoding it. SIZE_MAX if the bytes are no block. */
size_t dpa_block_sender(const uint8_t *bytes, size_t size);

/** Cuts one node's aligned samples into blocks. In half duplex it keeps only the uplink's. */
typedef struct dpa_packer dpa_packer;

dpa_packer *dpa_packer_create(const dpa_array *array, size_t node, dpa_error *error);
void dpa_packer_destroy(dpa_packer *packer);
void dpa_packer_add(dpa_packer *packer, const dpa_aligned *aligned);
/** Encodes the next whole block and returns its size, or 0. Blocks wait for a few rounds only. */
size_t dpa_packer_next(dpa_packer *packer, uint8_t *bytes);

DPA_END_DECLS

#endif
