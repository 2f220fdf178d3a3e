// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef GNURADIO_DPASYNC_API_H
#define GNURADIO_DPASYNC_API_H

/** Marks what the library exports. All else in it is hidden. */
#define DPASYNC_API __attribute__((visibility("default")))

#endif
