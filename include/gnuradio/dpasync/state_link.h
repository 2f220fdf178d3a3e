// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_STATE_LINK_H
#define GNURADIO_DPASYNC_STATE_LINK_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

struct udp_address {
    std::string host; /**< A name, or an IPv4 or IPv6 address. Empty for none. */
    uint16_t port = 0;
};

struct network_options {
    std::vector<udp_address> addresses; /**< One for each node. */
    /** If given, all goes to this IPv4 group, and a node's address only picks its interface. */
    udp_address multicast;
    std::vector<uint8_t> key; /**< 32 bytes, or none. */
    bool insecure = false;    /**< Allows other addresses than loopback without a key. */
    /** Console k listens on this port plus k. With none, only a multicast group brings commands. */
    udp_address console;
    bool commands_only = false; /**< For a node whose state goes by message ports. */
    udp_address feeder = {};    /**< Where a Packet Feeder listens, if not among the consoles. */
    udp_address combiner = {};  /**< Where the nodes' blocks go, even with a multicast group. */
};

/**
 * Carries one node's state to its listeners over UDP, and brings its neighbours' state.
 * Commands from consoles, a feeder's pieces, the node's answers and its blocks go the same way.
 * Message ports: `send` and `received`.
 */
class DPASYNC_API state_link : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<state_link>;
    /** Opens the port. Throws std::invalid_argument with the cause. */
    static sptr make(const array_config &array, const std::string &node,
                     const network_options &network);
    /** The same for a Packet Feeder that is at no node. */
    static sptr make_for_feeder(const array_config &array, const network_options &network);
    /** The same for a Combiner, whose `received` port carries the nodes' blocks. */
    static sptr make_for_combiner(const array_config &array, const network_options &network);

    /**
     * Makes the sender of each state wait until it has gone, and until what has arrived is handed
     * on. For virtual time, which would otherwise run on while a busy host keeps the link waiting.
     */
    virtual void set_synchronous(bool on) = 0;

    /** A dictionary of how many datagrams have met each fate. */
    virtual pmt::pmt_t counts() const = 0;
    /** What seems to be set up wrongly: the latest line for each cause. Each is also logged. */
    virtual std::vector<std::string> problems() const = 0;
};

} // namespace gr::dpasync

#endif
