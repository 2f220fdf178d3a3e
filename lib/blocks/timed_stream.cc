// SPDX-License-Identifier: GPL-3.0-or-later
#include "timed_stream.h"

#include <gnuradio/block_detail.h>

#include <algorithm>
#include <cmath>

namespace gr::dpasync
{
namespace
{

constexpr long double max_sample = 0x1p62L;
// A radio that tags its stream again may round differently. Anything more is worth a warning.
constexpr int64_t rounding_samples = 1;

} // namespace

// Seconds of the Unix epoch, in samples, are more than a double can count.
std::optional<int64_t> sample_at(const pmt::pmt_t &time, double rate_hz)
{
    if (!pmt::is_tuple(time) || pmt::length(time) != 2)
        return std::nullopt;
    const pmt::pmt_t whole = pmt::tuple_ref(time, 0), fraction = pmt::tuple_ref(time, 1);
    if (!(pmt::is_uint64(whole) || pmt::is_integer(whole)) || !pmt::is_real(fraction))
        return std::nullopt;
    const long double seconds = pmt::is_uint64(whole)
                                    ? static_cast<long double>(pmt::to_uint64(whole))
                                    : static_cast<long double>(pmt::to_long(whole));
    const long double sample = seconds * rate_hz + pmt::to_double(fraction) * rate_hz;
    if (!(sample >= 0 && sample < max_sample))
        return std::nullopt;
    return std::llround(sample);
}

pmt::pmt_t time_of(int64_t sample, double rate_hz)
{
    const long double whole = std::floor(static_cast<long double>(sample) / rate_hz);
    const auto fraction = static_cast<double>((sample - whole * rate_hz) / rate_hz);
    return pmt::make_tuple(pmt::from_uint64(static_cast<uint64_t>(whole)),
                           pmt::from_double(std::max(fraction, 0.0)));
}

window_reader::window_reader(gr::block &owner, int port, const array_config &array,
                             const char *time_tag)
    : d_owner(owner), d_port(port), d_time_tag(pmt::intern(time_tag)),
      d_rate_hz(array->sample_rate_hz), d_window(array.window()), d_log(owner.name())
{
}

void window_reader::begin(const void *input, int count)
{
    d_input = static_cast<const dpa_iq *>(input);
    d_input_offset = d_owner.nitems_read(d_port);
    d_count = count;
    d_position = 0;
    d_owner.detail()->get_tags_in_range(d_tags, d_port, d_input_offset, d_input_offset + count,
                                        d_time_tag, d_owner.unique_id());
    std::reverse(d_tags.begin(), d_tags.end());
}

std::optional<timed_window> window_reader::peek()
{
    for (;;) {
        int64_t first = d_next.value_or(d_time);
        if (first < d_time)
            first += (d_time - first + d_window - 1) / d_window * d_window;
        const int64_t start = d_position + (first - d_time);
        if (!d_tags.empty() &&
            static_cast<int64_t>(d_tags.back().offset - d_input_offset) < start + d_window) {
            apply(d_tags.back());
            d_tags.pop_back();
            continue;
        }
        pass(std::min(start, d_count) - d_position);
        if (start + d_window > d_count)
            return std::nullopt;
        return timed_window{d_input + d_position, first};
    }
}

void window_reader::apply(const gr::tag_t &tag)
{
    const int64_t ahead = static_cast<int64_t>(tag.offset - d_input_offset) - d_position;
    const std::optional<int64_t> time = sample_at(tag.value, d_rate_hz);
    if (!time) {
        d_log.warn("ignoring a tag {:s} that is not (whole seconds, fraction): {:s}",
                   pmt::symbol_to_string(d_time_tag), pmt::write_string(tag.value));
        return;
    }
    const int64_t step = *time - (d_time + ahead);
    if (step == 0)
        return;
    if (d_next && step < -rounding_samples)
        d_log.warn("{:s} went back by {:g} s; samples are dropped until it has caught up",
                   pmt::symbol_to_string(d_time_tag), -step / d_rate_hz);
    pass(ahead);
    d_time = *time;
}

void window_reader::pass(int64_t count)
{
    d_position += count;
    d_time += count;
}

void window_reader::advance()
{
    pass(d_window);
    d_next = d_time;
}

void window_reader::finish()
{
    d_owner.consume(d_port, static_cast<int>(d_position));
}

time_stamper::time_stamper(gr::block &owner, int port, const array_config &array)
    : d_owner(owner), d_port(port), d_rate_hz(array->sample_rate_hz), d_window(array.window())
{
}

void time_stamper::stamp(int position, int64_t first)
{
    const uint64_t offset = d_owner.nitems_written(d_port) + position;
    if (first != d_expected || offset == 0) {
        gr::tag_t tag;
        tag.offset = offset;
        tag.key = pmt::intern("tx_time");
        tag.value = time_of(first, d_rate_hz);
        tag.srcid = d_owner.alias_pmt();
        d_owner.detail()->add_item_tag(d_port, tag);
    }
    d_expected = first + d_window;
}

} // namespace gr::dpasync
