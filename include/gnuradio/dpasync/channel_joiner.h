// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_CHANNEL_JOINER_H
#define GNURADIO_DPASYNC_CHANNEL_JOINER_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>

namespace gr::dpasync
{

/**
 * Between the Array Nodes of one radio's channels and its USRP Sink, which gives all channels the
 * bursts of the first. A burst goes out while any input has one, with zeros for the others.
 *
 * It waits for every input, so each must open its next burst as soon as it has ended the last.
 */
class DPASYNC_API channel_joiner : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<channel_joiner>;
    /** `true_rate_hz` is the sample rate as the radio reports it. */
    static sptr make(const array_config &array, size_t channels, double true_rate_hz);
};

} // namespace gr::dpasync

#endif
