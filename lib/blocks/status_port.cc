// SPDX-License-Identifier: GPL-3.0-or-later
#include "status_port.h"

#include <cmath>

namespace gr::dpasync
{
namespace
{

constexpr double min_interval_s = 0.001;
constexpr double overdue_s = 1.0;
// On a network that is fit for an array.
constexpr double longest_message_age_s = 0.05;

pmt::pmt_t describe_link(const dpa_link_status &link, double carrier_hz, double clock_gap_s)
{
    return make_dictionary({
        {"use", pmt::intern(dpa_link_use_name(link.use))},
        {"snr_db", pmt::from_double(10.0 * std::log10(link.estimate.snr))},
        {"offset_hz", pmt::from_double(link.estimate.rate * carrier_hz)},
        {"offset_s", pmt::from_double(link.estimate.offset_s)},
        {"gap_deg", pmt::from_double(link.gap_deg)},
        {"q1", pmt::from_double(link.estimate.q1_s)},
        {"q2", pmt::from_double(link.estimate.q2_per_s)},
        {"message_age_s", pmt::from_double(link.message_age_s)},
        {"clock_gap_s", pmt::from_double(clock_gap_s)},
        {"messages", pmt::from_uint64(link.messages)},
        {"missed", pmt::from_uint64(link.missed)},
        {"stale", pmt::from_uint64(link.stale)},
        {"invalid", pmt::from_uint64(link.invalid)},
    });
}

pmt::pmt_t describe_radio(const dpa_radio_status &radio)
{
    return make_dictionary({
        {"overflows", pmt::from_uint64(radio.faults[DPA_RADIO_OVERFLOW])},
        {"underflows", pmt::from_uint64(radio.faults[DPA_RADIO_UNDERFLOW])},
        {"late_packets", pmt::from_uint64(radio.faults[DPA_RADIO_LATE_PACKET])},
        {"lost_packets", pmt::from_uint64(radio.faults[DPA_RADIO_LOST_PACKET])},
        {"bursts", pmt::from_uint64(radio.bursts)},
        {"own_pilot_deg", pmt::from_double(radio.own_pilot_rad / DPA_RAD_PER_DEG)},
    });
}

pmt::pmt_t describe_payload(const array_config &array, const dpa_payload_status &payload)
{
    dpa_error problem = {""};
    dpa_payload_check(array.get(), &payload.verdict, &problem);
    return make_dictionary({
        {"sent", pmt::from_uint64(payload.sent)},
        {"clipped", pmt::from_uint64(payload.verdict.clipped)},
        {"late", pmt::from_uint64(payload.late)},
        {"dropped", pmt::from_uint64(payload.dropped)},
        {"packets", pmt::from_uint64(payload.packets)},
        {"missed_packets", pmt::from_uint64(payload.missed_packets)},
        {"is_fed", pmt::from_bool(payload.is_fed)},
        {"problem", pmt::intern(problem.text)},
    });
}

pmt::pmt_t describe_targets(const array_config &array, const dpa_aim_status &aim, size_t node)
{
    pmt::pmt_t by_name = pmt::make_dict();
    for (size_t index = aim.target_count; index-- > 0;) {
        const dpa_aim_estimate &target = aim.targets[index];
        const dpa_iq arrival = target.arrivals[node];
        const bool is_named = index < array.targets().size();
        by_name = pmt::dict_add(
            by_name, pmt::intern(is_named ? array.targets()[index].name : "target"),
            make_dictionary({
                {"age_s", pmt::from_double(target.age_s)},
                {"power_db", pmt::from_double(target.power_db)},
                {"sir_db", pmt::from_double(target.sir_db)},
                {"members", pmt::from_uint64(aim.member_count)},
                {"own_level", pmt::from_double(std::hypot(arrival.re, arrival.im))},
                {"own_phase_deg",
                 pmt::from_double(std::atan2(arrival.im, arrival.re) / DPA_RAD_PER_DEG)},
            }));
    }
    return by_name;
}

} // namespace

pmt::pmt_t make_dictionary(std::initializer_list<std::pair<const char *, pmt::pmt_t>> entries)
{
    pmt::pmt_t dictionary = pmt::make_dict();
    // A dictionary prints its latest entry first.
    for (auto entry = std::rbegin(entries); entry != std::rend(entries); ++entry)
        dictionary = pmt::dict_add(dictionary, pmt::intern(entry->first), entry->second);
    return dictionary;
}

report_timer::report_timer(const array_config &array, double interval_s)
    : d_rate_hz(array->sample_rate_hz)
{
    set_interval(interval_s);
}

void report_timer::set_interval(double interval_s)
{
    if (!(interval_s >= min_interval_s))
        throw std::invalid_argument("the interval between reports must be at least 0.001 s");
    d_interval_s = interval_s;
}

bool report_timer::due(int64_t sample, bool urgent)
{
    const double interval_s = urgent ? min_interval_s : d_interval_s.load();
    if (d_last && sample - *d_last < interval_s * d_rate_hz - 0.5)
        return false;
    d_last = sample;
    return true;
}

status_source status_of(dpa_station *station, std::mutex &mutex, bool has_radio)
{
    status_source source{
        [station] { return dpa_station_status(station); },
        [station](size_t link) { return dpa_node_link_status(dpa_station_node(station), link); },
        mutex};
    source.clock_gap_s = [station](size_t node) { return dpa_station_clock_gap_s(station, node); };
    source.payload = [station] { return dpa_station_payload_status(station); };
    source.aim = [station] { return dpa_station_aim_status(station); };
    if (has_radio)
        source.radio = [station] { return dpa_station_radio_status(station); };
    return source;
}

status_port::status_port(gr::block &owner, const array_config &array, size_t node,
                         double interval_s, status_source source)
    : d_owner(owner), d_array(array), d_node(node), d_lead(array.lead_samples()),
      d_source(std::move(source)), d_log("node " + array.names()[node]), d_timer(array, interval_s),
      d_rounds_until_overdue(std::llround(std::ceil(overdue_s / array->interval_s)))
{
    if (!owner.has_msg_port(d_port))
        owner.message_port_register_out(d_port);
}

pmt::pmt_t status_port::describe() const
{
    std::unique_lock lock(d_source.mutex);
    const dpa_status status = d_source.node();
    std::vector<dpa_link_status> links(status.link_count);
    std::vector<double> clock_gaps_s(links.size());
    for (size_t link = 0; link < links.size(); link++) {
        links[link] = d_source.link(link);
        clock_gaps_s[link] = clock_gap_s(links[link].node);
    }
    const dpa_radio_status radio = d_source.radio ? d_source.radio() : dpa_radio_status{};
    const dpa_payload_status payload = d_source.payload ? d_source.payload() : dpa_payload_status{};
    const dpa_aim_status aim = d_source.aim ? d_source.aim() : dpa_aim_status{};
    lock.unlock();

    pmt::pmt_t by_name = pmt::make_dict();
    for (size_t link = links.size(); link-- > 0;)
        by_name =
            pmt::dict_add(by_name, pmt::intern(d_array.names()[links[link].node]),
                          describe_link(links[link], d_array->carrier_hz, clock_gaps_s[link]));
    pmt::pmt_t report = make_dictionary({
        {"node", pmt::intern(d_array.names()[d_node])},
        {"time_s", pmt::from_double(d_now / d_array->sample_rate_hz)},
        {"array_offset_s", pmt::from_double(d_array_offset_s)},
        {"state", pmt::intern(dpa_state_name(status.state))},
        {"reason", pmt::intern(dpa_reason_text(status.reason))},
        {"error_deg", pmt::from_double(status.error_deg)},
        {"lock_time_s", pmt::from_double(status.lock_time_s)},
        {"freq_hz", pmt::from_double(status.freq_hz)},
        {"phase_breaks", pmt::from_uint64(status.phase_breaks)},
        {"steerings", pmt::from_uint64(status.steerings)},
        {"calibration", pmt::intern(dpa_calibration_state_name(status.calibration))},
        {"links", by_name},
    });
    if (d_source.payload)
        report = pmt::dict_add(report, pmt::intern("payload"), describe_payload(d_array, payload));
    if (aim.target_count > 0)
        report =
            pmt::dict_add(report, pmt::intern("targets"), describe_targets(d_array, aim, d_node));
    if (!d_source.radio)
        return report;
    return pmt::dict_add(report, pmt::intern("radio"), describe_radio(radio));
}

void status_port::after_round(const dpa_correction &correction)
{
    d_now.store(correction.sample - d_lead, std::memory_order_relaxed);
    d_array_offset_s.store(correction.array_offset_s, std::memory_order_relaxed);
    if (--d_rounds_until_overdue == 0 && correction.state == DPA_ACQUIRING)
        explain_delay();
    const bool changed = correction.state != d_reported;
    if (!d_timer.due(correction.sample, changed))
        return;
    if (changed)
        d_log.info("{:s} at {:.4f} s", dpa_state_name(correction.state),
                   d_now / d_array->sample_rate_hz);
    d_reported = correction.state;
    watch_calibration();
    watch_payload();
    if (!pmt::is_null(d_owner.message_subscribers(d_port)))
        d_owner.message_port_pub(d_port, describe());
}

double status_port::clock_gap_s(size_t node) const
{
    return d_source.clock_gap_s ? d_source.clock_gap_s(node) : NAN;
}

void status_port::watch_calibration()
{
    const bool is_stale = d_source.node().calibration == DPA_CALIBRATION_STALE;
    if (!std::exchange(d_was_stale, is_stale) && is_stale)
        d_log.warn("the calibration no longer holds: this node has restarted, retuned or re-zeroed "
                   "a link since; run dpasync calibrate");
}

void status_port::watch_payload()
{
    if (!d_source.payload)
        return;
    std::unique_lock lock(d_source.mutex);
    const dpa_payload_verdict verdict = d_source.payload().verdict;
    lock.unlock();
    dpa_error problem;
    if (verdict.trouble > d_told && !dpa_payload_check(d_array.get(), &verdict, &problem)) {
        d_log.warn("{:s}", problem.text);
        d_told = verdict.trouble;
    }
}

void status_port::explain_delay()
{
    const dpa_status status = d_source.node();
    d_log.warn("not locked yet: it {:s}", dpa_reason_text(status.reason));
    for (size_t index = 0; index < status.link_count; index++) {
        const dpa_link_status link = d_source.link(index);
        const std::string &name = d_array.names()[link.node];
        if (link.use == DPA_LINK_NO_PILOT)
            d_log.warn("not locked yet: node {:s}'s pilot, at {:+g} kHz, is missing", name,
                       d_array.pilots_hz()[link.node] / 1e3);
        else if (link.use == DPA_LINK_NO_MESSAGES)
            d_log.warn("not locked yet: node {:s}'s pilot is heard, but not its state", name);
        if (!d_array->time_transfer && std::fabs(clock_gap_s(link.node)) > longest_message_age_s)
            d_log.warn("not locked yet: node {:s}'s clock is {:+.3f} s from this one's; set the "
                       "radios' times alike, or time_transfer: true",
                       name, clock_gap_s(link.node));
    }
}

} // namespace gr::dpasync
