// SPDX-License-Identifier: GPL-3.0-or-later
// A radio's TX chain: sample queue, timed commands, digital oscillator and LO.
//
// It lives in shared memory, where whoever moves the air's clock runs it. So it holds no pointers,
// and all zeros is an idle one. Time is the radio's count of samples since the air began.
#ifndef DPASYNC_VIRTUAL_USRP_TRANSMITTER_H
#define DPASYNC_VIRTUAL_USRP_TRANSMITTER_H

#include "profile.h"
#include "settings.h"

namespace dpasync::virtual_usrp
{

template <typename Item, size_t capacity> class bounded_queue
{
public:
    size_t size() const { return d_size; }
    Item &front() { return d_items[d_first]; }
    void clear() { d_size = 0; }
    // A full queue drops the newcomer.
    void push(const Item &item)
    {
        if (d_size < capacity)
            d_items[(d_first + d_size++) % capacity] = item;
    }
    void pop()
    {
        d_first = (d_first + 1) % capacity;
        d_size--;
    }

private:
    std::array<Item, capacity> d_items;
    size_t d_first, d_size;
};

struct tx_event {
    enum kind { underflow, late_packet, burst_end } what;
    int64_t sample;
};

struct tx_counters {
    uint64_t commands_run, commands_late, commands_lost, commands_blocked;
    uint64_t lo_tunes, underflows, late_packets;
    double oscillator_turns; // by which the digital oscillator has turned what was sent
};

class transmitter
{
public:
    static constexpr int64_t ring_size = 1 << 19;
    static constexpr int64_t queue_size = 1 << 17;

    // For a new owner of the radio. What is already on the air stays.
    void reset(size_t profile_index);
    void set_rate(double sample_rate_hz, double clock_hz);
    void plan_faults(const radio_settings &settings);
    void tune_lo(double lo_hz, double phase_turns);

    // Writes the oscillator's frequency, in 2^-32 turns a clock tick. False if the host must wait.
    bool write_frequency(int32_t word, std::optional<int64_t> at);
    int64_t next_command() { return d_commands.front().due; }

    // Takes up to a packet's samples, and returns how many it queued or dropped as late.
    size_t accept(const dpa_iq *samples, size_t count, std::optional<int64_t> stamp);
    // Queues silence up to that sample, as far as there is room.
    void wait_until(int64_t sample);
    void end_burst();

    // Puts everything before `end` on the air, as baseband around the carrier.
    void run_until(int64_t end, double carrier_hz);
    // Passes over time in which the radio did not exist.
    void begin_at(int64_t sample) { d_on_air = d_queued_end = sample; }

    int64_t on_air() const { return d_on_air; }
    int64_t queued_end() const { return d_queued_end; }
    bool bursting() const { return d_bursting; }
    bool has_sent() const { return d_has_sent; }
    const dpa_iq *ring() const { return d_ring.data(); }

    double gain;
    tx_counters counters;
    bounded_queue<tx_event, 64> events;

private:
    enum mark : uint8_t { silent, live, last_of_burst };
    struct command {
        int64_t asked, due;
        int32_t word;
        bool timed;
    };

    const profile &traits() const { return profiles[d_profile]; }
    void set_word(int32_t word);
    void run_commands(bool sending);
    mark take_mark();

    size_t d_profile;
    double d_sample_rate_hz, d_clock_hz, d_lo_hz;
    int64_t d_on_air, d_queued_end;
    bool d_bursting; // the next samples follow the last, whatever their stamp says
    bool d_stamped, d_has_sent;
    bool d_stopped; // the last burst has ended
    int64_t d_stalled;
    int32_t d_word, d_last_written;
    uint32_t d_phase;
    double d_lo_turns;
    bounded_queue<command, deepest_queue> d_commands;
    int64_t d_fault_length;
    bounded_queue<int64_t, max_faults> d_underflows, d_late_commands;
    std::array<mark, ring_size> d_marks;
    std::array<dpa_iq, ring_size> d_ring;
};

} // namespace dpasync::virtual_usrp

#endif
