// SPDX-License-Identifier: GPL-3.0-or-later
// Ownership of the C library's objects.
#ifndef DPASYNC_BLOCKS_OWNED_H
#define DPASYNC_BLOCKS_OWNED_H

#include <dpasync/common.h>

#include <memory>
#include <stdexcept>

namespace gr::dpasync
{

template <typename T> using owned = std::unique_ptr<T, void (*)(T *)>;

/** Calls `make(arguments..., &error)`, and throws its error as std::invalid_argument. */
template <typename T, typename Make, typename... Arguments>
owned<T> create(Make make, void (*destroy)(T *), Arguments... arguments)
{
    dpa_error error;
    owned<T> object(make(arguments..., &error), destroy);
    if (!object)
        throw std::invalid_argument(error.text);
    return object;
}

} // namespace gr::dpasync

#endif
