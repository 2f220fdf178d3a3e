// SPDX-License-Identifier: GPL-3.0-or-later
#include "timed_stream.h"

#include <gnuradio/block_detail.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::dpasync
{
namespace
{

constexpr long double max_sample = 0x1p62L;
// A radio that tags its stream again may round differently. Anything more is worth a warning.
constexpr int64_t rounding_samples = 1;
// Of a sample. Less is the rounding of a tag's time, and turns no pilot by a tenth of a degree.
constexpr double least_lateness = 5e-4;
// A radio starts on a tick of its clock, which may be this far from the sample that was asked for.
constexpr double most_tick = 1.0 / 16.0;
// UHD's digital oscillators have steps of up to 15 Hz.
constexpr double least_mistuning_hz = 100.0;

// Seconds of the Unix epoch, in samples, are more than a double can count.
std::optional<std::pair<long double, double>> read_time(const pmt::pmt_t &time)
{
    if (!pmt::is_tuple(time) || pmt::length(time) != 2)
        return std::nullopt;
    const pmt::pmt_t whole = pmt::tuple_ref(time, 0), fraction = pmt::tuple_ref(time, 1);
    if (!(pmt::is_uint64(whole) || pmt::is_integer(whole)) || !pmt::is_real(fraction))
        return std::nullopt;
    return std::pair(pmt::is_uint64(whole) ? static_cast<long double>(pmt::to_uint64(whole))
                                           : static_cast<long double>(pmt::to_long(whole)),
                     pmt::to_double(fraction));
}

} // namespace

void sample_clock::follow_radio(const pmt::pmt_t &time, double true_rate_hz)
{
    const auto seconds = read_time(time);
    const std::optional<position> first = position_at(time);
    if (!seconds || !first)
        return;
    d_sample = first->sample;
    d_rate_hz = true_rate_hz;
    d_whole_s = seconds->first;
    d_fraction_s = seconds->second;
    if (std::fabs(first->late) > most_tick)
        d_fraction_s -= first->late / d_rate_hz;
}

std::optional<sample_clock::position> sample_clock::position_at(const pmt::pmt_t &time) const
{
    const auto seconds = read_time(time);
    if (!seconds)
        return std::nullopt;
    const long double since =
        (seconds->first - d_whole_s) * d_rate_hz + (seconds->second - d_fraction_s) * d_rate_hz;
    if (!(d_sample + since > -0.5L && d_sample + since < max_sample))
        return std::nullopt;
    const int64_t whole = std::llround(since);
    return position{d_sample + whole, static_cast<double>(since - whole)};
}

pmt::pmt_t sample_clock::time_of(int64_t sample) const
{
    const long double since =
        static_cast<long double>(sample - d_sample) + d_fraction_s * d_rate_hz;
    const long double whole = std::floor(since / d_rate_hz);
    const auto fraction = static_cast<double>((since - whole * d_rate_hz) / d_rate_hz);
    return pmt::make_tuple(pmt::from_uint64(static_cast<uint64_t>(d_whole_s + whole)),
                           pmt::from_double(std::max(fraction, 0.0)));
}

window_reader::window_reader(gr::block &owner, int port, const array_config &array,
                             const char *time_tag)
    : d_owner(owner), d_port(port), d_time_tag(pmt::intern(time_tag)), d_array(array),
      d_window(array.window()), d_log(owner.name()), d_clock(array->sample_rate_hz)
{
}

void window_reader::begin(const void *input, int count)
{
    d_input = static_cast<const dpa_iq *>(input);
    d_input_offset = d_owner.nitems_read(d_port);
    d_count = count;
    d_position = 0;
    d_owner.detail()->get_tags_in_range(d_tags, d_port, d_input_offset, d_input_offset + count,
                                        d_owner.unique_id());
    double rate_hz = d_array->sample_rate_hz;
    for (const gr::tag_t &tag : d_tags) {
        check_radio(tag);
        if (pmt::eq(tag.key, d_rate_tag) && pmt::is_real(tag.value))
            rate_hz = pmt::to_double(tag.value);
    }
    const auto is_other = [&](const gr::tag_t &tag) { return !pmt::eq(tag.key, d_time_tag); };
    d_tags.erase(std::remove_if(d_tags.begin(), d_tags.end(), is_other), d_tags.end());
    if (d_rx_error_hz && d_problem.empty() && !d_tags.empty() && d_tags.front().offset == 0 &&
        !std::exchange(d_follows_radio, true))
        d_clock.follow_radio(d_tags.front().value, rate_hz);
    std::reverse(d_tags.begin(), d_tags.end());
}

// A recording's tags may say anything. Another frequency than the first is a retune.
void window_reader::check_radio(const gr::tag_t &tag)
{
    const bool is_radio = d_rx_error_hz || pmt::write_string(tag.srcid).rfind("usrp_", 0) == 0;
    if (!is_radio || !d_problem.empty() || !pmt::is_real(tag.value))
        return;
    const double value = pmt::to_double(tag.value), carrier_hz = d_array->carrier_hz;
    const double reach_hz = std::max(d_array->tolerance * carrier_hz, least_mistuning_hz);
    if (!d_rx_error_hz && d_array->duplex == DPA_DUPLEX_HALF)
        d_problem =
            "on a radio, half duplex needs a USRP Node, or an Array Node with radio options";
    else if (pmt::eq(tag.key, d_rate_tag) &&
             !(std::fabs(value / d_array->sample_rate_hz - 1.0) <= DPA_RATE_MISMATCH))
        d_problem = fmt::format(
            "the radio runs at {:.9g} MS/s, but the array file's sample_rate is {:.9g} MS/s",
            value / 1e6, d_array->sample_rate_hz / 1e6);
    else if (pmt::eq(tag.key, d_freq_tag) && tag.offset == 0 &&
             !(std::fabs(value - carrier_hz - d_rx_error_hz.value_or(0.0)) <= reach_hz))
        d_problem = fmt::format(
            "the radio is tuned to {:.10g} MHz, but the array file's carrier is {:.10g} MHz",
            value / 1e6, carrier_hz / 1e6);
    if (!d_problem.empty())
        d_log.error("stopping: {:s}", d_problem);
}

int64_t window_reader::margin() const
{
    return d_late == 0.0 ? 0 : DPA_REGRID_MARGIN;
}

std::optional<timed_window> window_reader::peek()
{
    for (;;) {
        // The margin before a window stays in the input, so it is never passed.
        const int64_t soonest = d_time + margin();
        int64_t first = d_next.value_or(soonest);
        if (first < soonest)
            first += (soonest - first + d_window - 1) / d_window * d_window;
        const int64_t start = d_position + (first - d_time), end = start + d_window + margin();
        if (!d_tags.empty() && static_cast<int64_t>(d_tags.back().offset - d_input_offset) < end) {
            apply(d_tags.back());
            d_tags.pop_back();
            continue;
        }
        pass(std::min(start - margin(), d_count) - d_position);
        if (end > d_count)
            return std::nullopt;
        return timed_window{d_input + start, first, d_late};
    }
}

void window_reader::apply(const gr::tag_t &tag)
{
    const int64_t ahead = static_cast<int64_t>(tag.offset - d_input_offset) - d_position;
    const auto time = d_clock.position_at(tag.value);
    if (!time) {
        d_log.warn("ignoring a tag {:s} that is not (whole seconds, fraction): {:s}",
                   pmt::symbol_to_string(d_time_tag), pmt::write_string(tag.value));
        return;
    }
    const int64_t step = time->sample - (d_time + ahead);
    const double late = d_rx_error_hz && std::fabs(time->late) > least_lateness ? time->late : 0.0;
    if (std::fabs(static_cast<double>(step) + late - d_late) <= least_lateness)
        return;
    if (d_next && step < -rounding_samples)
        d_log.warn("{:s} went back by {:g} s; samples are dropped until it has caught up",
                   pmt::symbol_to_string(d_time_tag), -step / d_array->sample_rate_hz);
    pass(ahead);
    d_time = time->sample;
    d_late = late;
}

void window_reader::pass(int64_t count)
{
    d_position += count;
    d_time += count;
}

void window_reader::advance()
{
    pass(d_window);
    d_next = d_time + margin();
}

void window_reader::finish()
{
    d_owner.consume(d_port, static_cast<int>(d_position));
}

time_stamper::time_stamper(gr::block &owner, int port, const array_config &array)
    : d_owner(owner), d_port(port), d_clock(array->sample_rate_hz), d_window(array.window())
{
}

void time_stamper::stamp(int position, int64_t first)
{
    dpa_output round{};
    round.on_air = {first, static_cast<size_t>(d_window)};
    stamp(position, round, d_clock);
}

void time_stamper::stamp(int position, const dpa_output &round, const sample_clock &clock)
{
    const uint64_t start = d_owner.nitems_written(d_port) + position;
    const auto add = [&](uint64_t offset, const char *key, const pmt::pmt_t &value) {
        gr::tag_t tag;
        tag.offset = offset;
        tag.key = pmt::intern(key);
        tag.value = value;
        tag.srcid = d_owner.alias_pmt();
        d_owner.detail()->add_item_tag(d_port, tag);
    };
    if (round.starts_burst)
        add(start, "tx_sob", pmt::PMT_T);
    if (round.on_air.first != d_expected || round.starts_burst || start == 0)
        add(start, "tx_time", clock.time_of(round.on_air.first));
    if (round.ends_burst)
        add(start + round.on_air.count - 1, "tx_eob", pmt::PMT_T);
    d_expected = round.on_air.first + static_cast<int64_t>(round.on_air.count);
}

} // namespace gr::dpasync
