// SPDX-License-Identifier: GPL-3.0-or-later
#include "journal_keeper.h"

#include <dpasync/message_log.h>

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

journal_keeper::journal_keeper(size_t window, size_t most_bytes)
    : d_window(window), d_most_bytes(most_bytes)
{
}

void journal_keeper::add_entry(int64_t first, const dpa_message *message)
{
    uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
    const size_t size = dpa_log_encode(first, message, entry);
    d_journal.messages.insert(d_journal.messages.end(), entry, entry + size);
}

void journal_keeper::add_message(int64_t first, const dpa_message &message)
{
    const std::lock_guard lock(d_mutex);
    if (is_open())
        add_entry(first, &message);
}

void journal_keeper::add_command(const dpa_command &command)
{
    const std::lock_guard lock(d_mutex);
    if (is_open())
        d_undated.push_back(command);
}

void journal_keeper::date_commands(int64_t first)
{
    const std::lock_guard lock(d_mutex);
    for (const dpa_command &command : d_undated) {
        uint8_t entry[DPA_LOG_ENTRY_MAX_BYTES];
        const size_t size = dpa_log_encode_command(first, &command, entry);
        d_journal.messages.insert(d_journal.messages.end(), entry, entry + size);
    }
    d_undated.clear();
}

void journal_keeper::add_round(int64_t first, const dpa_iq *window,
                               const dpa_correction &correction)
{
    const std::lock_guard lock(d_mutex);
    if (!is_open())
        return;
    d_journal.corrections.push_back(correction);
    if (window) {
        std::vector<dpa_span> &spans = d_journal.spans;
        if (spans.empty() || spans.back().first + static_cast<int64_t>(spans.back().count) != first)
            spans.push_back({first, 0});
        spans.back().count += d_window;
        d_journal.samples.insert(d_journal.samples.end(), window, window + d_window);
    } else {
        add_entry(first, nullptr);
    }
    d_journal.overran = bytes_in(d_journal.samples) + bytes_in(d_journal.messages) +
                            bytes_in(d_journal.corrections) + bytes_in(d_journal.events) >
                        d_most_bytes;
}

void journal_keeper::add_event(radio_event event)
{
    const std::lock_guard lock(d_mutex);
    if (is_open())
        d_journal.events.push_back(std::move(event));
}

radio_journal journal_keeper::take()
{
    // Growing a vector copies it, which the node's thread should seldom have to do.
    radio_journal next;
    next.samples.reserve(d_most_bytes / sizeof(dpa_iq) / 16);
    const std::lock_guard lock(d_mutex);
    next.overran = d_journal.overran;
    return std::exchange(d_journal, std::move(next));
}

} // namespace gr::dpasync
