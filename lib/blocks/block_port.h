// SPDX-License-Identifier: GPL-3.0-or-later
// The port `blocks`, on which a node passes what it receives to a Combiner or a State Link.
#ifndef DPASYNC_BLOCKS_BLOCK_PORT_H
#define DPASYNC_BLOCKS_BLOCK_PORT_H

#include "pdu.h"

#include <dpasync/station.h>
#include <gnuradio/block.h>

namespace gr::dpasync
{

/** Besides the blocks, it carries (node . #t) when its owner starts, and (node . eof) at its end.
 */
class block_port
{
public:
    block_port(gr::block &owner, size_t node) : d_owner(owner), d_node(static_cast<long>(node))
    {
        owner.message_port_register_out(d_port);
    }

    void begin_stream() { announce(pmt::PMT_T); }
    void end_stream() { announce(pmt::PMT_EOF); }

    /** After each round, on the thread that steps the station. It may wait, so hold no mutex. */
    void publish(dpa_station *station)
    {
        uint8_t bytes[DPA_BLOCK_MAX_BYTES];
        for (size_t size; (size = dpa_station_block(station, bytes)) > 0;)
            d_owner.message_port_pub(d_port, make_pdu({bytes, size}));
    }

private:
    void announce(const pmt::pmt_t &news)
    {
        d_owner.message_port_pub(d_port, pmt::cons(pmt::from_long(d_node), news));
    }

    gr::block &d_owner;
    const long d_node;
    const pmt::pmt_t d_port = pmt::intern("blocks");
};

} // namespace gr::dpasync

#endif
