// SPDX-License-Identifier: GPL-3.0-or-later
// What an Array Node needs to know about its USRP, and what it reports about the run.
#ifndef GNURADIO_DPASYNC_RADIO_H
#define GNURADIO_DPASYNC_RADIO_H

#include <dpasync/actuator.h>

#include <string>
#include <vector>

namespace gr::dpasync
{

struct radio_options {
    dpa_actuator_config actuator = dpa_actuator_defaults();
    /** The most that the journal may hold between two takings. With 0, none is kept. */
    size_t journal_bytes = 0;
};

struct radio_counts {
    double elapsed_s = 0.0; /**< Since the first sample, by the radio's clock. */
    double command_interval_s = 0.0;
    uint64_t commands = 0, overflows = 0, underflows = 0, late_packets = 0, lost_packets = 0;
    uint64_t bursts = 0;
};

struct radio_event {
    std::string what; /**< "overflow", or one of the USRP Sink's event codes. */
    dpa_span when;
};

/** All that a node was given and all that it decided, over some rounds. */
struct radio_journal {
    std::vector<dpa_iq> samples;
    std::vector<dpa_span> spans;   /**< When each unbroken stretch of `samples` was received. */
    std::vector<uint8_t> messages; /**< Entries as in dpasync/message_log.h. */
    std::vector<dpa_correction> corrections;
    std::vector<radio_event> events;
    /** It was not taken in time. It ends with a whole round, and nothing more is kept. */
    bool overran = false;
};

} // namespace gr::dpasync

#endif
