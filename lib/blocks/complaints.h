// SPDX-License-Identifier: GPL-3.0-or-later
// What seems to be set up wrongly: the latest line for each cause, logged at a modest rate.
#ifndef DPASYNC_BLOCKS_COMPLAINTS_H
#define DPASYNC_BLOCKS_COMPLAINTS_H

#include <gnuradio/logger.h>
#include <pmt/pmt.h>

#include <chrono>
#include <cmath>
#include <map>
#include <mutex>
#include <vector>

namespace gr::dpasync
{

inline double steady_now_s()
{
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(now).count();
}

/** From any thread. A cause is a literal format string. */
class complaints
{
public:
    explicit complaints(gr::logger_ptr log) : d_log(std::move(log)) {}

    /** A flood must not fill the log. */
    template <typename... Values> void add(const char *cause, const Values &...values)
    {
        constexpr double interval_s = 10.0;
        record(interval_s, cause, values...);
    }

    template <typename... Values> void add_once(const char *cause, const Values &...values)
    {
        record(INFINITY, cause, values...);
    }

    std::vector<std::string> lines() const
    {
        const std::lock_guard lock(d_mutex);
        std::vector<std::string> all;
        all.reserve(d_by_cause.size());
        for (const auto &[cause, latest] : d_by_cause)
            all.push_back(latest.line);
        return all;
    }

    pmt::pmt_t as_pmt() const
    {
        const std::vector<std::string> all = lines();
        pmt::pmt_t texts = pmt::make_vector(all.size(), pmt::PMT_NIL);
        for (size_t index = 0; index < all.size(); index++)
            pmt::vector_set(texts, index, pmt::intern(all[index]));
        return texts;
    }

private:
    struct entry {
        double logged_s;
        std::string line;
    };

    template <typename... Values>
    void record(double interval_s, const char *cause, const Values &...values)
    {
        const double now_s = steady_now_s();
        const std::lock_guard lock(d_mutex);
        const auto [found, is_new] = d_by_cause.try_emplace(cause);
        if (!is_new && now_s - found->second.logged_s < interval_s)
            return;
        found->second = {now_s, fmt::format(fmt::runtime(cause), values...)};
        d_log->warn("{:s}", found->second.line);
    }

    const gr::logger_ptr d_log;
    mutable std::mutex d_mutex;
    std::map<const char *, entry> d_by_cause;
};

} // namespace gr::dpasync

#endif
