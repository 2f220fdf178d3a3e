// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_PROBE_H
#define GNURADIO_DPASYNC_PROBE_H

#include <dpasync/sim/world.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

/**
 * A sink that scores every node's TX samples by the true clocks of the Simulated Air with the same
 * world. Message port: `score`.
 */
class DPASYNC_API probe : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<probe>;
    static sptr make(const array_config &array, const dpa_world &world,
                     double score_interval_s = 0.1);

    /** The dictionary that the `score` port would carry now. */
    virtual pmt::pmt_t score() const = 0;
    virtual void set_score_interval(double interval_s) = 0;
};

} // namespace gr::dpasync

#endif
