// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include <algorithm>
#include <cmath>
#include <random>
#include <stdexcept>

namespace dpasync::virtual_usrp
{
namespace
{

using steady = std::chrono::steady_clock;

constexpr const char *memory_prefix = "/dpasync-air-";
constexpr size_t seat_count = 2 * max_radios; // radios first, then observers
constexpr double rounds_a_step = DPA_CLOCKS_MEMORY_ROUNDS / 16.0;
constexpr double report_period_s = 0.1; // for which gr-uhd sleeps between two looks
// A B2xx's rate can be this far from the one asked for, either way.
constexpr double rate_mismatch = 4e-8;
constexpr auto liveness_period = std::chrono::milliseconds(100);

template <typename Clock> double seconds_of(std::chrono::time_point<Clock> instant)
{
    return std::chrono::duration<double>(instant.time_since_epoch()).count();
}

// An air with no name belongs to this process.
std::string name_or_private(const std::string &name)
{
    static const std::string own = [] {
        std::random_device random;
        return "private-" + std::to_string(random()) + std::to_string(random());
    }();
    return name.empty() ? own : name;
}

} // namespace

// A semaphore, unlike a condition variable, survives the death of a process that waits on it.
struct waiter {
    sem_t bell;
    bool waiting;
    double until_s;

    void ring()
    {
        if (std::exchange(waiting, false))
            sem_post(&bell);
    }
};

struct seat_state {
    bool occupied;
    double hold_s; // an observer's
    std::array<waiter, 3> waiters;
};

struct air::state {
    pthread_mutex_t mutex;
    air_settings settings;
    staging staged;
    bool started;
    double now_s, wall_start_s, pps_edge_s;
    size_t slots_used;
    std::array<seat_state, seat_count> seats;
    std::array<radio_slot, max_radios> slots;
    // Most of the memory, and only backed once a radio needs it.
    std::array<transmitter, max_radios> transmitters;

