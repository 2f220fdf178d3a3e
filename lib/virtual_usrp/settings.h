// SPDX-License-Identifier: GPL-3.0-or-later
// The device arguments of a virtual USRP. docs/virtual-usrps.md lists them.
#ifndef DPASYNC_VIRTUAL_USRP_SETTINGS_H
#define DPASYNC_VIRTUAL_USRP_SETTINGS_H

#include <dpasync/sim/medium.h>

#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace dpasync::virtual_usrp
{

using arguments = std::map<std::string, std::string>;

inline constexpr size_t max_radios = 32;
inline constexpr size_t max_channels = 4;
inline constexpr size_t max_name_length = 63;
inline constexpr size_t max_faults = 16;

// What all the radios on an air must agree on. It lives in shared memory.
struct air_settings {
    dpa_world world = dpa_world_defaults();
    dpa_medium_config medium = dpa_medium_defaults();
    size_t awaited_radios = 1;
    size_t channels = 1; // slots for each radio, unless an array file says otherwise
    bool wall_paced = false;
    double pps_offset_s = 0.0;
};

struct planned_fault {
    double time_s, length_s;
};

struct radio_settings {
    std::string serial;
    size_t profile = 0;
    std::optional<size_t> slot;
    size_t frame_samples = 256;
    unsigned adc_bits = 0;
    long double time_offset_s = 0.0L;
    double delay_s = 0.0;
    std::optional<double> tuning_error_hz;
    double reserve_s = 0.0;
    double head_start_s = 2e-3;
    std::optional<double> clock_hz, control_s, setup_s;
    int64_t receive_frames = 16, send_frames = 16;
    bool has_reference = false;
    unsigned lo_lock_failures = 0;
    double lo_leakage_db = -HUGE_VAL, roll_off_db = 0.0, dc_notch_hz = 0.0, warm_up_deg = 0.0;
    // Each in order of time.
    std::vector<planned_fault> overflows, dropped_packets, host_stalls;
    std::vector<planned_fault> underflows, lost_packets, late_commands;
};

// The world's settings, by their device arguments.
const std::map<std::string, const dpa_setting *> &world_arguments();

// All three throw std::invalid_argument, naming the argument.
std::string read_air_name(const arguments &given);
air_settings read_air_settings(const arguments &given);
radio_settings read_radio_settings(const arguments &given);

// The first of the given arguments that `running` contradicts.
std::optional<std::string> find_conflict(const arguments &given, const air_settings &running);

} // namespace dpasync::virtual_usrp

#endif
