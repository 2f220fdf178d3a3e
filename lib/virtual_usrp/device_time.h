// SPDX-License-Identifier: GPL-3.0-or-later
// A radio's time of day: its oscillator's count, plus an offset that the host can set.
#ifndef DPASYNC_VIRTUAL_USRP_DEVICE_TIME_H
#define DPASYNC_VIRTUAL_USRP_DEVICE_TIME_H

#include "air.h"

#include <cmath>

namespace dpasync::virtual_usrp
{

// Seconds since 1970 need more digits than a double has, to tell samples apart.
struct instant {
    int64_t whole_s;
    double fraction_s;
};

inline instant operator+(instant time, double seconds)
{
    const double whole_s = std::floor(time.fraction_s + seconds);
    return {time.whole_s + static_cast<int64_t>(whole_s), time.fraction_s + (seconds - whole_s)};
}

inline double operator-(instant later, instant earlier)
{
    return static_cast<double>(later.whole_s - earlier.whole_s) +
           (later.fraction_s - earlier.fraction_s);
}

// Every method needs the air's lock held.
class device_time
{
public:
    device_time(air &shared, size_t radio, instant offset, bool latches_old_time)
        : d_air(shared), d_radio(radio), d_offset(offset), d_latches_old_time(latches_old_time)
    {
    }

    instant now() { return offset() + own_now_s(); }
    void set_now(instant time) { d_offset = time + -own_now_s(); }

    instant last_pps()
    {
        const instant time = now();
        const double edge_s = last_edge_s();
        if (edge_s > d_latched_edge_s + 0.5)
            d_latched = time + (edge_s - d_air.now_s());
        d_latched_edge_s = edge_s;
        return d_latched;
    }

    void set_next_pps(instant time)
    {
        const double own_s = own_now_s(), edge_s = last_edge_s() + 1.0;
        d_pending = pending{edge_s, time + -(own_s + edge_s - d_air.now_s())};
    }

    // Puts the radio's samples on whole multiples of the sample period, in its time of day.
    void align(double sample_rate_hz)
    {
        d_sample_rate_hz = sample_rate_hz;
        const long double whole = static_cast<long double>(offset().whole_s) * sample_rate_hz;
        const double samples =
            static_cast<double>(whole - std::floor(whole)) + offset().fraction_s * sample_rate_hz;
        for (size_t each = d_radio; each < d_radio + d_air.slot_count(d_radio); each++)
            d_air.slot(each).skew = std::max(0.0, std::ceil(samples - 1e-6) - samples);
    }

    instant of_sample(int64_t sample)
    {
        return offset() + (sample + d_air.slot(d_radio).skew) / d_sample_rate_hz;
    }

    double position_at(instant time)
    {
        return (time - offset()) * d_sample_rate_hz - d_air.slot(d_radio).skew;
    }

    int64_t sample_at(instant time) { return std::llround(position_at(time)); }

private:
    struct pending {
        double edge_s;
        instant offset;
    };

    double own_now_s() { return d_air.own_time_s(d_radio, d_air.now_s()); }
    double last_edge_s() const
    {
        return d_air.pps_edge_s() + std::floor(d_air.now_s() - d_air.pps_edge_s());
    }

    instant offset()
    {
        if (d_pending && d_air.now_s() >= d_pending->edge_s) {
            if (d_latches_old_time) {
                d_latched_edge_s = d_pending->edge_s;
                d_latched = d_offset + (own_now_s() + d_pending->edge_s - d_air.now_s());
            }
            d_offset = d_pending->offset;
            d_pending.reset();
        }
        return d_offset;
    }

    air &d_air;
    size_t d_radio;
    instant d_offset;
    bool d_latches_old_time;
    double d_sample_rate_hz = 1.0;
    std::optional<pending> d_pending;
    double d_latched_edge_s = -never;
    instant d_latched{};
};

} // namespace dpasync::virtual_usrp

#endif
