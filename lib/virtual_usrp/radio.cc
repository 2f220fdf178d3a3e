// SPDX-License-Identifier: GPL-3.0-or-later
// Settings, time and the transmit side. radio_receive.cc has the rest.
#include "radio.h"

#include <algorithm>
#include <stdexcept>
#include <thread>

namespace dpasync::virtual_usrp
{
namespace
{

constexpr double highest_b2xx_clock_hz = 61.44e6;
constexpr double most_decimation = 512.0;
constexpr double command_timeout_s = 10.0;

size_t join(air &shared, const radio_settings &settings)
{
    const air_lock lock(shared);
    return shared.join_as_radio(settings);
}

instant instant_of(long double seconds)
{
    const long double whole_s = std::floor(seconds);
    return {static_cast<int64_t>(whole_s), static_cast<double>(seconds - whole_s)};
}

double chosen_b2xx_clock_hz(double rate_hz, double highest_hz)
{
    const double doublings = std::floor(std::log2(highest_hz / rate_hz));
    return rate_hz * std::min(most_decimation, std::exp2(doublings));
}

} // namespace

radio::radio(const arguments &given)
    : d_settings(read_radio_settings(given)), d_air(given), d_slot(join(d_air, d_settings)),
      d_time(d_air, d_slot, instant_of(d_settings.time_offset_s), traits().latches_old_time),
      d_clock_hz(d_settings.clock_hz.value_or(traits().clocks_hz[0])),
      d_channels(std::min(traits().channels, d_air.slot_count(d_slot))),
      d_medium(nullptr, dpa_medium_destroy)
{
    const dpa_world &world = d_air.settings().world;
    d_random = dpa_random_seeded(~world.seed, d_slot);
    d_tuning_error_hz =
        d_settings.tuning_error_hz.value_or(dpa_world_tuning_error_hz(&world, d_slot));
}

bool radio::wall_paced()
{
    return d_air.settings().wall_paced;
}

std::map<std::string, double> radio::counters()
{
    const air_lock lock(d_air);
    const tx_counters &counted = tx().counters;
    return {{"commands_run", counted.commands_run},
            {"commands_late", counted.commands_late},
            {"commands_lost", counted.commands_lost},
            {"commands_blocked", counted.commands_blocked},
            {"lo_tunes", counted.lo_tunes},
            {"underflows", counted.underflows},
            {"late_packets", counted.late_packets},
            {"lost_packets", counted.lost_packets},
            {"overflows", d_overflows},
            {"samples_sent", counted.samples_sent},
            {"oscillator_turns", counted.oscillator_turns}};
}

bool radio::is_streaming_two() const
{
    return (d_rx.users > 0 && d_rx.channels.size() > 1) ||
           (d_tx.users > 0 && d_tx.channels.size() > 1);
}

void radio::choose_clock(double rate_hz)
{
    const double highest_hz = highest_b2xx_clock_hz / (is_streaming_two() ? 2.0 : 1.0);
    if (traits().usb)
        d_clock_hz = b2xx_clock_hz(d_settings.clock_hz.value_or(
            chosen_b2xx_clock_hz(std::clamp(rate_hz, 1e4, highest_hz), highest_hz)));
}

double radio::set_rate(direction way, size_t, double rate_hz)
{
    const air_lock lock(d_air);
    stream &own = stream_of(way);
    if (d_streamed)
        return own.rate_hz = d_air.settings().medium.sample_rate_hz;
    choose_clock(rate_hz);
    own.rate_hz = d_clock_hz / std::clamp(std::round(d_clock_hz / rate_hz), 1.0, most_decimation);
    // A radio that is back on the air goes on counting at the air's rate.
    for (size_t each = 0; each < d_air.slot_count(d_slot) && !d_air.slot(d_slot).on_rate; each++)
        tx(each).set_rate(own.rate_hz, d_clock_hz);
    d_time.align(own.rate_hz);
    return own.rate_hz;
}

double radio::clock_hz()
{
    const air_lock lock(d_air);
    return d_clock_hz;
}

double radio::set_gain(direction way, size_t channel, double gain_db)
{
    const double step_db = traits().gain_step_db;
    gain_db = std::clamp(std::round(gain_db / step_db) * step_db, 0.0, traits().most_gain_db);
    const air_lock lock(d_air);
    d_air.advance();
    (way == direction::rx ? d_channels[channel].rx_gain : tx(channel).gain) =
        std::pow(10.0, (gain_db - nominal_gain_db) / 20);
    return gain_db;
}

// What stays of a channel's phase against the first's, at that frequency.
double radio::fixed_turns(direction way, size_t channel, double lo_hz)
{
    const uint64_t opening = traits().forgets_offsets ? d_air.slot(d_slot).openings : 0;
    const uint64_t chain = 2 * (d_slot + channel) + (way == direction::tx);
    dpa_random random =
        dpa_random_seeded(d_air.world().seed + std::llround(lo_hz), opening << 32 | chain);
    return channel == 0 ? 0.0 : dpa_random_uniform(&random);
}

double radio::tune_lo(direction way, size_t channel, double frequency_hz)
{
    const double wanted_hz = std::clamp(frequency_hz, traits().lowest_hz, traits().highest_hz);
    const double lo_hz = std::round(wanted_hz / traits().lo_step_hz) * traits().lo_step_hz;
    const air_lock lock(d_air);
    d_air.advance();
    const size_t sharing = traits().channels_an_lo, first = channel / sharing * sharing;
    double lo_turns = dpa_random_uniform(&d_random);
    // A timed tune leaves every LO as though it had run at this frequency since the air began.
    if (d_command_time && sharing == 1 && channel_count() > 1) {
        const dpa_medium_config &band = d_air.settings().medium;
        const bool has_run = way == direction::tx && d_air.slot(d_slot).on_rate;
        const double off_hz = lo_hz + d_tuning_error_hz - band.carrier_hz;
        lo_turns = has_run ? std::fmod(off_hz * tx().on_air() / band.sample_rate_hz, 1.0) : 0.0;
    }
    for (size_t each = first; each < std::min(first + sharing, channel_count()); each++) {
        const double phase_turns = lo_turns + fixed_turns(way, each, lo_hz);
        if (way == direction::tx)
            tx(each).tune_lo(lo_hz + d_tuning_error_hz, phase_turns);
        else
            d_channels[each].rx_phase_turns = phase_turns;
        chain_of(way, each).lo_hz = lo_hz;
    }
    chain_of(way, channel).lo_tunes++;
    return lo_hz;
}

double radio::lo_hz(direction way, size_t channel)
{
    const air_lock lock(d_air);
    return chain_of(way, channel).lo_hz;
}

// The first tune is at power-on.
bool radio::is_lo_locked(direction way, size_t channel)
{
    const air_lock lock(d_air);
    return chain_of(way, channel).lo_tunes > d_settings.lo_lock_failures + 1 ||
           !d_settings.lo_lock_failures;
}

void radio::receive_on_tx_port(size_t channel, bool is_chosen)
{
    const air_lock lock(d_air);
    d_air.advance();
    tx(channel).shares_port = is_chosen;
}

void radio::check_b2xx_streams(direction way, size_t count)
{
    const stream &other = stream_of(way == direction::rx ? direction::tx : direction::rx);
    if (other.users > 0 && other.channels.size() != count)
        throw std::runtime_error(
            "virtual USRP: a B210 cannot stream two channels one way and one the other");
    if (count > 1 &&
        d_settings.clock_hz.value_or(stream_of(way).rate_hz) >= highest_b2xx_clock_hz / 2.0 + 1.0)
        throw std::runtime_error(
            "virtual USRP: with two channels a B210's clock is 30.72 MHz at most");
}

void radio::open_stream(direction way, const channel_list &channels)
{
    const std::lock_guard setting_up(d_setting_up);
    if (wall_paced())
        std::this_thread::sleep_until(
            deadline_after(d_settings.setup_s.value_or(traits().setup_s)));
    air_lock lock(d_air);
    stream &own = stream_of(way);
    if (own.users > 0 && own.channels != channels)
        throw std::runtime_error(
            "virtual USRP: all the channels of one direction need one streamer");
    if (traits().usb)
        check_b2xx_streams(way, channels.size());
    const bool was_streaming_two = is_streaming_two();
    own.channels = channels;
    own.users++;
    for (size_t each = 0; way == direction::tx && each < channel_count(); each++)
        tx(each).is_unused = !std::count(channels.begin(), channels.end(), each);
    if (!traits().usb || was_streaming_two == is_streaming_two())
        return;
    // A B210 now picks a lower clock, and sets its time again to what it has just read.
    if (!d_streamed)
        choose_clock(own.rate_hz);
    lock.unlock();
    for (size_t each = 0; each < channel_count(); each++)
        tune_dsp(direction::tx, each, d_channels[each].tx.dsp_hz);
    if (wall_paced())
        set_time_now(time_now());
}

void radio::close_stream(direction way)
{
    const air_lock lock(d_air);
    stream_of(way).users--;
}

void radio::await_control(double round_trips)
{
    if (wall_paced())
        std::this_thread::sleep_until(
            deadline_after(round_trips * d_settings.control_s.value_or(traits().control_s)));
}

double radio::tune_dsp(direction way, size_t channel, double frequency_hz)
{
    const air_lock lock(d_air);
    const double steps = std::ldexp(1.0, traits().frequency_bits);
    const double count =
        std::clamp(std::round(frequency_hz / d_clock_hz * steps), -steps / 2, steps / 2 - 1);
    if (way == direction::tx)
        write_tx_frequency(channel, static_cast<int32_t>(count / steps * 0x1p32));
    return chain_of(way, channel).dsp_hz = count / steps * d_clock_hz;
}

// While the host waits for the radio. A receiver that feeds the transmitter falls behind meanwhile.
void radio::let_time_run_to(int64_t sample)
{
    int64_t &until = d_promises ? holds().forced_until : holds().grace_until;
    until = std::max(until, sample);
}

void radio::write_tx_frequency(size_t channel, int32_t word)
{
    transmitter &own = tx(channel);
    if (wall_paced())
        d_air.advance();
    std::optional<int64_t> at;
    if (d_command_time)
        at = d_time.sample_at(*d_command_time);
    if (own.write_frequency(word, at))
        return;
    own.counters.commands_blocked++;
    const deadline limit = deadline_after(command_timeout_s);
    while (!own.write_frequency(word, at)) {
        // This thread sends the samples too, so time must go on without them.
        const int64_t room_at = std::max(own.next_command(), tx().on_air()) + 1;
        let_time_run_to(room_at);
        d_air.advance();
        if (tx().on_air() < room_at &&
            !d_air.wait(role::command, d_air.true_time_s(d_slot, room_at), limit))
            throw std::runtime_error("virtual USRP: timed out on a full command queue");
    }
}

instant radio::time_now()
{
    await_control(0.5);
    air_lock lock(d_air);
    d_air.advance();
    const instant time = d_time.now();
    lock.unlock();
    await_control(0.5);
    return time;
}

instant radio::time_last_pps()
{
    const air_lock lock(d_air);
    d_air.advance();
    return d_time.last_pps();
}

void radio::set_time_now(instant time)
{
    await_control(traits().usb ? 3.0 : 1.0); // A B2xx takes three writes.
    const air_lock lock(d_air);
    d_air.advance();
    d_time.set_now(time);
}

void radio::set_time_next_pps(instant time)
{
    const air_lock lock(d_air);
    d_air.advance();
    d_time.set_next_pps(time);
}

void radio::set_command_time(std::optional<instant> time)
{
    const air_lock lock(d_air);
    d_command_time = time;
}

int64_t radio::samples_in(double seconds) const
{
    return std::llround(seconds * d_air.settings().medium.sample_rate_hz);
}

void radio::begin_streaming(direction way)
{
    const double rate_hz = stream_of(way).rate_hz;
    const chain &first = chain_of(way, stream_of(way).channels.front());
    const bool idle = !holds().receiving && !holds().transmitting;
    if (idle)
        d_time.align(rate_hz);
    d_air.stream_at(d_slot, rate_hz,
                    first.lo_hz + (way == direction::tx ? first.dsp_hz : -first.dsp_hz));
    if (std::exchange(d_streamed, true))
        return;
    for (size_t each = 0; each < d_air.slot_count(d_slot); each++) {
        tx(each).set_rate(rate_hz, d_clock_hz);
        tx(each).set_switch(dpa_switch_of(&d_air.world(), rate_hz));
        tx(each).plan_faults(d_settings);
    }
}

void radio::grant_head_start(int64_t from)
{
    holds().grace_until = from + samples_in(d_settings.head_start_s) + DPA_MEDIUM_LOOKAHEAD;
}

void radio::open_burst()
{
    holds().transmitting = true;
    holds().reserve = std::max<int64_t>(0, samples_in(d_settings.reserve_s) - DPA_MEDIUM_LOOKAHEAD);
    grant_head_start(holds().receiving ? std::max(holds().read_end, tx().on_air()) : tx().on_air());
}

bool radio::accept(const dpa_iq *const *samples, size_t from, const tx_packet &packet)
{
    const channel_list &used = d_tx.channels;
    for (size_t each = 0; each < channel_count(); each++) {
        const size_t buffer = std::find(used.begin(), used.end(), each) - used.begin();
        if (!tx(each).accept(samples[buffer < used.size() ? buffer : 0] + from, packet))
            return false;
    }
    return true;
}

size_t radio::send(const dpa_iq *const *samples, size_t count, std::optional<instant> stamp,
                   bool ends_burst, deadline limit)
{
    const air_lock lock(d_air);
    begin_streaming(direction::tx);
    if (!holds().transmitting)
        open_burst();
    const int64_t start = stamp ? d_time.sample_at(*stamp) : 0;
    if (count > 0 && stamp && !tx().bursting() && start > tx().queued_end()) {
        holds().grace_until = 0;
        for (size_t each = 0; each < channel_count(); each++)
            tx(each).expect_at(start);
    }
    if (count > 0 && std::exchange(d_burst_is_empty, false) && stamp)
        d_air.slot(d_slot).burst_start = start;
    size_t sent = 0;
    while (sent < count) {
        const size_t size = std::min(count - sent, d_settings.frame_samples);
        tx_packet packet{static_cast<int64_t>(size), 0, stamp.has_value(),
                         ends_burst && sent + size == count};
        if (stamp)
            packet.start = start + sent;
        else if (!tx().bursting() && !wall_paced())
            packet.start = holds().grace_until; // however far the head start has got
        if (wall_paced())
            d_air.advance();
        if (accept(samples, sent, packet)) {
            sent += size;
            continue;
        }
        // Time must go on without these samples.
        const int64_t room_at = tx().on_air() + d_settings.frame_samples;
        let_time_run_to(room_at);
        d_air.advance();
        if (tx().on_air() < room_at &&
            !d_air.wait(role::send, d_air.true_time_s(d_slot, room_at), limit))
            break;
    }
    // With a reserve, time waits for the next burst, until the stream itself is ended.
    if (ends_burst && sent == count)
        close_burst(d_settings.reserve_s > 0.0);
    else if (count > 0)
        d_air.advance();
    return sent;
}

void radio::close_burst(bool expects_another)
{
    holds().transmitting = expects_another;
    d_burst_is_empty = true;
    d_air.advance();
}

void radio::end_burst()
{
    const air_lock lock(d_air);
    for (size_t each = 0; each < channel_count(); each++)
        tx(each).end_burst();
    close_burst(d_promises);
}

std::optional<tx_report> radio::next_report()
{
    const air_lock lock(d_air);
    holds().is_read = d_promises;
    holds().is_reporting = false;
    d_air.advance();
    const std::optional<int64_t> due = d_air.report_due(d_slot);
    if (!tx().events.size() || due > tx().on_air())
        return std::nullopt;
    holds().is_reporting = due.has_value();
    const tx_event event = tx().events.front();
    const size_t channel = d_reported_channels++;
    if (d_reported_channels >= d_tx.channels.size()) {
        d_reported_channels = 0;
        tx().events.pop();
    }
    // On RFNoC a loss is the transport's to report, which does not know the time.
    if (event.what == tx_event::lost_packet && traits().rfnoc)
        return tx_report{event.what, std::nullopt, channel};
    return tx_report{event.what, d_time.of_sample(event.sample), channel};
}

} // namespace dpasync::virtual_usrp
