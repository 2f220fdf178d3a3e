// SPDX-License-Identifier: GPL-3.0-or-later
#include "settings.h"

#include "profile.h"

#include <algorithm>
#include <charconv>
#include <sstream>
#include <stdexcept>

namespace dpasync::virtual_usrp
{
namespace
{

// UHD and GRC pass these to any device. The rest would be typing mistakes.
constexpr const char *radio_keys[] = {"type",
                                      "air",
                                      "serial",
                                      "profile",
                                      "slot",
                                      "spp",
                                      "adc_bits",
                                      "time_offset",
                                      "delay",
                                      "tx_error",
                                      "reserve",
                                      "head_start",
                                      "fault_length",
                                      "overflow_at",
                                      "underflow_at",
                                      "late_command_at",
                                      "lost_at",
                                      "late_at",
                                      "dropped_at",
                                      "master_clock_rate",
                                      "control_time",
                                      "setup_time",
                                      "reference",
                                      "lo_lock_failures",
                                      "lo_leakage_db",
                                      "roll_off_db",
                                      "dc_notch",
                                      "warm_up_deg",
                                      "recv_frame_size",
                                      "send_frame_size",
                                      "num_recv_frames",
                                      "num_send_frames"};

[[noreturn]] void refuse(const std::string &key, const std::string &text, const std::string &need)
{
    throw std::invalid_argument("virtual USRP: " + key + "=" + text + " is not " + need);
}

// from_chars, since the locale may have been set to one with a decimal comma.
template <typename Number> Number parse(const std::string &key, const std::string &text)
{
    Number value{};
    const char *end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, value);
    if (error != std::errc() || stop != end)
        refuse(key, text, std::is_integral_v<Number> ? "a whole number" : "a number");
    return value;
}

template <typename Number>
Number parse_within(const std::string &key, const std::string &text, double low, double high)
{
    const auto value = parse<Number>(key, text);
    if (!(value >= low && value <= high)) {
        std::ostringstream range;
        range << "from " << low << " to " << high;
        refuse(key, text, range.str());
    }
    return value;
}

template <typename Number, typename Field>
void read(const arguments &given, const std::string &key, double low, double high, Field &field)
{
    if (given.count(key))
        field = parse_within<Number>(key, given.at(key), low, high);
}

std::string read_name(const arguments &given, const std::string &key)
{
    std::string name = given.count(key) ? given.at(key) : "";
    const auto plain = [](unsigned char c) { return std::isalnum(c) || c == '-' || c == '_'; };
    if (name.size() > max_name_length || !std::all_of(name.begin(), name.end(), plain))
        refuse(key, name, "a name of up to 63 letters, digits, - and _");
    return name;
}

std::vector<planned_fault> read_faults(const arguments &given, const std::string &key)
{
    constexpr double longest_s = 60.0;
    double usual_length_s = 2e-3;
    read<double>(given, "fault_length", 0.0, longest_s, usual_length_s);
    std::vector<planned_fault> faults;
    std::istringstream list(given.count(key) ? given.at(key) : "");
    for (std::string item; std::getline(list, item, ';');) {
        const size_t colon = item.find(':');
        faults.push_back({parse_within<double>(key, item.substr(0, colon), 0.0, 1e6),
                          colon == std::string::npos
                              ? usual_length_s
                              : parse_within<double>(key, item.substr(colon + 1), 0.0, longest_s)});
    }
    if (faults.size() > max_faults)
        refuse(key, given.at(key), "a list of up to 16 times");
    std::sort(faults.begin(), faults.end(),
              [](planned_fault one, planned_fault other) { return one.time_s < other.time_s; });
    return faults;
}

std::optional<double> read_clock(const arguments &given, const profile &traits)
{
    const std::string key = "master_clock_rate";
    std::optional<double> clock_hz;
    read<double>(given, key, 1e6, traits.usb ? 61.44e6 : 1e9, clock_hz);
    if (clock_hz && !traits.usb &&
        !std::count(traits.clocks_hz.begin(), traits.clocks_hz.end(), *clock_hz))
        refuse(key, given.at(key), std::string("a clock of the ") + traits.board);
    return clock_hz;
}

template <typename Visit> void each_air_key(air_settings &air, Visit visit)
{
    visit("seed", air.world.seed);
    for (const auto &[key, setting] : world_arguments())
        visit(key.c_str(),
              *reinterpret_cast<double *>(reinterpret_cast<char *>(&air.world) + setting->offset));
    visit("carrier", air.medium.carrier_hz);
    visit("interval", air.medium.interval_s);
    visit("path_gain_db", air.medium.path_gain_db);
    visit("pilot_amplitude", air.medium.pilot_amplitude);
    visit("radios", air.awaited_radios);
    visit("channels", air.channels);
    visit("pps_offset", air.pps_offset_s);
    visit("pace", air.wall_paced);
}

template <typename Field> Field air_value(const arguments &given, const std::string &key)
{
    const std::string &text = given.at(key);
    if constexpr (std::is_same_v<Field, bool>) {
        if (text != "virtual" && text != "wall")
            refuse(key, text, "virtual or wall");
        return text == "wall";
    } else {
        return parse<Field>(key, text);
    }
}

// One process may have computed a value that another has read from text.
template <typename Field> bool is_same_value(Field one, Field other)
{
    if constexpr (std::is_floating_point_v<Field>)
        return one == other || std::fabs(one / other - 1.0) < 1e-12;
    else
        return one == other;
}

void refuse_unknown_keys(const arguments &given)
{
    arguments unknown = given;
    air_settings air;
    each_air_key(air, [&](const char *key, auto &) { unknown.erase(key); });
    for (const char *key : radio_keys)
        unknown.erase(key);
    if (!unknown.empty())
        refuse(unknown.begin()->first, unknown.begin()->second, "one of its device arguments");
}

size_t read_profile(const arguments &given)
{
    if (!given.count("profile"))
        return 0;
    for (size_t i = 0; i < profiles.size(); i++)
        if (given.at("profile") == profiles[i].name)
            return i;
    refuse("profile", given.at("profile"), "b2xx, n2xx, rfnoc, n3xx or x410");
}

} // namespace

