// SPDX-License-Identifier: GPL-3.0-or-later
#include "packet_cutter.h"

#include "timed_stream.h"

#include <algorithm>
#include <utility>

namespace gr::dpasync
{
namespace
{

constexpr double stream_stretch_s = 5e-3;

} // namespace

packet_cutter::packet_cutter(const std::string &length_tag, double rate_hz)
    : d_length_key(pmt::intern(length_tag)), d_rate_hz(rate_hz),
      d_most_samples(std::llround(DPA_LONGEST_PACKET_S * rate_hz))
{
}

void packet_cutter::set_time(cut_packet &packet, const pmt::pmt_t &time) const
{
    pmt::pmt_t tuple = time;
    if (pmt::is_pair(time))
        tuple = pmt::make_tuple(pmt::car(time), pmt::cdr(time));
    else if (pmt::is_real(time))
        tuple = pmt::make_tuple(pmt::from_long(0), time);
    else if (!pmt::is_tuple(time))
        tuple = pmt::make_tuple(time, pmt::from_double(0.0));
    if (const auto position = sample_clock(d_rate_hz).position_at(tuple))
        packet.at = position->sample;
    else
        packet.flaw = "its tx_time is not an array time, as seconds or as (whole, fraction)";
}

cut_packet packet_cutter::from_pdu(const pmt::pmt_t &pdu) const
{
    cut_packet packet;
    if (!pmt::is_pair(pdu) || !pmt::is_c32vector(pmt::cdr(pdu))) {
        packet.flaw = "it is not a PDU of complex samples; modulate it first";
        return packet;
    }
    const auto *samples =
        reinterpret_cast<const dpa_iq *>(pmt::c32vector_elements(pmt::cdr(pdu), packet.count));
    packet.samples.assign(samples, samples + std::min(packet.count, d_most_samples));
    if (pmt::is_dict(pmt::car(pdu)) && pmt::dict_has_key(pmt::car(pdu), d_time_key))
        set_time(packet, pmt::dict_ref(pmt::car(pdu), d_time_key, pmt::PMT_NIL));
    return packet;
}

bool packet_cutter::starts_packet(const gr::tag_t &tag) const
{
    return pmt::eq(tag.key, d_length_key) ||
           (pmt::eq(tag.key, d_start_key) && !pmt::is_false(tag.value));
}

void packet_cutter::open(const gr::tag_t &tag)
{
    if (!pmt::eq(tag.key, d_length_key))
        d_left = d_left ? d_left : SIZE_MAX;
    else if (pmt::is_uint64(tag.value) ||
             (pmt::is_integer(tag.value) && pmt::to_long(tag.value) > 0))
        d_left = pmt::to_uint64(tag.value);
}

size_t packet_cutter::take(const dpa_iq *samples, size_t count, uint64_t first,
                           const std::vector<gr::tag_t> &tags)
{
    const bool is_new = d_left == 0;
    for (const gr::tag_t &tag : tags)
        if (is_new && tag.offset == first && starts_packet(tag))
            open(tag);
    d_packet.is_stream = d_left == 0;
    size_t taken = std::min(
        count, d_packet.is_stream ? static_cast<size_t>(stream_stretch_s * d_rate_hz) + 1 : d_left);
    bool has_ended = d_packet.is_stream || taken == d_left;
    for (const gr::tag_t &tag : tags) {
        const size_t place = tag.offset - first;
        const bool is_at_start = is_new && place == 0;
        if (place >= taken)
            break;
        if (is_at_start && pmt::eq(tag.key, d_time_key)) {
            set_time(d_packet, tag.value);
        } else if (!is_at_start && starts_packet(tag)) {
            if (!d_packet.is_stream)
                d_packet.flaw = "the next one starts within it; after a change of rate, correct "
                                "its length tag with a Tagged Stream Multiply Length Tag block";
            taken = place;
            has_ended = true;
        } else if (d_left == SIZE_MAX && pmt::eq(tag.key, d_end_key) && !pmt::is_false(tag.value)) {
            taken = place + 1;
            has_ended = true;
        }
    }
    const size_t kept = std::min(taken, d_most_samples - d_packet.samples.size());
    d_packet.samples.insert(d_packet.samples.end(), samples, samples + kept);
    d_packet.count += taken;
    if (!has_ended && d_left == SIZE_MAX && d_packet.count > d_most_samples) {
        d_packet.flaw = "its tx_eob has not come, so what follows goes as a plain stream";
        has_ended = true;
    }
    d_left = has_ended ? 0 : d_left == SIZE_MAX ? d_left : d_left - taken;
    return taken;
}

std::optional<cut_packet> packet_cutter::pop()
{
    if (d_left > 0 || d_packet.count == 0)
        return std::nullopt;
    return std::exchange(d_packet, {});
}

} // namespace gr::dpasync
