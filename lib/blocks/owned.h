// SPDX-License-Identifier: GPL-3.0-or-later
// The C library's objects and errors, as C++ has them. The Python bindings use this too.
#ifndef DPASYNC_BLOCKS_OWNED_H
#define DPASYNC_BLOCKS_OWNED_H

#include <dpasync/common.h>

#include <memory>
#include <stdexcept>

namespace gr::dpasync
{

template <typename T> using owned = std::unique_ptr<T, void (*)(T *)>;

/** Calls `call(arguments..., &error)`, and throws its error as std::invalid_argument. */
template <typename Call, typename... Arguments> auto checked(Call call, Arguments... arguments)
{
    dpa_error error;
    auto result = call(arguments..., &error);
    if (!result)
        throw std::invalid_argument(error.text);
    return result;
}

template <typename T, typename Make, typename... Arguments>
owned<T> create(Make make, void (*destroy)(T *), Arguments... arguments)
{
    return {checked(make, arguments...), destroy};
}

} // namespace gr::dpasync

#endif
