// SPDX-License-Identifier: GPL-3.0-or-later
// What a State Link tells a monitor. docs/formats.md gives the layout.
#ifndef DPASYNC_BLOCKS_STATUS_ANSWER_H
#define DPASYNC_BLOCKS_STATUS_ANSWER_H

#include <pmt/pmt.h>

#include <cstdint>
#include <string>
#include <vector>

namespace gr::dpasync
{

/** Of dictionaries, vectors, symbols and numbers. Anything else, NaN included, becomes null. */
std::string to_json(const pmt::pmt_t &value);

/** Cuts the text into bodies that each fit a datagram. */
std::vector<std::vector<uint8_t>> split_answer(const std::string &text, uint16_t serial);

} // namespace gr::dpasync

#endif
