// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_PUSH_SUM_H
#define GNURADIO_DPASYNC_PUSH_SUM_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/options.h>

namespace gr::dpasync
{

/**
 * Stage 3. Each round's dpa_link items in, and one dpa_correction out.
 * Message ports: `state_in`, `state_out` and `status`.
 */
class DPASYNC_API push_sum : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<push_sum>;
    static sptr make(const array_config &array, const std::string &node,
                     const consensus_options &options = {});

    /** The dictionary that the `status` port would carry now. */
    virtual pmt::pmt_t status() const = 0;
    virtual void set_status_interval(double interval_s) = 0;
};

} // namespace gr::dpasync

#endif
