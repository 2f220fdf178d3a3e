// SPDX-License-Identifier: GPL-3.0-or-later
#include "pdu.h"

namespace gr::dpasync
{

pmt::pmt_t make_pdu(byte_view bytes)
{
    return pmt::cons(pmt::PMT_NIL, pmt::init_u8vector(bytes.size, bytes.data));
}

std::optional<byte_view> pdu_bytes(const pmt::pmt_t &pdu)
{
    if (!pmt::is_pair(pdu) || !pmt::is_u8vector(pmt::cdr(pdu)))
        return std::nullopt;
    byte_view bytes{};
    bytes.data = pmt::u8vector_elements(pmt::cdr(pdu), bytes.size);
    return bytes;
}

} // namespace gr::dpasync
