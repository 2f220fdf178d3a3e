// SPDX-License-Identifier: GPL-3.0-or-later
// Plain byte PDUs.
#ifndef DPASYNC_BLOCKS_PDU_H
#define DPASYNC_BLOCKS_PDU_H

#include <pmt/pmt.h>

#include <cstddef>
#include <cstdint>
#include <optional>

namespace gr::dpasync
{

struct byte_view {
    const uint8_t *data;
    size_t size;
};

pmt::pmt_t make_pdu(byte_view bytes);
/** The bytes inside `pdu`, which must outlive the view. Nothing if it is not a byte PDU. */
std::optional<byte_view> pdu_bytes(const pmt::pmt_t &pdu);

} // namespace gr::dpasync

#endif
