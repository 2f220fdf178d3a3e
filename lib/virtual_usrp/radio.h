// SPDX-License-Identifier: GPL-3.0-or-later
// One virtual USRP as its host sees it, in plain types. Any thread may call any method.
#ifndef DPASYNC_VIRTUAL_USRP_RADIO_H
#define DPASYNC_VIRTUAL_USRP_RADIO_H

#include "device_time.h"

#include <dpasync/sim/random.h>

#include <complex>

namespace dpasync::virtual_usrp
{

enum class direction { rx, tx };

struct received {
    enum kind { samples, timeout, overflow, late_start } what;
    size_t count;
    instant time;
};

struct tx_report {
    tx_event::kind what;
    std::optional<instant> time;
    size_t channel; // of the streamer
};

using channel_list = std::vector<size_t>;

class radio
{
public:
    static constexpr double nominal_gain_db = 20.0; // at which the air's levels hold

    explicit radio(const arguments &given);

    const radio_settings &settings() const { return d_settings; }
    const profile &traits() const { return profiles[d_settings.profile]; }
    size_t channel_count() const { return d_channels.size(); }
    bool wall_paced();
    std::map<std::string, double> counters();

    // Each of these four returns the nearest value that the radio has, which it then uses.
    double set_rate(direction way, size_t channel, double rate_hz); // of every channel
    double set_gain(direction way, size_t channel, double gain_db);
    double tune_lo(direction way, size_t channel, double frequency_hz);
    double tune_dsp(direction way, size_t channel, double frequency_hz);
    double lo_hz(direction way, size_t channel);
    double clock_hz();
    bool is_lo_locked(direction way, size_t channel);
    void receive_on_tx_port(size_t channel, bool is_chosen);
    // Takes as long as making a streamer does. Throws std::runtime_error for what a radio refuses.
    void open_stream(direction way, const channel_list &channels);
    void close_stream(direction way);

    instant time_now();
    instant time_last_pps();
    void set_time_now(instant time);
    void set_time_next_pps(instant time);
    void set_command_time(std::optional<instant> time);

    void start_receiving(std::optional<instant> at, std::optional<int64_t> count);
    void stop_receiving();
    // Here and in `send`, there is a buffer for each of the streamer's channels.
    // Up to `count` samples, as soon as `packet` of them are there. One thread at a time.
    received receive(dpa_iq *const *samples, size_t count, size_t packet, deadline limit);

    size_t send(const dpa_iq *const *samples, size_t count, std::optional<instant> stamp,
                bool ends_burst, deadline limit);
    void end_burst();
    std::optional<tx_report> next_report();

private:
    struct chain {
        double lo_hz = 1e9, dsp_hz = 0.0;
        unsigned lo_tunes = 0;
    };
    struct front_end {
        chain rx, tx;
        double rx_gain = 1.0, rx_phase_turns = 0.0;
        std::complex<double> dc, recent[2];
    };
    struct stream {
        double rate_hz = 1e6;
        channel_list channels{0};
        size_t users = 0;
    };

    chain &chain_of(direction way, size_t channel)
    {
        return way == direction::rx ? d_channels[channel].rx : d_channels[channel].tx;
    }
    stream &stream_of(direction way) { return way == direction::rx ? d_rx : d_tx; }
    bool is_streaming_two() const;
    void choose_clock(double rate_hz);
    void check_b2xx_streams(direction way, size_t count);
    double fixed_turns(direction way, size_t channel, double lo_hz);
    bool accept(const dpa_iq *const *samples, size_t from, const tx_packet &packet);
    radio_holds &holds() { return d_air.slot(d_slot).holds; }
    // All channels are given the same packets, so the first can answer for the rest.
    transmitter &tx(size_t channel = 0) { return d_air.tx(d_slot + channel); }
    int64_t samples_in(double seconds) const;
    void begin_streaming(direction way);
    void open_burst();
    void grant_head_start(int64_t from);
    void let_time_run_to(int64_t sample);
    void write_tx_frequency(size_t channel, int32_t word);
    void await_control(double round_trips);
    void close_burst(bool expects_another);
    void restart_receiver(int64_t first, double skew);
    double any_tick();
    int64_t rx_buffer_size(size_t packet) const;
    bool lose_samples(size_t packet);
    void filter(front_end &own, dpa_iq *samples, size_t count, double lo_step);
    void render(air_lock &lock, int64_t first, size_t count, dpa_iq *const *samples);

    const radio_settings d_settings;
    air d_air;
    size_t d_slot;
    device_time d_time;
    dpa_random d_random;
    double d_tuning_error_hz;
    double d_clock_hz;
    std::vector<front_end> d_channels;
    stream d_rx, d_tx;
    size_t d_reported_channels = 0; // for the oldest event
    bool d_streamed = false, d_burst_is_empty = true;
    std::optional<instant> d_command_time;

    std::unique_ptr<dpa_medium, decltype(&dpa_medium_destroy)> d_medium;
    int64_t d_rx_stop = 0;
    bool d_late_start = false;
    bool d_promises = false; // to transmit for as long as it receives
    int64_t d_rx_start = 0;  // where the digital oscillator was last at zero
    double d_rx_skew = 0.0;  // received samples fall this much of a sample after sent ones
    std::optional<int64_t> d_rx_full_at;
    int64_t d_host_back_at = 0;
    fault_plan d_overflow_plan{}, d_drop_plan{}, d_stall_plan{};
    std::mutex d_setting_up;
    uint64_t d_overflows = 0;
};

} // namespace dpasync::virtual_usrp

#endif
