// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/dpasync/channel_joiner.h>

#include "timed_stream.h"

#include <algorithm>

namespace gr::dpasync
{
namespace
{

// Samples. A radio needs some time between two bursts, so a shorter gap is filled instead.
constexpr int64_t shortest_joined_gap = 8;

// One input, during a call of `general_work`.
struct joined_input {
    const gr_complex *samples;
    int64_t count, used;
    uint64_t offset;             // of its first item
    std::vector<gr::tag_t> tags; // the next is last
    int64_t next = 0;            // when the next item goes on air
    pmt::pmt_t stamp;            // the last that it gave

    int64_t items_to(const gr::tag_t &tag) const { return tag.offset - offset - used; }
};

class channel_joiner_impl final : public channel_joiner
{
public:
    channel_joiner_impl(const array_config &array, int channels, double true_rate_hz)
        : gr::block("channel_joiner",
                    gr::io_signature::make(channels, channels, sizeof(gr_complex)),
                    gr::io_signature::make(channels, channels, sizeof(gr_complex))),
          d_true_rate_hz(true_rate_hz), d_clock(array->sample_rate_hz), d_inputs(channels)
    {
        set_tag_propagation_policy(TPP_DONT);
    }

    void forecast(int, gr_vector_int &required) override
    {
        std::fill(required.begin(), required.end(), 1);
    }

    int general_work(int room, gr_vector_int &counts, gr_vector_const_void_star &inputs,
                     gr_vector_void_star &outputs) override
    {
        for (size_t port = 0; port < d_inputs.size(); port++)
            begin(port, inputs[port], counts[port]);
        int produced = 0;
        while (produced < room && read_stamps())
            produced += join(outputs, produced, room - produced);
        for (size_t port = 0; port < d_inputs.size(); port++)
            consume(port, d_inputs[port].used);
        return produced;
    }

private:
    void begin(size_t port, const void *samples, int count)
    {
        joined_input &own = d_inputs[port];
        own.samples = static_cast<const gr_complex *>(samples);
        own.count = count;
        own.used = 0;
        own.offset = nitems_read(port);
        get_tags_in_window(own.tags, port, 0, count);
        const auto is_other = [&](const gr::tag_t &tag) {
            return !is_stamp(tag) && !pmt::eq(tag.key, d_end_key);
        };
        own.tags.erase(std::remove_if(own.tags.begin(), own.tags.end(), is_other), own.tags.end());
        // A burst may be one sample long, and its stamp comes first.
        std::sort(own.tags.begin(), own.tags.end(),
                  [&](const gr::tag_t &one, const gr::tag_t &other) {
                      return std::pair(one.offset, !is_stamp(one)) >
                             std::pair(other.offset, !is_stamp(other));
                  });
    }

    bool is_stamp(const gr::tag_t &tag) const { return pmt::eq(tag.key, d_time_key); }

    // False once an input has run out, since nobody knows when its next sample is due.
    bool read_stamps()
    {
        for (joined_input &own : d_inputs) {
            if (own.used == own.count)
                return false;
            for (; !own.tags.empty() && is_stamp(own.tags.back()) &&
                   own.items_to(own.tags.back()) == 0;
                 own.tags.pop_back()) {
                own.stamp = own.tags.back().value;
                if (!std::exchange(d_has_clock, true))
                    d_clock.follow_radio(own.stamp, d_true_rate_hz);
                if (const auto position = d_clock.position_at(own.stamp))
                    own.next = position->sample;
            }
        }
        return true;
    }

    // Writes one stretch in which no input starts or stops, and returns its length.
    int64_t join(gr_vector_void_star &outputs, int position, int64_t count)
    {
        const auto is_sooner = [](const auto &one, const auto &other) {
            return one.next < other.next;
        };
        const joined_input &soonest =
            *std::min_element(d_inputs.begin(), d_inputs.end(), is_sooner);
        const uint64_t offset = nitems_written(0) + position;
        if (!d_is_open)
            add_item_tag(0, offset, d_start_key, pmt::PMT_T);
        if (!d_is_open || soonest.next < d_next || soonest.next - d_next > shortest_joined_gap) {
            if (soonest.stamp)
                add_item_tag(0, offset, d_time_key, soonest.stamp);
            d_next = soonest.next;
        }
        for (const joined_input &own : d_inputs)
            count = std::min(count, own.next > d_next ? own.next - d_next : unbroken_count(own));
        d_is_open = false;
        for (size_t port = 0; port < d_inputs.size(); port++)
            d_is_open |=
                pass(d_inputs[port], static_cast<gr_complex *>(outputs[port]) + position, count);
        if (!d_is_open)
            add_item_tag(0, offset + count - 1, d_end_key, pmt::PMT_T);
        d_next += count;
        return count;
    }

    int64_t unbroken_count(const joined_input &own) const
    {
        if (own.tags.empty())
            return own.count - own.used;
        return own.items_to(own.tags.back()) + !is_stamp(own.tags.back());
    }

    // Returns whether that input needs the burst to go on.
    bool pass(joined_input &own, gr_complex *output, int64_t count)
    {
        if (own.next > d_next) {
            std::fill_n(output, count, gr_complex());
            return own.next - (d_next + count) <= shortest_joined_gap;
        }
        std::copy_n(own.samples + own.used, count, output);
        own.used += count;
        own.next += count;
        const bool has_ended = !own.tags.empty() && own.items_to(own.tags.back()) < 0;
        if (has_ended)
            own.tags.pop_back();
        return !has_ended;
    }

    const pmt::pmt_t d_start_key = pmt::intern("tx_sob"), d_time_key = pmt::intern("tx_time"),
                     d_end_key = pmt::intern("tx_eob");
    const double d_true_rate_hz;
    sample_clock d_clock;
    std::vector<joined_input> d_inputs;
    bool d_has_clock = false, d_is_open = false;
    int64_t d_next = 0; // when the next output goes on air
};

} // namespace

channel_joiner::sptr channel_joiner::make(const array_config &array, size_t channels,
                                          double true_rate_hz)
{
    if (channels < 1 || channels > array.node_count() || !(true_rate_hz > 0.0))
        throw std::invalid_argument("a Channel Joiner needs a sample rate, and no more channels "
                                    "than the array has antennas");
    return gnuradio::make_block_sptr<channel_joiner_impl>(array, channels, true_rate_hz);
}

} // namespace gr::dpasync
