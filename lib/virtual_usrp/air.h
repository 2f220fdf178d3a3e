// SPDX-License-Identifier: GPL-3.0-or-later
// One user's handle on a shared air: its clock, and the radios on it.
//
// On the virtual pace, time goes as far as everyone allows: a transmitter up to the samples that it
// has queued, a receiver up to a full buffer. On the wall pace it waits for nobody.
#ifndef DPASYNC_VIRTUAL_USRP_AIR_H
#define DPASYNC_VIRTUAL_USRP_AIR_H

#include "shared_memory.h"
#include "staging.h"
#include "transmitter.h"

#include <dpasync/sim/clocks.h>

#include <pthread.h>
#include <semaphore.h>

#include <chrono>
#include <memory>
#include <mutex>
#include <utility>

namespace dpasync::virtual_usrp
{

using deadline = std::chrono::steady_clock::time_point;
deadline deadline_after(double seconds);

// How a radio holds back the virtual clock, in its own samples.
struct radio_holds {
    bool transmitting, receiving;
    int64_t reserve;             // it keeps this many samples queued,
    int64_t grace_until;         // though time may always run this far
    int64_t read_end, read_room; // and the receiver may fall this far behind
    int64_t forced_until;        // the host is held up, so time runs this far whatever else holds
    bool is_read;                // someone reads the transmitter's reports,
    bool is_reporting;           // and has taken one that may not have been passed on yet
};

// One for each channel. A radio goes by its first, which alone holds the clock.
struct radio_slot {
    bool used;    // by anyone, ever
    bool on_rate; // its samples are counted at the air's rate
    std::array<char, max_name_length + 1> serial;
    uint64_t openings;
    double skew, delay_s;
    int64_t burst_start; // its host's rounds count from here,
    int64_t rx_start;    // or in half duplex from a lead after this
    radio_holds holds;
    std::array<double, 2> aimed_s; // its beam was last turned on purpose between these true times
};

// Each user may wait on three threads at once.
enum class role : size_t { receive, send, command };

// Every method but the constructor, the destructor and lock needs the lock held.
class air
{
public:
    // A plan counts only for an air that is new. One that contradicts a running air is refused.
    explicit air(const arguments &given, const scene_plan *plan = nullptr);
    ~air();
    air(const air &) = delete;
    air &operator=(const air &) = delete;

    void lock();
    void unlock();

    // One or the other, once. The radio's slot also picks its oscillator.
    size_t join_as_radio(const radio_settings &settings);
    void join_as_observer();
    // How many slots, from that one on, are one radio's.
    size_t slot_count(size_t radio) const;
    // The first radio to stream sets the air's sample rate, and its carrier if none was given.
    void stream_at(size_t radio, double sample_rate_hz, double centre_hz);
    // An observer holds the virtual clock at that true time.
    void hold_at(double time_s);

    void advance();
    // Until the true time has come, someone has nudged us, or the deadline. False once it is past.
    bool wait(role who, double time_s, deadline limit);
    void nudge(role who);

    const air_settings &settings() const;
    // These two need no lock.
    const dpa_world &world() const { return d_world; }
    owned_medium make_medium(const dpa_medium_config &config) const;
    double now_s() const;
    // The true time of a PPS edge. On the wall pace, edges keep their place in the host's seconds.
    double pps_edge_s() const;
    double own_time_s(size_t radio, double true_time_s);
    // About when that sample goes on air. Exact for the near future, and early beyond it.
    double true_time_s(size_t radio, int64_t sample);
    // On the virtual pace, a host that sends what it receives gets its reports at set times, so
    // that what it makes of a fault does not depend on how busy it is. Otherwise nothing.
    std::optional<int64_t> report_due(size_t radio);
    radio_slot &slot(size_t radio);
    transmitter &tx(size_t radio);
    std::array<dpa_medium_radio, max_radios> antennas();

private:
    struct state;

    int64_t sample_now(size_t radio);
    double step_s() const;
    std::optional<double> virtual_limit_s();
    double wall_time_s() const;
    void move_to(double time_s);
    void sit(size_t seat);
    void vacate(size_t seat);
    void vacate_dead_seats();

    std::string d_name;
    shared_memory d_memory;
    state &d_state;
    dpa_world d_world;
    std::unique_ptr<dpa_clocks, decltype(&dpa_clocks_destroy)> d_clocks;
    std::optional<size_t> d_seat;
};

using air_lock = std::unique_lock<air>;

} // namespace dpasync::virtual_usrp

#endif
