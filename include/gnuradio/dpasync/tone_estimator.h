// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_TONE_ESTIMATOR_H
#define GNURADIO_DPASYNC_TONE_ESTIMATOR_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

/** Stage 1. RX samples in; out, a dpa_tone each round for the node and then for each neighbour. */
class DPASYNC_API tone_estimator : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<tone_estimator>;
    static sptr make(const array_config &array, const std::string &node);
};

} // namespace gr::dpasync

#endif
