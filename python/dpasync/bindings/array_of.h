// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef DPASYNC_BINDINGS_ARRAY_OF_H
#define DPASYNC_BINDINGS_ARRAY_OF_H

#include <pybind11/numpy.h>

/** A NumPy array as C has it. Whatever Python passes is converted, if need be. */
template <typename Item>
using array_of = pybind11::array_t<Item, pybind11::array::c_style | pybind11::array::forcecast>;

#endif
