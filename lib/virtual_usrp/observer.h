// SPDX-License-Identifier: GPL-3.0-or-later
// Scores an array by what leaves its virtual antennas. Node i is the radio in slot i.
#ifndef DPASYNC_VIRTUAL_USRP_OBSERVER_H
#define DPASYNC_VIRTUAL_USRP_OBSERVER_H

#include "air.h"

#include <dpasync/sim/probe.h>

namespace dpasync::virtual_usrp
{

// On the virtual pace, time stands still unless the observer is listening.
class observer
{
public:
    observer(const arguments &given, const dpa_array &array);

    // Listens until the air's true time reaches `time_s`. False if `limit` comes first.
    bool listen_until(double time_s, deadline limit);
    double time_s() const { return d_time_s; }
    const dpa_world &world() const { return d_air.world(); }
    dpa_probe *probe() { return d_probe.get(); }
    // Tells every observer that the node's beam was turned on purpose, since that time.
    void note_aiming(size_t node, double since_s);
    // The times between which each node's last was, for those that have been.
    std::vector<std::array<double, 2>> aimings();
    // What the way to the first target multiplies each node's samples by.
    std::vector<dpa_iq> paths() const;
    // From now on, keeps what that many targets' antennas receive, until it is taken.
    void capture(size_t count);
    std::vector<dpa_iq> take_heard(size_t target)
    {
        return std::exchange(d_targets.at(target).heard, {});
    }

private:
    struct listener {
        int64_t next;
        std::vector<dpa_iq> heard;
    };

    void hear_targets(air_lock &lock, double time_s);
    bool take_round(size_t node);
    void hear_rounds(air_lock &lock);

    air d_air;
    const double d_rate_hz;
    const std::optional<int64_t> d_lead; // only in half duplex, whose bursts start within rounds
    std::unique_ptr<dpa_probe, decltype(&dpa_probe_destroy)> d_probe;
    std::vector<dpa_iq> d_round;
    std::vector<int64_t> d_next; // each node's first sample that is still to be heard
    double d_time_s;
    owned_medium d_medium{nullptr, dpa_medium_destroy};
    std::vector<listener> d_targets;
};

} // namespace dpasync::virtual_usrp

#endif
