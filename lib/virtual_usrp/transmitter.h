// SPDX-License-Identifier: GPL-3.0-or-later
// A radio's TX chain: packet queue, timed commands, digital oscillator and LO.
//
// It lives in shared memory, where whoever moves the air's clock runs it. So it holds no pointers,
// and all zeros is an idle one. Time is the radio's count of samples since the air began.
#ifndef DPASYNC_VIRTUAL_USRP_TRANSMITTER_H
#define DPASYNC_VIRTUAL_USRP_TRANSMITTER_H

#include "fault_plan.h"
#include "profile.h"

#include <dpasync/sim/switch.h>

namespace dpasync::virtual_usrp
{

struct tx_event {
    enum kind { underflow, late_packet, lost_packet, burst_end } what;
    int64_t sample;
};

struct tx_counters {
    uint64_t commands_run, commands_late, commands_lost, commands_blocked;
    uint64_t lo_tunes, underflows, late_packets, lost_packets;
    uint64_t samples_sent;
    double oscillator_turns; // by which the digital oscillator has turned what was sent
};

struct tx_packet {
    int64_t count;
    int64_t start; // unless it is stamped, only the earliest
    bool is_stamped, ends_burst;
    bool follows_loss = false;
};

class transmitter
{
public:
    static constexpr int64_t ring_size = 1 << 19;
    static constexpr int64_t queue_size = 1 << 18;

    // For a new owner of the radio. What is already on the air stays.
    void reset(const radio_settings &settings);
    void set_rate(double sample_rate_hz, double clock_hz);
    void plan_faults(const radio_settings &settings);
    void tune_lo(double lo_hz, double phase_turns);
    void set_switch(dpa_switch port) { d_switch = port; }

    // Writes the oscillator's frequency, in 2^-32 turns a clock tick. False if the host must wait.
    bool write_frequency(int32_t word, std::optional<int64_t> at);
    int64_t next_command() { return d_commands.front().due; }

    // False if the host must wait for room.
    bool accept(const dpa_iq *samples, tx_packet packet);
    // The host has nothing to send before that sample.
    void expect_at(int64_t sample) { d_queued_end = std::max(d_queued_end, sample); }
    // After what has been accepted.
    void end_burst();

    // Puts everything before `end` on the air, as baseband around the carrier.
    void run_until(int64_t end, double carrier_hz);
    // Passes over time in which the radio did not exist.
    void begin_at(int64_t sample) { d_on_air = d_queued_end = d_powered_at = sample; }

    int64_t on_air() const { return d_on_air; }
    // How far the host believes that it has supplied samples.
    int64_t queued_end() const { return std::max(d_queued_end, d_on_air); }
    bool bursting() const { return d_bursting; }
    bool has_sent() const { return d_has_sent; }
    const dpa_iq *ring() const { return d_ring.data(); }

    // Null unless the receiver is on the transmitter's port.
    const uint8_t *switch_ring() const { return shares_port ? d_switch_ring.data() : nullptr; }

    double gain;
    bool shares_port;
    bool is_unused; // by the streamer. It keeps step with the other channels, and sends nothing.
    tx_counters counters;
    bounded_queue<tx_event, 1024> events;

private:
    enum class phase : uint8_t { idle, sending, discarding };
    struct command {
        int64_t asked, due;
        int32_t word;
        bool timed;
    };

    const profile &traits() const { return profiles[d_profile]; }
    void set_word(int32_t word);
    void run_commands(bool has_sample);
    void report(tx_event::kind what, uint64_t &counter);
    bool is_lost(const tx_packet &packet);
    bool open_packet();
    dpa_iq radiate(dpa_iq sample) const;

    size_t d_profile;
    int64_t d_usb_frames;
    float d_lo_leakage;
    double d_warm_up_turns, d_warming_step;
    double d_sample_rate_hz, d_clock_hz, d_lo_hz;
    int64_t d_on_air, d_queued_end, d_powered_at;

    // As packets arrive.
    bool d_bursting, d_has_sent, d_has_lost_one;
    tx_packet d_counted; // what an RFNoC radio makes of the burst's next packet
    int64_t d_written, d_read;

    // As they leave.
    phase d_doing;
    tx_packet d_packet; // `count` is what is left of it
    bool d_stopped;     // the last burst has ended
    int64_t d_stalled;

    int32_t d_word, d_last_written;
    uint32_t d_phase;
    double d_lo_turns;
    dpa_switch d_switch;
    bounded_queue<command, deepest_queue> d_commands;
    fault_plan d_underflows, d_losses, d_late_commands;
    int64_t d_blocked_until, d_losing_until;
    bounded_queue<tx_packet, 8192> d_packets;
    std::array<dpa_iq, queue_size> d_queue;
    std::array<dpa_iq, ring_size> d_ring;
    std::array<uint8_t, ring_size> d_switch_ring;
};

} // namespace dpasync::virtual_usrp

#endif
