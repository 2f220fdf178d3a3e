// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the packets in a tagged stream or a PDU.
#ifndef DPASYNC_BLOCKS_PACKET_CUTTER_H
#define DPASYNC_BLOCKS_PACKET_CUTTER_H

#include <dpasync/payload/feed.h>
#include <gnuradio/tags.h>

#include <optional>
#include <vector>

namespace gr::dpasync
{

struct cut_packet {
    std::vector<dpa_iq> samples; /**< Only the first few, of one that is too long to send. */
    size_t count = 0;
    int64_t at = DPA_NOW;
    bool is_stream = false;
    std::string flaw; /**< Why it cannot be sent, or nothing. */

    dpa_packet view() const { return {samples.data(), count, at, is_stream}; }
};

class packet_cutter
{
public:
    packet_cutter(const std::string &length_tag, double rate_hz);

    cut_packet from_pdu(const pmt::pmt_t &pdu) const;
    /**
     * Takes samples from item `first` on, up to the end of a packet or of a stretch of plain
     * stream, and returns how many. `tags` are those of the `count` items, in order.
     */
    size_t take(const dpa_iq *samples, size_t count, uint64_t first,
                const std::vector<gr::tag_t> &tags);
    /** The packet that the last samples completed. */
    std::optional<cut_packet> pop();
    bool is_within_packet() const { return d_left > 0; }

private:
    bool starts_packet(const gr::tag_t &tag) const;
    void open(const gr::tag_t &tag);
    void set_time(cut_packet &packet, const pmt::pmt_t &time) const;

    const pmt::pmt_t d_length_key, d_time_key = pmt::intern("tx_time");
    const pmt::pmt_t d_start_key = pmt::intern("tx_sob"), d_end_key = pmt::intern("tx_eob");
    const double d_rate_hz;
    const size_t d_most_samples;
    cut_packet d_packet;
    size_t d_left = 0; // of the open packet. SIZE_MAX until its `tx_eob`
};

} // namespace gr::dpasync

#endif
