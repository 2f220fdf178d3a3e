// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_PACKET_FEEDER_H
#define GNURADIO_DPASYNC_PACKET_FEEDER_H

#include <dpasync/payload/feed.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

struct feeder_options {
    /** The node whose State Link it shares, and which ends when its input does. Empty for none. */
    std::string node;
    std::string length_tag = "packet_len";
    double notice_s = 0.1;                          /**< See dpa_feeder_config. */
    double longest_packet_s = DPA_LONGEST_PACKET_S; /**< See dpa_array_longest_packet_s. */
};

/**
 * Gives each packet an array time, and feeds it to every node. Packets come as PDUs on `pdus`, or
 * on the optional input, under a length tag or between `tx_sob` and `tx_eob`. Any may have a
 * `tx_time`. Samples outside a packet go as a plain stream.
 *
 * Connect `pieces` to each Array Node's `state_in`, and its `state_out` to `receipts`; or both to a
 * State Link.
 */
class DPASYNC_API packet_feeder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_feeder>;
    static sptr make(const array_config &array, const feeder_options &options = {});

    /** A dictionary: see docs/reference/status.md. */
    virtual pmt::pmt_t status() const = 0;
};

} // namespace gr::dpasync

#endif
