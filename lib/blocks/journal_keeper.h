// SPDX-License-Identifier: GPL-3.0-or-later
// Holds a live node's journal in memory, so that the node never waits for a disk.
#ifndef DPASYNC_BLOCKS_JOURNAL_KEEPER_H
#define DPASYNC_BLOCKS_JOURNAL_KEEPER_H

#include <dpasync/beam/command.h>
#include <gnuradio/dpasync/radio.h>

#include <mutex>

namespace gr::dpasync
{

class journal_keeper
{
public:
    journal_keeper(size_t window, size_t most_bytes);

    void add_message(int64_t first, const dpa_message &message);
    /** Holds a command until `date_commands` names the round that is the first to see it. */
    void add_command(const dpa_command &command);
    void date_commands(int64_t first);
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
    std::vector<dpa_command> d_undated;
};

} // namespace gr::dpasync

#endif
