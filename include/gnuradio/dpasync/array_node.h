// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_ARRAY_NODE_H
#define GNURADIO_DPASYNC_ARRAY_NODE_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/options.h>
#include <gnuradio/dpasync/radio.h>

#include <optional>

namespace gr::dpasync
{

/**
 * One whole node. RX samples in, and optionally the payload; TX samples out.
 * Message ports: `state_in`, `state_out` and `status`. Commands may come on `state_in` too, and
 * their reports then leave on `state_out`. If the array receives, connect `blocks` to a Combiner or
 * to a State Link.
 *
 * Time comes from `rx_time` tags, or else starts at 0. The first TX sample, and the first after
 * each gap, carries `tx_time`.
 *
 * With `radio`, it coasts through gaps, fills the short ones, and after any other fault ends its
 * burst and starts a new one, with `tx_eob` and `tx_sob`. Connect its ports `command` and
 * `async_msgs` to the USRP Sink's. The port `ended` carries nothing, but GNU Radio tells a block on
 * it when this one has ended.
 */
class DPASYNC_API array_node : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<array_node>;
    /** A node that keeps step also waits for its payload. */
    static sptr make(const array_config &array, const std::string &node,
                     const consensus_options &options = {}, const payload_options &payload = {},
                     const std::optional<radio_options> &radio = {});

    /** The dictionary that the `status` port would carry now. */
    virtual pmt::pmt_t status() const = 0;
    virtual void set_status_interval(double interval_s) = 0;
    /** While it is off, only the pilot is sent. */
    virtual void set_payload_on(bool on) = 0;

    /** Takes what dpa_command_encode wrote, and returns the report. Throws if it cannot be read. */
    virtual std::vector<uint8_t> command(const std::vector<uint8_t> &bytes) = 0;

    virtual radio_counts counts() const = 0;
    /** What has been kept since the last call. */
    virtual radio_journal take_journal() = 0;
    /** Why the block has ended of its own accord, or nothing. */
    virtual std::string problem() const = 0;
};

} // namespace gr::dpasync

#endif
