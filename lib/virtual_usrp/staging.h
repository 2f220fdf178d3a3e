// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of a scene that device arguments cannot hold. It lives in shared memory.
#ifndef DPASYNC_VIRTUAL_USRP_STAGING_H
#define DPASYNC_VIRTUAL_USRP_STAGING_H

#include "settings.h"

#include <array>
#include <memory>

namespace dpasync::virtual_usrp
{

using point = std::array<double, 3>;
using owned_medium = std::unique_ptr<dpa_medium, decltype(&dpa_medium_destroy)>;

// Node i is the radio in slot i, and the targets follow.
struct scene_plan {
    const dpa_array &array;
    const dpa_world &world;         // for its faults and its record
    std::vector<point> positions_m; // of every radio, or of none
};

// All zeros is an air that knows of no array.
class staging
{
public:
    void set(const scene_plan &plan);
    // Whether an air that was set up by another can stand for that plan.
    bool serves(const scene_plan &plan) const;
    dpa_world complete(dpa_world world) const;
    owned_medium make_medium(const dpa_medium_config &config, const dpa_world &world) const;

private:
    dpa_array d_array; // less its pointers
    std::array<double, max_radios> d_pilots_hz;
    std::array<uint8_t, max_radios * max_radios> d_hears;
    size_t d_position_count;
    std::array<point, max_radios> d_positions_m;
    dpa_world d_world;
    std::array<double, DPA_MAX_RECORD> d_record_s; // backed only as far as it is used
};

} // namespace dpasync::virtual_usrp

#endif
