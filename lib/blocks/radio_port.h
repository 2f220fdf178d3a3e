// SPDX-License-Identifier: GPL-3.0-or-later
// The side of an Array Node that faces a USRP: the ports `command` and `async_msgs`, and gaps.
#ifndef DPASYNC_BLOCKS_RADIO_PORT_H
#define DPASYNC_BLOCKS_RADIO_PORT_H

#include "journal_keeper.h"
#include "owned.h"

#include <dpasync/stall_guard.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/array_config.h>

#include <optional>

namespace gr::dpasync
{

/** Without options there is no radio: nothing is filled, steered or kept. */
class radio_port
{
public:
    struct lost_round {
        int64_t first;
        bool is_sent;
    };

    radio_port(gr::block &owner, const array_config &array,
               const std::optional<radio_options> &options);

    /** The next round to coast through, before the window that starts at `first`. */
    std::optional<lost_round> next_lost_round(int64_t first);
    /** The window without the receiver's tuning error. */
    const dpa_iq *recentre(const dpa_iq *window, int64_t first)
    {
        return dpa_actuator_recentre(d_actuator.get(), window, first);
    }
    /** `window` is NULL for a lost round. */
    void after_round(int64_t first, const dpa_iq *window, const dpa_correction &correction);
    /** After each round that was received. */
    void watch_own_pilot(const dpa_link &own);

    /** The payload, or silence while the transmitter is in trouble. */
    const dpa_iq *screen(const dpa_iq *payload, const dpa_correction &correction) const;
    /** Sends the round's command, if one is due. */
    dpa_rotation actuate(const dpa_correction &correction);

    /** From any thread. */
    radio_counts counts() const;
    journal_keeper &journal() { return d_journal; }

private:
    void open_gap(int64_t end);
    void take_report(const pmt::pmt_t &message);

    gr::block &d_owner;
    const bool d_present;
    const double d_rate_hz;
    const int64_t d_window, d_lead;
    const owned<dpa_stall_guard> d_guard;
    const owned<dpa_actuator> d_actuator;
    const std::vector<dpa_iq> d_silence;
    const pmt::pmt_t d_command_port = pmt::intern("command");
    journal_keeper d_journal;

    std::optional<int64_t> d_start;
    int64_t d_next = 0, d_gap_end = 0;
    bool d_sends_gap = false;

    mutable std::mutex d_mutex;
    radio_counts d_counts;
};

} // namespace gr::dpasync

#endif
