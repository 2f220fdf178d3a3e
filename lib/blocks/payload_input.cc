// SPDX-License-Identifier: GPL-3.0-or-later
#include "payload_input.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::dpasync
{
namespace
{

constexpr size_t min_ring_samples = 65536;
constexpr double max_samples = 0x1p61;
// A source could take very long to make up more than this.
constexpr double far_behind_s = 10.0;

int64_t start_sample(const payload_options &options, double rate_hz)
{
    const long double sample = static_cast<long double>(options.start_s) * rate_hz;
    if (!(sample >= 0 && sample < max_samples))
        throw std::invalid_argument("the payload's start must be a time from 0 s on");
    if (static_cast<double>(options.period) >= max_samples)
        throw std::invalid_argument("the payload's period is too long");
    return std::llround(sample);
}

} // namespace

payload_input::payload_input(gr::block &owner, const array_config &array,
                             const payload_options &options)
    : d_owner(owner), d_options(options), d_rate_hz(array->sample_rate_hz),
      d_start(start_sample(options, d_rate_hz)), d_log(owner.name()), d_window(array.window()),
      d_scratch(array.window() + DPA_PAYLOAD_MARGIN(array.window()))
{
    d_ring.resize(std::max(min_ring_samples, 8 * d_scratch.size()));
}

void payload_input::forecast(int round_items, gr_vector_int &required) const
{
    required[0] = d_waiting ? 0 : round_items;
    if (required.size() > port)
        required[port] = d_waiting ? 1 : 0;
}

void payload_input::begin(const gr_vector_const_void_star &inputs, const gr_vector_int &counts)
{
    const bool connected = inputs.size() > port;
    d_input = connected ? static_cast<const dpa_iq *>(inputs[port]) : nullptr;
    d_count = connected ? counts[port] : 0;
    d_used = 0;
}

void payload_input::finish()
{
    if (d_input)
        d_owner.consume(port, static_cast<int>(d_used));
}

std::optional<const dpa_iq *> payload_input::read(dpa_span span, dpa_state state)
{
    const auto count = static_cast<int64_t>(span.count);
    d_late = 0;
    if (!d_input)
        return d_on ? nullptr : gather(-count, count);

    const int64_t first = seek(span.first);
    // A payload that is waited for, and only rotated, needs neither reading ahead nor history.
    const bool is_direct = d_options.wait && !d_options.resample;
    if (is_direct && d_on && first == d_taken && count <= d_count - d_used)
        return take_in_place(count);
    fill(is_direct ? count : capacity() / 2);
    const int64_t shortfall = first + count - d_taken;
    d_waiting = shortfall > 0 && d_options.wait;
    if (!d_warned && shortfall > far_behind_s * d_rate_hz + d_options.period) {
        d_log.warn("array time is {:.0f} s, far past the payload's start at {:.0f} s: "
                   "set a later start, or the payload's period",
                   span.first / d_rate_hz, d_start / d_rate_hz);
        d_warned = true;
    }
    if (d_waiting)
        return std::nullopt;
    d_late = d_on && dpa_state_sends(state) ? std::clamp<int64_t>(shortfall, 0, d_window) : 0;
    if (!d_warned && shortfall > 0 && dpa_state_sends(state)) {
        d_log.warn(
            "the payload is late or has ended, so the pilot goes on without it; this input takes a "
            "stream that never pauses, so send packets through an Array Sink or a Packet Feeder");
        d_warned = true;
    }
    return gather(d_on ? first : -count, count);
}

// The position in the stream of the sample that belongs at that array time.
int64_t payload_input::seek(int64_t array_sample)
{
    if (array_sample < d_start)
        return array_sample - d_start;
    int64_t position = array_sample - d_start - d_skipped;
    if (const auto period = static_cast<int64_t>(d_options.period)) {
        int64_t periods = 0;
        if (position > d_taken)
            periods = (position - d_taken) / period;
        else if (position < d_oldest)
            periods = -((d_oldest - position + period - 1) / period);
        d_skipped += periods * period;
        position -= periods * period;
    }
    return d_wanted = position;
}

const dpa_iq *payload_input::take_in_place(int64_t count)
{
    d_waiting = false;
    d_oldest = d_taken += count;
    return d_input + std::exchange(d_used, d_used + count);
}

void payload_input::fill(int64_t ahead)
{
    const int64_t unwanted =
        std::clamp<int64_t>(d_wanted - capacity() / 2 - d_taken, 0, d_count - d_used);
    if (unwanted) {
        d_used += unwanted;
        d_oldest = d_taken += unwanted;
    }
    for (;;) {
        const int64_t slot = d_taken % capacity();
        const int64_t count =
            std::min({d_count - d_used, d_wanted + ahead - d_taken, capacity() - slot});
        if (count <= 0)
            break;
        std::copy_n(d_input + d_used, count, d_ring.begin() + slot);
        d_used += count;
        d_taken += count;
    }
    d_oldest = std::max(d_oldest, d_taken - capacity());
}

// Samples that the ring does not hold are zeros.
const dpa_iq *payload_input::gather(int64_t first, int64_t count)
{
    const int64_t from = std::max(first, d_oldest), to = std::min(first + count, d_taken);
    if (to - from == count && first % capacity() + count <= capacity())
        return d_ring.data() + first % capacity();
    std::fill_n(d_scratch.begin(), count, dpa_iq{});
    for (int64_t position = from; position < to;) {
        const int64_t slot = position % capacity();
        const int64_t length = std::min(to - position, capacity() - slot);
        std::copy_n(d_ring.begin() + slot, length, d_scratch.begin() + (position - first));
        position += length;
    }
    return d_scratch.data();
}

} // namespace gr::dpasync
