// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_CORRECTOR_H
#define GNURADIO_DPASYNC_CORRECTOR_H

#include <gnuradio/block.h>
#include <gnuradio/dpasync/api.h>
#include <gnuradio/dpasync/array_config.h>
#include <gnuradio/dpasync/options.h>

namespace gr::dpasync
{

/** Stage 4. A dpa_correction for each round in, and optionally the payload; TX samples out. */
class DPASYNC_API corrector : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<corrector>;
    static sptr make(const array_config &array, const std::string &node,
                     const payload_options &payload = {});

    /** While it is off, only the pilot is sent. */
    virtual void set_payload_on(bool on) = 0;
};

} // namespace gr::dpasync

#endif
