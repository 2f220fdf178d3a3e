// SPDX-License-Identifier: GPL-3.0-or-later
#include "observer.h"

#include <algorithm>
#include <stdexcept>

namespace dpasync::virtual_usrp
{
namespace
{

// Both far within what a ring holds, and the rounds by which the probe lets nodes differ.
constexpr double most_samples_a_step = transmitter::ring_size / 8.0;
constexpr double most_rounds_a_step = 200.0;

} // namespace

observer::observer(const arguments &given, const dpa_array &array)
    : d_air(given), d_rate_hz(array.sample_rate_hz),
      d_lead(array.duplex == DPA_DUPLEX_HALF ? std::optional(dpa_array_lead_samples(&array))
                                             : std::nullopt),
      d_probe(nullptr, dpa_probe_destroy), d_round(dpa_array_window(&array)),
      d_next(array.node_count)
{
    if (array.node_count > max_radios)
        throw std::invalid_argument("a virtual air holds up to 32 radios");
    dpa_world truth = world();
    truth.tuning_error_hz = 0.0; // it is in the antennas' samples already
    dpa_error error;
    d_probe.reset(dpa_probe_create(&array, &truth, &error));
    if (!d_probe)
        throw std::invalid_argument(error.text);
    const air_lock lock(d_air);
    dpa_medium_config config = d_air.settings().medium;
    config.sample_rate_hz = array.sample_rate_hz;
    config.carrier_hz = config.carrier_hz > 0.0 ? config.carrier_hz : array.carrier_hz;
    d_medium = d_air.make_medium(config);
    d_air.advance();
    d_air.join_as_observer();
    d_time_s = d_air.now_s();
    for (size_t node = 0; node < d_next.size(); node++)
        d_next[node] = d_air.own_time_s(node, d_time_s) * d_rate_hz;
}

void observer::note_aiming(size_t node, double since_s)
{
    const air_lock lock(d_air);
    d_air.advance();
    d_air.slot(node).aimed_s = {since_s, d_air.now_s()};
}

std::vector<std::array<double, 2>> observer::aimings()
{
    const air_lock lock(d_air);
    std::vector<std::array<double, 2>> spans;
    for (size_t node = 0; node < d_next.size(); node++)
        if (d_air.slot(node).aimed_s[1] > 0.0)
            spans.push_back(d_air.slot(node).aimed_s);
    return spans;
}

std::vector<dpa_iq> observer::paths() const
{
    std::vector<dpa_iq> found(d_next.size());
    for (size_t node = 0; node < found.size() && found.size() < max_radios; node++)
        found[node] = dpa_medium_path(d_medium.get(), node, found.size());
    return found;
}

void observer::capture(size_t count)
{
    if (d_next.size() + count > max_radios)
        throw std::invalid_argument("a virtual air holds up to 32 radios, targets included");
    const air_lock lock(d_air);
    d_targets.resize(count);
    for (size_t target = 0; target < count; target++)
        d_targets[target].next = d_air.own_time_s(d_next.size() + target, d_time_s) * d_rate_hz;
}

void observer::hear_targets(air_lock &lock, double time_s)
{
    const auto antennas = d_air.antennas();
    for (size_t target = 0; target < d_targets.size(); target++) {
        const size_t radio = d_next.size() + target;
        listener &own = d_targets[target];
        const int64_t end = d_air.own_time_s(radio, time_s) * d_rate_hz - 2 * DPA_MEDIUM_LOOKAHEAD;
        const size_t count = std::max<int64_t>(end - own.next, 0), kept = own.heard.size();
        lock.unlock();
        own.heard.resize(kept + count);
        dpa_medium_receive(d_medium.get(), antennas.data(), radio, own.next, count,
                           own.heard.data() + kept);
        own.next += count;
        lock.lock();
    }
}

// Copies the node's next whole round, if that has been on the air.
bool observer::take_round(size_t node)
{
    const int64_t window = d_round.size();
    int64_t &first = d_next[node];
    if (!d_air.slot(node).on_rate) {
        std::fill(d_round.begin(), d_round.end(), dpa_iq{});
        return first + window <= d_air.own_time_s(node, d_air.now_s()) * d_rate_hz;
    }
    const transmitter &tx = d_air.tx(node);
    // On the wall pace the ring may have moved on without us.
    first = std::max(first, tx.on_air() - transmitter::ring_size * 3 / 4);
    const radio_slot &host = d_air.slot(dpa_first_channel(&world().further_channels, node));
    const int64_t origin = d_lead ? host.rx_start + *d_lead : host.burst_start;
    first += ((origin - first) % window + window) % window;
    if (first + window > tx.on_air())
        return false;
    for (int64_t n = 0; n < window; n++)
        d_round[n] = tx.ring()[(first + n) % transmitter::ring_size];
    return true;
}

void observer::hear_rounds(air_lock &lock)
{
    const double now_s = d_air.now_s();
    for (bool more = true; more;) {
        more = false;
        for (size_t node = 0; node < d_next.size(); node++) {
            if (!take_round(node))
                continue;
            lock.unlock();
            dpa_probe_hear(d_probe.get(), node, d_round.data(), d_next[node]);
            lock.lock();
            d_next[node] += d_round.size();
            more = true;
        }
    }
    hear_targets(lock, now_s);
    d_time_s = now_s;
}

bool observer::listen_until(double time_s, deadline limit)
{
    const double step_s =
        std::min(most_samples_a_step, most_rounds_a_step * d_round.size()) / d_rate_hz;
    air_lock lock(d_air);
    while (d_time_s < time_s) {
        // Time runs on into the next step while we score this one.
        const double wake_s = std::min(time_s, d_time_s + step_s);
        d_air.hold_at(std::min(time_s, wake_s + step_s));
        d_air.advance();
        while (d_air.now_s() < wake_s)
            if (!d_air.wait(role::receive, wake_s, limit))
                return false;
        hear_rounds(lock);
        if (std::chrono::steady_clock::now() >= limit)
            break;
    }
    return d_time_s >= time_s;
}

} // namespace dpasync::virtual_usrp
