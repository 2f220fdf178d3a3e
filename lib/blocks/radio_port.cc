// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio_port.h"

#include "status_port.h"
#include "timed_stream.h"

namespace gr::dpasync
{
namespace
{

// Longer gaps are crossed in one step, since the node is behind already.
constexpr double longest_coast_s = 1.0;

owned<dpa_actuator> create_actuator(const array_config &array, const radio_options &options)
{
    return create(dpa_actuator_create, dpa_actuator_destroy, array.get(), &options.actuator);
}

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

} // namespace

radio_port::radio_port(gr::block &owner, const array_config &array,
                       const std::optional<radio_options> &options)
    : d_owner(owner), d_present(options.has_value()), d_rate_hz(array->sample_rate_hz),
      d_window(array.window()), d_lead(array.lead_samples()),
      d_guard(create(dpa_stall_guard_create, dpa_stall_guard_destroy, array.get())),
      d_actuator(create_actuator(array, options.value_or(radio_options{}))),
      d_silence(d_window + DPA_PAYLOAD_MARGIN(d_window)),
      d_journal(d_window, options ? options->journal_bytes : 0)
{
    d_counts.command_interval_s = dpa_actuator_command_interval_s(d_actuator.get());
    const pmt::pmt_t reports = pmt::intern("async_msgs");
    owner.message_port_register_out(d_command_port);
    owner.message_port_register_in(reports);
    owner.set_msg_handler(reports, [this](const pmt::pmt_t &message) { take_report(message); });
}

// A radio that is still sending ignores time stamps, so a gap that is shorter than the lead has to
// be filled. A longer one has run the radio dry, and it will heed the next stamp.
void radio_port::open_gap(int64_t end)
{
    const int64_t length = end - d_next;
    d_gap_end = end;
    d_sends_gap = length <= d_lead;
    d_journal.add_event({"overflow", {d_next, static_cast<size_t>(length)}});
    if (length > longest_coast_s * d_rate_hz)
        d_next = end;
    const std::lock_guard lock(d_mutex);
    d_counts.overflows++;
}

std::optional<radio_port::lost_round> radio_port::next_lost_round(int64_t first)
{
    if (!d_present || !d_start)
        return std::nullopt;
    if (first > d_next && first != d_gap_end)
        open_gap(first);
    if (first <= d_next)
        return std::nullopt;
    return lost_round{d_next, d_sends_gap};
}

void radio_port::after_round(int64_t first, const dpa_iq *window, const dpa_correction &correction)
{
    d_start = d_start.value_or(first);
    d_next = first + d_window;
    d_journal.add_round(first, window, correction);
    const std::lock_guard lock(d_mutex);
    d_counts.elapsed_s = (d_next - *d_start) / d_rate_hz;
}

void radio_port::watch_own_pilot(const dpa_link &own)
{
    if (d_present)
        dpa_stall_guard_hear(d_guard.get(), &own);
}

const dpa_iq *radio_port::screen(const dpa_iq *payload, const dpa_correction &correction) const
{
    return dpa_stall_guard_mutes(d_guard.get(), &correction) ? d_silence.data() : payload;
}

dpa_rotation radio_port::actuate(const dpa_correction &correction)
{
    const dpa_actuation actuation = dpa_actuator_step(d_actuator.get(), &correction);
    if (actuation.command_due) {
        d_owner.message_port_pub(
            d_command_port,
            timed_dsp_tune(time_of(correction.sample, d_rate_hz), actuation.dsp_freq_hz));
        const std::lock_guard lock(d_mutex);
        d_counts.commands++;
    }
    return actuation.rotation;
}

void radio_port::take_report(const pmt::pmt_t &message)
{
    if (!pmt::is_pair(message) || !pmt::is_dict(pmt::cdr(message)))
        return;
    const auto field = [&](const char *key) {
        return pmt::dict_ref(pmt::cdr(message), pmt::intern(key), pmt::PMT_NIL);
    };
    // A report can be 100 ms old, so go by its own time where it has one.
    const pmt::pmt_t time = field("time_spec");
    int64_t sample = d_next;
    if (pmt::is_pair(time))
        sample =
            sample_at(pmt::make_tuple(pmt::car(time), pmt::cdr(time)), d_rate_hz).value_or(sample);
    for (pmt::pmt_t codes = field("event_code"); pmt::is_pair(codes); codes = pmt::cdr(codes)) {
        const std::string code = pmt::write_string(pmt::car(codes));
        const std::lock_guard lock(d_mutex);
        if (code == "underflow" || code == "underflow_in_packet")
            d_counts.underflows++;
        else if (code == "time_error")
            d_counts.late_packets++;
        else if (code == "seq_error" || code == "seq_error_in_burst")
            d_counts.lost_packets++;
        else
            continue;
        d_journal.add_event({code, {sample, 0}});
        dpa_stall_guard_report(d_guard.get(), sample, d_next);
    }
}

radio_counts radio_port::counts() const
{
    const std::lock_guard lock(d_mutex);
    return d_counts;
}

} // namespace gr::dpasync
