// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_COMBINER_H
#define GNURADIO_DPASYNC_COMBINER_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/combiner_types.h>

namespace gr::dpasync
{

/**
 * What the array receives as one. The nodes' blocks come on the message port `blocks`. Output 0 is
 * their weighted sum, at the array's rate. With `gives_streams`, each node's aligned samples
 * follow.
 *
 * It starts when the first node has locked. The first sample, and the first after each gap, carries
 * `rx_time`, which is array time, and `rx_rate` and `rx_freq`. It ends once every node that is
 * wired straight to it has. Its port `ended` then tells a node or a link that is connected there to
 * end.
 */
class DPASYNC_API combiner : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<combiner>;
    /** Throws std::invalid_argument with the cause. */
    static sptr make(const array_config &array, const combiner_options &options = {});

    virtual combiner_report report() const = 0;
    /** With no output connected: the sum since the last call. With `is_last`, all that is left. */
    virtual std::vector<combined_run> take(bool is_last) = 0;
};

} // namespace gr::dpasync

#endif