const std::map<std::string, const dpa_setting *> &world_arguments()
{
    static const auto found = [] {
        // An empty name marks what is not the air's to simulate.
        const arguments renamed = {{"q1_s", "white_fm"},
                                   {"q2_per_s", "walk_fm"},
                                   {"tuning_error_hz", "tuning_error"},
                                   {"reflection_doppler_hz", "reflection_doppler"},
                                   {"reflection_delay_s", "reflection_delay"},
                                   {"clock_start_s", ""},
                                   {"message_delay_s", ""},
                                   {"message_jitter_s", ""},
                                   {"message_loss", ""}};
        std::map<std::string, const dpa_setting *> named;
        const dpa_settings table = dpa_world_settings();
        for (const dpa_setting *each = table.each; each < table.each + table.count; each++)
            if (each->type == DPA_SETTING_REAL)
                named[renamed.count(each->field) ? renamed.at(each->field) : each->field] = each;
        named.erase("");
        return named;
    }();
    return found;
}

std::string read_air_name(const arguments &given)
{
    return read_name(given, "air");
}

air_settings read_air_settings(const arguments &given)
{
    air_settings air;
    air.medium.radio_count = max_radios;
    each_air_key(air, [&](const char *key, auto &field) {
        if (given.count(key))
            field = air_value<std::decay_t<decltype(field)>>(given, key);
    });
    read<size_t>(given, "radios", 1, max_radios, air.awaited_radios);
    read<size_t>(given, "channels", 1, max_channels, air.channels);
    for (size_t slot = 0; slot < max_radios; slot++)
        if (slot % air.channels != 0)
            dpa_node_set_add(&air.world.further_channels, slot);
    read<double>(given, "pps_offset", 0.0, 1.0, air.pps_offset_s);
    // The medium is the judge of its own settings. Any sample rate will do for that.
    dpa_medium_config trial = air.medium;
    trial.sample_rate_hz = 1e6;
    trial.radio_count = 1;
    dpa_error error;
    dpa_medium *medium = dpa_medium_create(&trial, &air.world, &error);
    if (!medium)
        throw std::invalid_argument(std::string("virtual USRP: ") + error.text);
    dpa_medium_destroy(medium);
    return air;
}

std::optional<std::string> find_conflict(const arguments &given, const air_settings &running)
{
    std::optional<std::string> conflict;
    air_settings air = running;
    each_air_key(air, [&](const char *key, auto &field) {
        if (given.count(key) &&
            !is_same_value(field, air_value<std::decay_t<decltype(field)>>(given, key)))
            conflict = conflict.value_or(key + ("=" + given.at(key)));
    });
    return conflict;
}

radio_settings read_radio_settings(const arguments &given)
{
    refuse_unknown_keys(given);
    radio_settings radio;
    radio.serial = read_name(given, "serial");
    radio.profile = read_profile(given);
    read<size_t>(given, "slot", 0, max_radios - 1, radio.slot);
    read<size_t>(given, "spp", 1, 16384, radio.frame_samples);
    read<unsigned>(given, "adc_bits", 0, 24, radio.adc_bits);
    read<long double>(given, "time_offset", 0.0, 4e9, radio.time_offset_s);
    read<double>(given, "delay", 0.0, 1e-3, radio.delay_s);
    read<double>(given, "tx_error", -1e4, 1e4, radio.tuning_error_hz);
    read<double>(given, "reserve", 0.0, 1.0, radio.reserve_s);
    read<double>(given, "head_start", 0.0, 1.0, radio.head_start_s);
    radio.clock_hz = read_clock(given, profiles[radio.profile]);
    read<double>(given, "control_time", 0.0, 0.1, radio.control_s);
    read<double>(given, "setup_time", 0.0, 10.0, radio.setup_s);
    read<int64_t>(given, "num_recv_frames", 1, 1e6, radio.receive_frames);
    read<int64_t>(given, "num_send_frames", 1, 1e6, radio.send_frames);
    read<unsigned>(given, "reference", 0, 1, radio.has_reference);
    read<unsigned>(given, "lo_lock_failures", 0, 1000, radio.lo_lock_failures);
    read<double>(given, "lo_leakage_db", -HUGE_VAL, 0.0, radio.lo_leakage_db);
    read<double>(given, "roll_off_db", 0.0, 40.0, radio.roll_off_db);
    read<double>(given, "dc_notch", 0.0, 1e4, radio.dc_notch_hz);
    read<double>(given, "warm_up_deg", -1e5, 1e5, radio.warm_up_deg);
    radio.overflows = read_faults(given, "overflow_at");
    radio.dropped_packets = read_faults(given, "dropped_at");
    radio.host_stalls = read_faults(given, "late_at");
    radio.underflows = read_faults(given, "underflow_at");
    radio.lost_packets = read_faults(given, "lost_at");
    radio.late_commands = read_faults(given, "late_command_at");
    return radio;
}

} // namespace dpasync::virtual_usrp
