// SPDX-License-Identifier: GPL-3.0-or-later
// How the USRP families differ, as read from UHD's host and FPGA sources.
#ifndef DPASYNC_VIRTUAL_USRP_PROFILE_H
#define DPASYNC_VIRTUAL_USRP_PROFILE_H

#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>

namespace dpasync::virtual_usrp
{

inline constexpr double never = std::numeric_limits<double>::infinity();

// What the FPGA does with samples and commands.
struct fpga {
    int frequency_bits;
    size_t queue_depth;
    // A burst has one stamp, late samples are discarded no faster than they would be sent, each
    // write zeroes the phase, a full queue loses writes, and commands go by the TX stamps.
    bool rfnoc;
    double stall_limit_s;           // a longer underflow zeroes the phase
    double restart_s;               // from an overflow to the next samples
    int64_t tx_samples, rx_samples; // that it holds; on a network radio, with the host's socket
    bool usb;                       // the host has only so many frames, of a packet each
    bool latches_old_time;          // at the PPS edge that sets a new one
};

inline constexpr size_t deepest_queue = 32;
inline constexpr fpga b2xx_fpga{32, 3, false, 0.0, 0.0, 24500, 24500, true, false};
inline constexpr fpga n2xx_fpga{32, 31, false, 0.01, 0.0, 1 << 18, 1 << 17, false, true};
inline constexpr fpga rfnoc_fpga{24, 32, true, never, 0.05, 1 << 16, 1 << 17, false, false};

struct profile : fpga {
    const char *name;
    const char *board;
    std::array<double, 3> clocks_hz; // the default is first; none, if the driver picks one
    double lo_step_hz;
    double lowest_hz, highest_hz;
    double most_gain_db, gain_step_db;
    const char *tx_antenna, *rx_antenna;
    bool pps_needs_reference;
    // The source gives no figure for these two.
    double control_s; // a round trip
    double setup_s;   // to make a streamer
    size_t channels;
    size_t channels_an_lo; // With 1, a timed tune repeats the phase between channels.
    bool forgets_offsets;  // between the channels of one LO, when it is opened again
};

// clang-format off
inline constexpr std::array<profile, 5> profiles{{
    {b2xx_fpga, "b2xx", "B210 (virtual)", {},
     2.384, 70e6, 6e9, 76.0, 0.25, "TX/RX", "RX2", false, 1.5e-4, 0.3, 2, 2, false},
    {n2xx_fpga, "n2xx", "N210 (virtual)", {100e6},
     6105.006, 50e6, 6e9, 31.5, 0.5, "TX/RX", "RX2", false, 1.5e-4, 0.01, 1, 1, false},
    {rfnoc_fpga, "rfnoc", "X310 (virtual)", {200e6, 184.32e6},
     6105.006, 10e6, 6e9, 31.5, 0.5, "TX/RX", "RX2", false, 1.5e-4, 0.05, 2, 1, false},
    {rfnoc_fpga, "n3xx", "N310 (virtual)", {125e6, 122.88e6, 153.6e6},
     2.384, 10e6, 6e9, 65.0, 0.5, "TX/RX", "RX2", true, 2e-3, 0.05, 4, 2, true},
    {rfnoc_fpga, "x410", "X410 (virtual)", {245.76e6, 250e6},
     2.384, 1e6, 8e9, 60.0, 1.0, "TX/RX0", "RX1", true, 2e-3, 0.05, 4, 1, false},
}};
// clang-format on

// The B2xx's clock, as near to that as its fractional PLL comes.
double b2xx_clock_hz(double wanted_hz);

} // namespace dpasync::virtual_usrp

#endif
