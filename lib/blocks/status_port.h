// SPDX-License-Identifier: GPL-3.0-or-later
// Reports at a modest rate.
#ifndef DPASYNC_BLOCKS_STATUS_PORT_H
#define DPASYNC_BLOCKS_STATUS_PORT_H

#include <dpasync/station.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>

#include <atomic>
#include <functional>
#include <mutex>
#include <optional>

namespace gr::dpasync
{

pmt::pmt_t make_dictionary(std::initializer_list<std::pair<const char *, pmt::pmt_t>> entries);

/** Says when a report is due, by sample time. */
class report_timer
{
public:
    report_timer(const array_config &array, double interval_s);

    /** From any thread. */
    void set_interval(double interval_s);
    /** A report that is `urgent` waits only for the shortest interval allowed. */
    bool due(int64_t sample, bool urgent = false);

private:
    const double d_rate_hz;
    std::atomic<double> d_interval_s{};
    std::optional<int64_t> d_last;
};

struct status_source {
    std::function<dpa_status()> node;
    std::function<dpa_link_status(size_t)> link;
    std::mutex &mutex; /**< The owner holds it while it changes what the two read. */
    std::function<dpa_radio_status()> radio = nullptr;     /**< Only for a node on a radio. */
    std::function<double(size_t)> clock_gap_s = nullptr;   /**< By node. Only for a station. */
    std::function<dpa_payload_status()> payload = nullptr; /**< Likewise. */
    std::function<dpa_aim_status()> aim = nullptr;         /**< Likewise. */
};

status_source status_of(dpa_station *station, std::mutex &mutex, bool has_radio = false);

/** One node's reports on the port `status`, and the log of its changes of state. */
class status_port
{
public:
    status_port(gr::block &owner, const array_config &array, size_t node, double interval_s,
                status_source source);

    void set_interval(double interval_s) { d_timer.set_interval(interval_s); }
    /** From any thread. */
    pmt::pmt_t describe() const;
    /** Call it without the mutex. */
    void after_round(const dpa_correction &correction);

private:
    double clock_gap_s(size_t node) const;
    void watch_calibration();
    void watch_payload();
    void explain_delay();

    gr::block &d_owner;
    const array_config d_array;
    const size_t d_node;
    const int64_t d_lead;
    const status_source d_source;
    const pmt::pmt_t d_port = pmt::intern("status");
    gr::logger d_log;
    report_timer d_timer;
    std::atomic<int64_t> d_now{0};
    std::atomic<double> d_array_offset_s{0.0};
    int64_t d_rounds_until_overdue;
    dpa_state d_reported = DPA_ACQUIRING;
    bool d_was_stale = false;
    dpa_payload_trouble d_told = DPA_PAYLOAD_SOUND;
};

} // namespace gr::dpasync

#endif
