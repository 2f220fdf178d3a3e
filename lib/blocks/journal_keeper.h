// SPDX-License-Identifier: GPL-3.0-or-later
// Holds a live node's journal in memory, so that the node never waits for a disk.
#ifndef DPASYNC_BLOCKS_JOURNAL_KEEPER_H
#define DPASYNC_BLOCKS_JOURNAL_KEEPER_H

#include <dpasync/message.h>
#include <gnuradio/dpasync/radio.h>

#include <mutex>

namespace gr::dpasync
{

class journal_keeper
{
public:
    journal_keeper(size_t window, size_t most_bytes);

    void add_message(int64_t first, const dpa_message &message);
    /** `window` is NULL for a round that the node coasted through. */
    void add_round(int64_t first, const dpa_iq *window, const dpa_correction &correction);
    /** These two, from any thread. */
    void add_event(radio_event event);
    radio_journal take();

private:
    bool is_open() const { return d_most_bytes > 0 && !d_journal.overran; }
    void add_entry(int64_t first, const dpa_message *message);

    const size_t d_window, d_most_bytes;
    std::mutex d_mutex;
    radio_journal d_journal;
};

} // namespace gr::dpasync

#endif
