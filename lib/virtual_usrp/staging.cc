// SPDX-License-Identifier: GPL-3.0-or-later
#include "staging.h"

#include <algorithm>
#include <stdexcept>

namespace dpasync::virtual_usrp
{

void staging::set(const scene_plan &plan)
{
    const size_t count = plan.array.node_count;
    if (std::max(count, plan.positions_m.size()) > max_radios)
        throw std::invalid_argument("a virtual air holds up to 32 radios");
    d_array = plan.array;
    d_array.position_m = nullptr;
    d_array.weights = nullptr;
    d_array.targets = nullptr;
    d_array.target_count = 0;
    std::copy_n(plan.array.pilot_hz, count, d_pilots_hz.begin());
    std::copy_n(plan.array.hears, count * count, d_hears.begin());
    d_position_count = plan.positions_m.size();
    std::copy(plan.positions_m.begin(), plan.positions_m.end(), d_positions_m.begin());
    d_world = plan.world;
    std::copy_n(plan.world.record_s, plan.world.record_count, d_record_s.begin());
}

bool staging::serves(const scene_plan &plan) const
{
    const dpa_world &wanted = plan.world;
    const auto is_alike = [](const dpa_fault &one, const dpa_fault &other) {
        return one.kind == other.kind && one.start_s == other.start_s &&
               one.duration_s == other.duration_s && one.value == other.value;
    };
    // Each host simulates the faults of the network for itself.
    const auto is_staged = [&](const dpa_fault &fault) {
        return (fault.kind >= DPA_FAULT_MESSAGE_LOSS && fault.kind <= DPA_FAULT_BAD_STATE) ||
               std::any_of(d_world.faults, d_world.faults + d_world.fault_count,
                           [&](const dpa_fault &each) { return is_alike(fault, each); });
    };
    return std::equal(std::begin(wanted.further_channels.bits),
                      std::end(wanted.further_channels.bits), d_world.further_channels.bits) &&
           std::all_of(wanted.faults, wanted.faults + wanted.fault_count, is_staged) &&
           wanted.record_count == d_world.record_count &&
           std::equal(wanted.record_s, wanted.record_s + wanted.record_count, d_record_s.begin());
}

dpa_world staging::complete(dpa_world world) const
{
    world.fault_count = d_world.fault_count;
    std::copy_n(d_world.faults, d_world.fault_count, world.faults);
    if (d_array.node_count > 0)
        world.further_channels = d_world.further_channels;
    world.record_s = d_record_s.data();
    world.record_count = d_world.record_count;
    world.record_step_s = d_world.record_step_s;
    return world;
}

owned_medium staging::make_medium(const dpa_medium_config &config, const dpa_world &world) const
{
    dpa_array array = d_array;
    array.pilot_hz = d_pilots_hz.data();
    array.hears = d_hears.data();
    dpa_error error;
    owned_medium medium(dpa_medium_create(&config, &world, &error), dpa_medium_destroy);
    if (!medium || (array.node_count > 0 && !dpa_medium_set_array(medium.get(), &array, &error)))
        throw std::invalid_argument(std::string("virtual USRP: ") + error.text);
    for (size_t radio = 0; radio < d_position_count; radio++)
        for (size_t other = 0; other < radio; other++) {
            const point &from = d_positions_m[radio], &to = d_positions_m[other];
            const double apart_m = std::hypot(from[0] - to[0], from[1] - to[1], from[2] - to[2]);
            dpa_medium_set_delay(medium.get(), radio, other, apart_m / DPA_LIGHT_M_PER_S);
        }
    return medium;
}

} // namespace dpasync::virtual_usrp
