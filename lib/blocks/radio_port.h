// SPDX-License-Identifier: GPL-3.0-or-later
// The PMTs between an Array Node and a USRP Sink, and the buffers that a journal waits in.
#ifndef DPASYNC_BLOCKS_RADIO_PORT_H
#define DPASYNC_BLOCKS_RADIO_PORT_H

#include <dpasync/station.h>
#include <gnuradio/dpasync/radio.h>

#include <pmt/pmt.h>

namespace gr::dpasync
{

/** For the sink's `command` port. `time` is as in a `tx_time` tag. */
pmt::pmt_t timed_dsp_tune(const pmt::pmt_t &time, double dsp_freq_hz);

/** A message from the sink's `async_msgs`. */
struct radio_report {
    explicit radio_report(const pmt::pmt_t &message);

    std::vector<dpa_radio_fault> faults;
    pmt::pmt_t time = pmt::PMT_NIL; /**< As in a tag, if the radio says when. */
};

/** Holds a station's journal in memory, so that the node never waits for a disk. */
class journal_buffer
{
public:
    journal_buffer(size_t window, size_t most_bytes) : d_window(window), d_most_bytes(most_bytes) {}

    /** For the station, which must not outlive this. */
    dpa_journal sink();
    /** An empty one to swap in. It allocates, so call it without the station's mutex. */
    radio_journal spare() const;
    radio_journal swap(radio_journal next);

private:
    void add_round(int64_t first, const dpa_iq *window, const dpa_correction &correction);

    const size_t d_window, d_most_bytes;
    radio_journal d_journal;
};

} // namespace gr::dpasync

#endif
