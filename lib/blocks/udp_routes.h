// SPDX-License-Identifier: GPL-3.0-or-later
// Where a State Link listens and sends.
#ifndef DPASYNC_BLOCKS_UDP_ROUTES_H
#define DPASYNC_BLOCKS_UDP_ROUTES_H

#include <dpasync/beam/command.h>
#include <gnuradio/dpasync/state_link.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/udp.hpp>

#include <map>

namespace gr::dpasync
{

using boost::asio::ip::udp;

struct udp_routes {
    udp::socket socket;                   /**< Bound, and never blocking. */
    std::vector<udp::endpoint> by_node;   /**< Then by console, and then the combiner. */
    std::vector<udp::endpoint> listeners; /**< Where the node's state goes. */
    /**
     * One for sending to each other host. Linux keeps what is sent to a host that is off until ARP
     * gives up, and a socket that is full of that sends to nobody.
     */
    std::map<boost::asio::ip::address, udp::socket> by_host;

    udp::socket &socket_for(const udp::endpoint &to);
};

/** The combiner's number as a sender. It follows the consoles'. */
inline size_t combiner_index(const array_config &array)
{
    return array.node_count() + DPA_CONSOLES;
}

/** Sends nothing. Throws std::invalid_argument with the cause. */
udp_routes open_routes(boost::asio::io_context &io, const array_config &array, size_t node,
                       const network_options &network);

std::string to_text(const udp::endpoint &endpoint);

} // namespace gr::dpasync

#endif
