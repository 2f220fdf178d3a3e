// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_EM_KALMAN_FILTER_H
#define GNURADIO_DPASYNC_EM_KALMAN_FILTER_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

/** Stage 2. A dpa_link out for each dpa_tone in. */
class DPASYNC_API em_kalman_filter : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<em_kalman_filter>;
    static sptr make(const array_config &array, const std::string &node);
};

} // namespace gr::dpasync

#endif
