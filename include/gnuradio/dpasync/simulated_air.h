// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_SIMULATED_AIR_H
#define GNURADIO_DPASYNC_SIMULATED_AIR_H

#include <dpasync/sim/world.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

/** A source of what each simulated node receives. */
class DPASYNC_API simulated_air : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<simulated_air>;
    /** With 0 seconds, it never ends. */
    static sptr make(const array_config &array, const dpa_world &world, double seconds = 0.0);
};

} // namespace gr::dpasync

#endif
