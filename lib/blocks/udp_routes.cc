// SPDX-License-Identifier: GPL-3.0-or-later
#include "udp_routes.h"

#include <dpasync/payload/feed.h>

#include <boost/asio/ip/multicast.hpp>

#include <fcntl.h>

#include <sstream>

namespace gr::dpasync
{
namespace
{

namespace asio = boost::asio;
using boost::system::error_code;

template <typename... Values> [[noreturn]] void refuse(const char *format, const Values &...values)
{
    throw std::invalid_argument(fmt::format(fmt::runtime(format), values...));
}

// Of a name's addresses, IPv4 is taken first, so that every host picks the same.
udp::endpoint resolve(asio::io_context &io, const udp_address &address, const std::string &owner)
{
    if (address.host.empty() || address.port == 0)
        refuse("{} needs an address and a port", owner);
    error_code error;
    const asio::ip::address numeric = asio::ip::make_address(address.host, error);
    if (!error)
        return {numeric, address.port};
    const auto found = udp::resolver(io).resolve(address.host, "", error);
    if (error || found.empty())
        refuse("cannot find {}'s host '{}': {}", owner, address.host, error.message());
    const auto v4 = std::find_if(found.begin(), found.end(), [](const auto &entry) {
        return entry.endpoint().address().is_v4();
    });
    return {(v4 == found.end() ? found.begin() : v4)->endpoint().address(), address.port};
}

void check_protected(const udp::endpoint &endpoint, const network_options &network)
{
    if (network.key.empty() && !network.insecure && !endpoint.address().is_loopback())
        refuse(
            "{} is not a loopback address, so the array file needs `network: {{key_file: ...}}`, "
            "or `network: {{insecure: true}}` to let anyone on the network steer the array",
            to_text(endpoint));
}

void check_opened(const error_code &error, const std::string &owner, const udp::endpoint &own)
{
    if (error == asio::error::address_in_use)
        refuse("{}'s port, UDP {}, is in use. Is it running already?", owner, to_text(own));
    if (error == boost::system::errc::address_not_available ||
        error == boost::system::errc::no_such_device)
        refuse("{}'s address, {}, is not one of this host's. Is this the right node for this host?",
               owner, own.address().to_string());
    if (error)
        refuse("{} cannot listen on UDP {}: {}", owner, to_text(own), error.message());
}

// Asio leaves a socket open in each program that this one starts, which would keep the port.
void open_socket(udp::socket &socket, const udp &protocol)
{
    socket.open(protocol);
    fcntl(socket.native_handle(), F_SETFD, FD_CLOEXEC);
    socket.non_blocking(true);
}

void add_consoles(udp_routes &routes, asio::io_context &io, const udp::endpoint &own,
                  const network_options &network)
{
    const udp::endpoint first = resolve(io, network.console, "the console");
    check_protected(first, network);
    if (first.protocol() != own.protocol() || first.port() > UINT16_MAX - (DPA_CONSOLES - 1))
        refuse("the console, at {}, needs {} ports on the network of {}", to_text(first),
               DPA_CONSOLES, to_text(own));
    for (uint16_t console = 0; console < DPA_CONSOLES; console++) {
        const udp::endpoint next(first.address(), first.port() + console);
        if (std::count(routes.by_node.begin(), routes.by_node.end(), next))
            refuse("a node is at {}, among the console's {} ports", to_text(next), DPA_CONSOLES);
        routes.by_node.push_back(next);
    }
}

void add_feeder(udp_routes &routes, asio::io_context &io, size_t node_count,
                const network_options &network)
{
    const udp::endpoint feeder = resolve(io, network.feeder, "the feeder");
    check_protected(feeder, network);
    routes.by_node.resize(node_count + DPA_FEEDER_CONSOLE);
    if (feeder.protocol() != routes.by_node.front().protocol() ||
        std::count(routes.by_node.begin(), routes.by_node.end(), feeder))
        refuse("the feeder, at {}, needs a port of its own on the nodes' network", to_text(feeder));
    routes.by_node.push_back(feeder);
}

void add_combiner(udp_routes &routes, asio::io_context &io, const array_config &array,
                  const network_options &network)
{
    if (network.combiner.host.empty())
        return;
    const udp::endpoint combiner = resolve(io, network.combiner, "the combiner");
    check_protected(combiner, network);
    if (combiner.protocol() != routes.by_node.front().protocol() ||
        std::count(routes.by_node.begin(), routes.by_node.end(), combiner))
        refuse("the combiner, at {}, needs a port of its own on the nodes' network",
               to_text(combiner));
    routes.by_node.resize(combiner_index(array));
    routes.by_node.push_back(combiner);
}

std::string owner_of(const array_config &array, size_t sender)
{
    if (sender == combiner_index(array))
        return "the combiner";
    return sender < array.node_count() ? "node " + array.names()[sender] : "the feeder";
}

void open_unicast(udp_routes &routes, asio::io_context &io, const array_config &array, size_t node,
                  const network_options &network)
{
    const auto owner = [&](size_t index) { return owner_of(array, index); };
    for (size_t index = 0; index < array.node_count(); index++) {
        routes.by_node.push_back(resolve(io, network.addresses[index], owner(index)));
        const asio::ip::address address = routes.by_node.back().address();
        if (address.is_multicast() || address.is_unspecified())
            refuse("{}'s address, {}, must be that of one host", owner(index), address.to_string());
        check_protected(routes.by_node.back(), network);
    }
    if (!network.console.host.empty())
        add_consoles(routes, io,
                     udp::endpoint(routes.by_node[node < array.node_count() ? node : 0]), network);
    if (!network.feeder.host.empty())
        add_feeder(routes, io, array.node_count(), network);
    add_combiner(routes, io, array, network);
    if (node >= routes.by_node.size() || routes.by_node[node].port() == 0)
        refuse("the nodes must know where the feeder is: give `network: {{feeder: host:port}}`");
    const udp::endpoint own = routes.by_node[node];
    for (size_t index = 0; index < array.node_count(); index++) {
        const udp::endpoint &other = routes.by_node[index];
        if (index == node)
            continue;
        if (other == own)
            refuse("{} and {} are both at {}; give each its own port", owner(node), owner(index),
                   to_text(own));
        if (other.protocol() != own.protocol() ||
            other.address().is_loopback() != own.address().is_loopback())
            refuse("{} at {} cannot reach {} at {}; give every node an address on one network",
                   owner(node), to_text(own), owner(index), to_text(other));
        if (node < array.node_count() && dpa_array_hears(array.get(), index, node))
            routes.listeners.push_back(other);
    }
    try {
        open_socket(routes.socket, own.protocol());
        routes.socket.bind(own);
        for (const udp::endpoint &other : routes.by_node) {
            if (other.port() == 0 || other.address() == own.address() ||
                routes.by_host.count(other.address()))
                continue;
            udp::socket &socket = routes.by_host.try_emplace(other.address(), io).first->second;
            open_socket(socket, own.protocol());
            socket.bind({own.address(), 0});
        }
    } catch (const boost::system::system_error &failure) {
        check_opened(failure.code(), owner(node), own);
    }
}

void open_multicast(udp_routes &routes, asio::io_context &io, const array_config &array,
                    size_t node, const network_options &network)
{
    const udp::endpoint group = resolve(io, network.multicast, "the multicast group");
    if (!group.address().is_v4() || !group.address().is_multicast())
        refuse("{} is not an IPv4 multicast group, such as 239.255.47.1", to_text(group));
    check_protected(group, network);
    const std::string owner = owner_of(array, node);
    const bool is_combiner = node == combiner_index(array);
    const udp_address &feeder = network.feeder.host.empty() ? network.console : network.feeder;
    const udp_address &outside = is_combiner ? network.combiner : feeder;
    const udp_address &given = node < array.node_count() ? network.addresses[node] : outside;
    udp::endpoint own(udp::v4(), group.port());
    if (!given.host.empty())
        own.address(resolve(io, given, owner).address());
    if (!own.address().is_v4())
        refuse("{}'s address must be IPv4, as the multicast group is", owner);
    routes.by_node.assign(array.node_count() + DPA_CONSOLES, group);
    routes.listeners = {group};
    add_combiner(routes, io, array, network);

    const asio::ip::address_v4 interface = own.address().to_v4();
    try {
        open_socket(routes.socket, udp::v4());
        routes.socket.set_option(asio::ip::multicast::outbound_interface(interface));
        if (is_combiner) { // Every node would have to read blocks that went to the group.
            own = routes.by_node[node];
            routes.socket.bind(own);
            return;
        }
        routes.socket.set_option(udp::socket::reuse_address(true)); // Nodes may share a host.
        routes.socket.bind(group);
        routes.socket.set_option(
            asio::ip::multicast::join_group(group.address().to_v4(), interface));
    } catch (const boost::system::system_error &failure) {
        if (interface.is_unspecified() && failure.code() == boost::system::errc::no_such_device)
            refuse("this host has no route to {}; give {} the address of the interface to use",
                   to_text(group), owner);
        check_opened(failure.code(), owner, own);
    }
}

} // namespace

udp_routes open_routes(asio::io_context &io, const array_config &array, size_t node,
                       const network_options &network)
{
    if (network.addresses.size() != array.node_count())
        refuse("there are {} addresses for {} nodes", network.addresses.size(), array.node_count());
    if (node == combiner_index(array) && network.combiner.host.empty())
        refuse(
            "the nodes must know where the combiner is: give `network: {{combiner: host:port}}`");
    udp_routes routes{udp::socket(io), {}, {}, {}};
    const auto open = network.multicast.host.empty() ? open_unicast : open_multicast;
    open(routes, io, array, node, network);
    // Blocks come in bursts. Linux grants no more than net.core.rmem_max.
    constexpr int combiner_buffer_bytes = 1 << 24;
    if (error_code ignored; node == combiner_index(array))
        routes.socket.set_option(udp::socket::receive_buffer_size(combiner_buffer_bytes), ignored);
    return routes;
}

udp::socket &udp_routes::socket_for(const udp::endpoint &to)
{
    const auto found = by_host.find(to.address());
    return found == by_host.end() ? socket : found->second;
}

std::string to_text(const udp::endpoint &endpoint)
{
    std::ostringstream text;
    text << endpoint;
    return text.str();
}

} // namespace gr::dpasync
