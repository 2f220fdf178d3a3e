// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_ARRAY_H
#define GNURADIO_DPASYNC_ARRAY_H

#include <dpasync/sim/world.h>
#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/options.h>

namespace gr::dpasync
{

/**
 * Every node, in lock-step. Each one's RX samples in; its pilot and a plain carrier out, if the
 * outputs are connected. Message ports: `status`, and `blocks` for a Combiner. It ends with its
 * shortest input.
 */
class DPASYNC_API array : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<array>;
    /** Of `world`, only the seed and the network count. */
    static sptr make(const array_config &config, const dpa_world &world,
                     double status_interval_s = consensus_options().status_interval_s);

    /** The dictionary that the `status` port would carry now for that node. */
    virtual pmt::pmt_t status(const std::string &node) const = 0;
    virtual void set_status_interval(double interval_s) = 0;
};

} // namespace gr::dpasync

#endif