    void initialise(const air_settings &wanted)
    {
        pthread_mutexattr_t shared;
        pthread_mutexattr_init(&shared);
        pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
        pthread_mutexattr_setrobust(&shared, PTHREAD_MUTEX_ROBUST);
        pthread_mutex_init(&mutex, &shared);
        pthread_mutexattr_destroy(&shared);
        settings = wanted;
        wall_start_s = seconds_of(steady::now());
        if (settings.wall_paced)
            pps_edge_s = -std::fmod(seconds_of(std::chrono::system_clock::now()), 1.0);
        pps_edge_s += settings.pps_offset_s;
    }
};

deadline deadline_after(double seconds)
{
    const std::chrono::duration<double> span(seconds > 0.0 ? std::min(seconds, 1e6) : 0.0);
    return steady::now() + std::chrono::duration_cast<steady::duration>(span);
}

air::air(const arguments &given, const scene_plan *plan)
    : d_name(name_or_private(read_air_name(given))),
      d_memory(memory_prefix + d_name, sizeof(state),
               [wanted = read_air_settings(given), plan](void *memory) {
                   if (plan)
                       static_cast<state *>(memory)->staged.set(*plan);
                   static_cast<state *>(memory)->initialise(wanted);
               }),
      d_state(*static_cast<state *>(d_memory.data())),
      d_world(d_state.staged.complete(settings().world)), d_clocks(nullptr, dpa_clocks_destroy)
{
    shared_memory::remove_abandoned(memory_prefix);
    air_lock lock(*this);
    if (const auto conflict = find_conflict(given, settings()))
        throw std::invalid_argument("virtual USRP: " + *conflict + " differs from the air " +
                                    d_name + ", which is already running");
    if (plan && !d_state.staged.serves(*plan))
        throw std::invalid_argument("virtual USRP: the channels, the faults or the oscillator's "
                                    "record differ from the air " +
                                    d_name + ", which is already running");
    d_clocks.reset(dpa_clocks_create(&d_world, max_radios, settings().medium.interval_s, nullptr));
    if (!d_clocks)
        throw std::bad_alloc();
    // Drawing an old air's clocks up to the present takes a while, so let the others go on.
    const double now = now_s();
    const size_t used = d_state.slots_used;
    lock.unlock();
    for (size_t radio = 0; radio < used; radio++)
        own_time_s(radio, now);
}

air::~air()
{
    const air_lock lock(*this);
    if (d_seat) {
        vacate(*d_seat);
        advance();
    }
}

void air::lock()
{
    if (pthread_mutex_lock(&d_state.mutex) == EOWNERDEAD)
        pthread_mutex_consistent(&d_state.mutex);
}

void air::unlock()
{
    pthread_mutex_unlock(&d_state.mutex);
}

void air::sit(size_t seat)
{
    d_seat = seat;
    d_state.seats[seat].occupied = true;
    for (waiter &each : d_state.seats[seat].waiters) {
        sem_init(&each.bell, 1, 0);
        each.waiting = false;
    }
}

void air::vacate(size_t seat)
{
    d_state.seats[seat].occupied = false;
    if (seat < max_radios) {
        slot(seat).holds = {};
        for (size_t each = seat; each < seat + slot_count(seat); each++)
            tx(each).end_burst();
    }
}

void air::vacate_dead_seats()
{
    for (size_t seat = 0; seat < seat_count; seat++)
        if (d_state.seats[seat].occupied && seat != d_seat && !d_memory.taken_by_another(seat))
            vacate(seat);
}

size_t air::slot_count(size_t radio) const
{
    size_t end = radio + 1;
    while (end < max_radios && dpa_node_set_has(&d_world.further_channels, end))
        end++;
    return end - radio;
}

size_t air::join_as_radio(const radio_settings &settings)
{
    const auto first_where = [&](auto test) -> size_t {
        return std::find_if(d_state.slots.begin(), d_state.slots.end(), test) -
               d_state.slots.begin();
    };
    // A radio that comes back keeps its oscillator.
    size_t radio = first_where(
        [&](const radio_slot &each) { return each.used && each.serial.data() == settings.serial; });
    if (radio == max_radios)
        radio = first_where([](const radio_slot &each) { return !each.used; });
    radio = settings.slot.value_or(radio);
    if (radio == max_radios)
        throw std::runtime_error("virtual USRP: the air " + d_name +
                                 " has no room for more radios");
    if (dpa_node_set_has(&d_world.further_channels, radio))
        throw std::invalid_argument("virtual USRP: slot=" + std::to_string(radio) +
                                    " is a further channel of another radio");
    if (!d_memory.take_seat(radio))
        throw std::runtime_error("virtual USRP: radio " + std::string(slot(radio).serial.data()) +
                                 " on the air " + d_name + " is already in use");
    const size_t end = radio + slot_count(radio);
    d_memory.reserve(&tx(radio), (end - radio) * sizeof(transmitter));
    sit(radio);
    for (size_t each = radio; each < end; each++) {
        radio_slot &own = slot(each);
        own.openings++;
        own.used = true;
        own.serial = {};
        settings.serial.copy(own.serial.data(), max_name_length);
        own.delay_s = settings.delay_s;
        own.holds = {};
        tx(each).reset(settings);
    }
    d_state.slots_used = std::max(d_state.slots_used, end);
    return radio;
}

void air::join_as_observer()
{
    for (size_t seat = max_radios; seat < seat_count; seat++) {
        if (d_memory.take_seat(seat)) {
            sit(seat);
            hold_at(now_s());
            return;
        }
    }
    throw std::runtime_error("virtual USRP: the air " + d_name + " has no room for more observers");
}

void air::stream_at(size_t radio, double sample_rate_hz, double centre_hz)
{
    advance();
    dpa_medium_config &medium = d_state.settings.medium;
    if (medium.sample_rate_hz == 0.0)
        medium.sample_rate_hz = sample_rate_hz;
    if (medium.carrier_hz == 0.0)
        medium.carrier_hz = centre_hz;
    if (std::fabs(sample_rate_hz / medium.sample_rate_hz - 1.0) > rate_mismatch)
        throw std::invalid_argument("virtual USRP: every radio on the air " + d_name +
                                    " must stream at its sample rate, " +
                                    std::to_string(std::llround(medium.sample_rate_hz)) + " Hz");
    for (size_t each = radio; each < radio + slot_count(radio); each++)
        if (!std::exchange(slot(each).on_rate, true))
            tx(each).begin_at(std::max<int64_t>(0, sample_now(each)));
}

void air::hold_at(double time_s)
{
    if (d_seat)
        d_state.seats[*d_seat].hold_s = time_s;
}

double air::own_time_s(size_t radio, double true_time_s)
{
    return true_time_s + dpa_clocks_error_s(d_clocks.get(), radio, true_time_s);
}

int64_t air::sample_now(size_t radio)
{
    const double position = own_time_s(radio, now_s()) * settings().medium.sample_rate_hz;
    // Time stops on the very sample at which a radio holds it, and rounding must not lose that.
    return static_cast<int64_t>(std::floor(position - slot(radio).skew + 1e-2));
}

double air::step_s() const
{
    return rounds_a_step * settings().medium.interval_s;
}

double air::true_time_s(size_t radio, int64_t sample)
{
    const int64_t on_air = tx(radio).on_air();
    if (sample <= on_air)
        return now_s();
    const double rate_hz = settings().medium.sample_rate_hz;
    const int64_t near = std::min<int64_t>(sample, on_air + 1 + step_s() * rate_hz);
    const double own_s = (near + slot(radio).skew) / rate_hz;
    return own_s - dpa_clocks_error_at_own_s(d_clocks.get(), radio, own_s);
}

std::optional<int64_t> air::report_due(size_t radio)
{
    const radio_holds &holds = slot(radio).holds;
    if (settings().wall_paced || !holds.is_read || !holds.receiving || !holds.transmitting ||
        !tx(radio).events.size())
        return std::nullopt;
    const auto period = static_cast<int64_t>(report_period_s * settings().medium.sample_rate_hz);
    return (tx(radio).events.front().sample / period + 1) * period;
}

std::optional<double> air::virtual_limit_s()
{
    double limit_s = never;
    size_t streaming = 0;
    for (size_t radio = 0; radio < d_state.slots_used; radio++) {
        const radio_holds &holds = slot(radio).holds;
        if (!holds.transmitting && !holds.receiving)
            continue;
        int64_t limit = holds.receiving ? holds.read_end + holds.read_room : INT64_MAX;
        if (holds.transmitting)
            limit = std::min(limit,
                             std::max(tx(radio).queued_end() - holds.reserve, holds.grace_until));
        limit = std::max(limit, holds.forced_until);
        if (holds.is_reporting)
            limit = tx(radio).on_air();
        else if (const auto due = report_due(radio))
            limit = std::min(limit, *due);
        limit_s = std::min(limit_s, true_time_s(radio, limit));
        streaming++;
    }
    d_state.started = d_state.started || streaming >= settings().awaited_radios;
    if (!d_state.started || streaming == 0)
        return std::nullopt;
    for (size_t seat = max_radios; seat < seat_count; seat++)
        if (d_state.seats[seat].occupied)
            limit_s = std::min(limit_s, d_state.seats[seat].hold_s);
    return limit_s;
}

double air::wall_time_s() const
{
    return seconds_of(steady::now()) - d_state.wall_start_s;
}

void air::move_to(double time_s)
{
    d_state.now_s = time_s;
    for (size_t radio = 0; radio < d_state.slots_used; radio++)
        if (slot(radio).on_rate)
            tx(radio).run_until(sample_now(radio), settings().medium.carrier_hz);
    for (seat_state &seat : d_state.seats)
        if (seat.occupied)
            for (waiter &each : seat.waiters)
                if (each.until_s <= time_s)
                    each.ring();
}

void air::advance()
{
    if (settings().wall_paced) {
        move_to(wall_time_s());
        return;
    }
    while (const auto limit_s = virtual_limit_s()) {
        if (!(*limit_s > now_s()))
            return;
        move_to(*limit_s);
    }
}

bool air::wait(role who, double time_s, deadline limit)
{
    const auto start = steady::now();
    if (start >= limit || !d_seat)
        return false;
    deadline wake = std::min(limit, start + liveness_period);
    if (settings().wall_paced)
        wake = std::min(wake, deadline_after(time_s - wall_time_s()));
    const auto since_boot = std::chrono::nanoseconds(wake.time_since_epoch()).count();
    const timespec wake_spec{since_boot / 1000000000, since_boot % 1000000000};
    waiter &own = d_state.seats[*d_seat].waiters[static_cast<size_t>(who)];
    own.until_s = time_s - 1e-10;
    own.waiting = true;
    unlock();
    const bool rung = sem_clockwait(&own.bell, CLOCK_MONOTONIC, &wake_spec) == 0;
    lock();
    own.waiting = false;
    if (!rung && !settings().wall_paced)
        vacate_dead_seats();
    advance();
    return true;
}

void air::nudge(role who)
{
    if (d_seat)
        d_state.seats[*d_seat].waiters[static_cast<size_t>(who)].ring();
}

std::array<dpa_medium_radio, max_radios> air::antennas()
{
    std::array<dpa_medium_radio, max_radios> radios{};
    for (size_t radio = 0; radio < d_state.slots_used; radio++)
        if (slot(radio).on_rate)
            radios[radio] = {tx(radio).ring(),
                             transmitter::ring_size,
                             tx(radio).has_sent() ? tx(radio).on_air() : 0,
                             slot(radio).skew,
                             slot(radio).delay_s,
                             0.0,
                             tx(radio).switch_ring()};
    return radios;
}

const air_settings &air::settings() const
{
    return d_state.settings;
}

owned_medium air::make_medium(const dpa_medium_config &config) const
{
    return d_state.staged.make_medium(config, d_world);
}

double air::now_s() const
{
    return d_state.now_s;
}

double air::pps_edge_s() const
{
    return d_state.pps_edge_s;
}

radio_slot &air::slot(size_t radio)
{
    return d_state.slots[radio];
}

transmitter &air::tx(size_t radio)
{
    return d_state.transmitters[radio];
}

} // namespace dpasync::virtual_usrp
