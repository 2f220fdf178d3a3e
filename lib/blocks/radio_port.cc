// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio_port.h"

#include "status_port.h"

#include <utility>

namespace gr::dpasync
{
namespace
{

template <typename Item> size_t bytes_in(const std::vector<Item> &items)
{
    return items.size() * sizeof(Item);
}

} // namespace

// Every key matters: without the RF policy gr-uhd moves the LO, and without the direction it drops
// a tune that equals the last.
pmt::pmt_t timed_dsp_tune(const pmt::pmt_t &time, double dsp_freq_hz)
{
    static const pmt::pmt_t policies = make_dictionary(
        {{"rf_freq_policy", pmt::intern("N")}, {"dsp_freq_policy", pmt::intern("M")}});
    static const pmt::pmt_t direction = make_dictionary({{"direction", pmt::intern("TX")}});
    static const pmt::pmt_t freq_key = pmt::intern("dsp_freq"), tune_key = pmt::intern("mtune"),
                            time_key = pmt::intern("time");
    const pmt::pmt_t tune = pmt::dict_add(policies, freq_key, pmt::from_double(dsp_freq_hz));
    return pmt::dict_add(pmt::dict_add(direction, tune_key, tune), time_key,
                         pmt::cons(pmt::tuple_ref(time, 0), pmt::tuple_ref(time, 1)));
}

radio_report::radio_report(const pmt::pmt_t &message)
{
    if (!pmt::is_pair(message) || !pmt::is_dict(pmt::cdr(message)))
        return;
    const auto field = [&](const char *key) {
        return pmt::dict_ref(pmt::cdr(message), pmt::intern(key), pmt::PMT_NIL);
    };
    if (const pmt::pmt_t when = field("time_spec"); pmt::is_pair(when))
        time = pmt::make_tuple(pmt::car(when), pmt::cdr(when));
    // Some codes go on, as in `underflow_in_packet`.
    for (pmt::pmt_t codes = field("event_code"); pmt::is_pair(codes); codes = pmt::cdr(codes))
        for (const auto fault : {DPA_RADIO_UNDERFLOW, DPA_RADIO_LATE_PACKET, DPA_RADIO_LOST_PACKET})
            if (pmt::write_string(pmt::car(codes)).rfind(dpa_radio_fault_name(fault), 0) == 0)
                faults.push_back(fault);
}

dpa_journal journal_buffer::sink()
{
    if (d_most_bytes == 0)
        return {};
    return {this,
            [](void *self, const uint8_t *bytes, size_t size) {
                radio_journal &kept = static_cast<journal_buffer *>(self)->d_journal;
                if (!kept.overran)
                    kept.messages.insert(kept.messages.end(), bytes, bytes + size);
            },
            [](void *self, int64_t first, const dpa_iq *window, const dpa_correction *correction) {
                static_cast<journal_buffer *>(self)->add_round(first, window, *correction);
            },
            [](void *self, dpa_radio_fault fault, dpa_span when) {
                radio_journal &kept = static_cast<journal_buffer *>(self)->d_journal;
                if (!kept.overran)
                    kept.events.push_back({dpa_radio_fault_name(fault), when});
            }};
}

void journal_buffer::add_round(int64_t first, const dpa_iq *window,
                               const dpa_correction &correction)
{
    if (d_journal.overran)
        return;
    d_journal.corrections.push_back(correction);
    if (window) {
        std::vector<dpa_span> &spans = d_journal.spans;
        if (spans.empty() || spans.back().first + static_cast<int64_t>(spans.back().count) != first)
            spans.push_back({first, 0});
        spans.back().count += d_window;
        d_journal.samples.insert(d_journal.samples.end(), window, window + d_window);
    }
    d_journal.overran = bytes_in(d_journal.samples) + bytes_in(d_journal.messages) +
                            bytes_in(d_journal.corrections) + bytes_in(d_journal.events) >
                        d_most_bytes;
}

// Growing a vector copies it, which the node's thread should seldom have to do.
radio_journal journal_buffer::spare() const
{
    radio_journal next;
    next.samples.reserve(d_most_bytes / sizeof(dpa_iq) / 16);
    return next;
}

radio_journal journal_buffer::swap(radio_journal next)
{
    next.overran = d_journal.overran;
    return std::exchange(d_journal, std::move(next));
}

} // namespace gr::dpasync
