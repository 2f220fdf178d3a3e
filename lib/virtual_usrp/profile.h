// SPDX-License-Identifier: GPL-3.0-or-later
// How the USRP families differ, as read from UHD's host and FPGA sources.
#ifndef DPASYNC_VIRTUAL_USRP_PROFILE_H
#define DPASYNC_VIRTUAL_USRP_PROFILE_H

#include <array>
#include <cstddef>
#include <limits>

namespace dpasync::virtual_usrp
{

struct profile {
    const char *name;
    const char *board;
    double clock_hz; // 0: the driver picks a multiple of the sample rate
    int frequency_bits;
    size_t queue_depth;
    // Each write zeroes the phase, a full queue loses writes, and time is that of the TX stamps.
    bool rfnoc;
    double stall_limit_s; // a longer underflow zeroes the phase
    double lo_step_hz;
    double lowest_hz, highest_hz;
    double most_gain_db, gain_step_db;
};

inline constexpr double never = std::numeric_limits<double>::infinity();
inline constexpr size_t deepest_queue = 32;
inline constexpr std::array<profile, 3> profiles{{
    {"b2xx", "B210 (virtual)", 0.0, 32, 3, false, 0.0, 2.384, 70e6, 6e9, 76.0, 0.25},
    {"n2xx", "N210 (virtual)", 100e6, 32, 31, false, 0.01, 6105.006, 50e6, 6e9, 31.5, 0.5},
    {"rfnoc", "X310 (virtual)", 200e6, 24, 32, true, never, 6105.006, 10e6, 6e9, 31.5, 0.5},
}};

} // namespace dpasync::virtual_usrp

#endif
