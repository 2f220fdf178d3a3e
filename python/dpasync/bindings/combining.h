// SPDX-License-Identifier: GPL-3.0-or-later
// A combiner for nodes that are run many rounds to a call.
#ifndef DPASYNC_BINDINGS_COMBINING_H
#define DPASYNC_BINDINGS_COMBINING_H

#include <blocks/combining.h>
#include <dpasync/station.h>

#include <deque>
#include <utility>

/** One node's blocks, on their way to a combiner. */
class block_line
{
public:
    void collect(dpa_station *station)
    {
        uint8_t bytes[DPA_BLOCK_MAX_BYTES];
        dpa_block block;
        for (size_t size; (size = dpa_station_block(station, bytes)) > 0;)
            if (dpa_block_decode(bytes, size, &block, nullptr))
                blocks.push_back({block.number, {bytes, bytes + size}});
    }

    std::deque<std::pair<int64_t, std::vector<uint8_t>>> blocks; // by number
};

class batch_combiner
{
public:
    batch_combiner(const gr::dpasync::array_config &array,
                   const gr::dpasync::combiner_options &options)
        : d_node_count(array.node_count()), d_combiner(gr::dpasync::create_combiner(array, options))
    {
    }

    void offer(const uint8_t *bytes, size_t size)
    {
        dpa_combiner_take(d_combiner.get(), bytes, size, nullptr);
        gr::dpasync::drain(d_combiner.get(), d_runs);
    }

    void collect(dpa_station *station)
    {
        uint8_t bytes[DPA_BLOCK_MAX_BYTES];
        for (size_t size; (size = dpa_station_block(station, bytes)) > 0;)
            offer(bytes, size);
    }

    /** Takes blocks in the order of their times, until a line is empty. Returns its place. */
    size_t merge(const std::vector<block_line *> &lines)
    {
        if (lines.empty())
            throw std::invalid_argument("there is nothing to merge");
        for (;;) {
            size_t earliest = 0;
            for (size_t place = 0; place < lines.size(); place++) {
                if (lines[place]->blocks.empty())
                    return place;
                if (lines[place]->blocks.front().first < lines[earliest]->blocks.front().first)
                    earliest = place;
            }
            const std::vector<uint8_t> &bytes = lines[earliest]->blocks.front().second;
            offer(bytes.data(), bytes.size());
            lines[earliest]->blocks.pop_front();
        }
    }

    /** As the block's. */
    std::vector<gr::dpasync::combined_run> take(bool is_last)
    {
        if (is_last)
            dpa_combiner_finish(d_combiner.get());
        gr::dpasync::drain(d_combiner.get(), d_runs);
        return std::exchange(d_runs, {});
    }

    gr::dpasync::combiner_report report() const
    {
        return gr::dpasync::report_of(d_combiner.get(), d_node_count);
    }

private:
    size_t d_node_count;
    gr::dpasync::owned<dpa_combiner> d_combiner;
    std::vector<gr::dpasync::combined_run> d_runs;
};

#endif
